// The built package's public surface.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { Program } from '../support/cli.js';

const inRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const node = (...args) => new Program([process.execPath, ...args]).result();
const report = readFileSync(inRoot('docs/api-report.txt'), 'utf8');

test('the types and flags are those of the report (after adding to them: npm run api:update)', async () => {
  const { stdout, stderr } = await node(inRoot('scripts/api-report.js'));
  expect(stderr).toBe('');
  expect(stdout).toBe(report);
});

test.each(['', '/codec', '/net', '/broker', '/testing'])(
  'softnet%s exports at run time just the values it declares',
  async (path) => {
    const [, names] = new RegExp(`== Exports of softnet${path}\n(.*?)\n\n`, 's').exec(report);
    const values = names.split('\n').filter((name) => !name.startsWith('type '));
    expect(Object.keys(await import(inRoot(`src${path}/index.ts`))).sort()).toEqual(values);
  },
);

test("a strict program that uses every documented shape compiles, with no types but Node's and our emitter's", async () => {
  const tsc = inRoot('node_modules/typescript/bin/tsc');
  const { status, stdout } = await node(tsc, '-p', inRoot('test/release/consumer'), '--listFiles');
  expect(stdout.match(/.*error TS.*/g)).toBeNull();
  expect(status).toBe(0);
  const packages = new Set(stdout.match(/(?<=node_modules\/)(?!@?typescript)(@[^/]+\/)?[^/]+/g));
  // Node's own types import these two.
  for (const name of ['undici-types', 'buffer']) packages.delete(name);
  expect([...packages].sort()).toEqual(['@types/node', 'eventemitter3']);
});
