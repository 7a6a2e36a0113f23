// The built package, as a project that depends on it sees it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));
const project = mkdtempSync(join(tmpdir(), 'softnet-codec-'));

const TYPES = `
import { asn, type Infer } from 'softnet/codec';
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const Item = asn.sequence({ id: asn.int64, tags: asn.optional(asn.sequenceOf(asn.enumerated(['A', 'B'])).size(1)) });
const Message = asn.choice({ item: Item.named('Item'), ping: asn.null }, { extensible: true });
type Item = { id: bigint; tags?: ('A' | 'B')[] | undefined };
type Message = { type: 'item'; value: Item } | { type: 'ping'; value: null } | { type: 'unknown'; value: Uint8Array };
export const inferred: Same<Infer<typeof Message>, Message> = true;
const Entry = asn.set({ on: asn.default(asn.boolean, false), id: asn.optional(asn.bigInteger.implicit(1)), kind: asn.enumerated({ a: 4 }) });
export const withDefault: Same<Infer<typeof Entry>, { on: boolean; kind: 'a'; id?: bigint | undefined }> = true;
export const mapped: number[] = [new Uint8Array()].map(asn.int32.decode.bind(asn.int32));
export const module: string = asn.module('Demo', [Message.named('Message')]);
`;

function node(...args) {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: project, encoding: 'utf8' });
  return { status, output: stdout + stderr };
}

let compiled;
beforeAll(() => {
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(root, join(project, 'node_modules/softnet'), 'junction');
  copyFileSync(join(root, 'examples/codec-book.ts'), join(project, 'book.ts'));
  writeFileSync(join(project, 'types.ts'), TYPES);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  const compilerOptions = { strict: true, target: 'ES2023', module: 'NodeNext', types: [] };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  compiled = node(join(root, 'node_modules/typescript/bin/tsc'));
});
afterAll(() => rmSync(project, { recursive: true }));

test("the declarations infer exact types, and need none of Node's", () => {
  expect(compiled).toEqual({ status: 0, output: '' });
});

test.each([
  ['on Node', ''],
  ['without Buffer, as in a browser', 'delete globalThis.Buffer;'],
])('the Book example runs %s', (_, prelude) => {
  const { status, output } = node('--input-type=module', '--eval', `${prelude} await import('./book.js');`);
  expect(output.split('\n').slice(-5)).toEqual([
    'DER: 30350c105468652054696d65204d616368696e650c0b482e20472e2057656c6c7302017613113937382d302d30302d3030303030302d32',
    'Decoded: {"name":"The Time Machine","author":"H. G. Wells","pages":118,"isbn":"978-0-00-000000-2"}',
    'The schema gives the same bytes: true',
    'TypeMismatchAsnException: pages: expected INTEGER, found a primitive UTF8String (at offset 33)',
    '',
  ]);
  expect(status).toBe(0);
});
