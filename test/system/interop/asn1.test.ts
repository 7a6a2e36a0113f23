import { execFileSync, spawnSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { Asn1Cursor, Asn1Tag } from '../../../src/codec/index.js';
import { protocolModule } from '../../../src/protocol/module.js';

function parseWithOpenssl(der) {
  const output = execFileSync('openssl', ['asn1parse', '-inform', 'DER'], { input: der, encoding: 'latin1' });
  const lines = output.matchAll(/^ *(\d+):d=(\d+) +hl=(\d+) +l= *(\d+) (cons|prim): (.{18})/gm);
  return [...lines].map(([, offset, depth, header, length, form, name]) => ({
    numbers: [offset, depth, header, length].map(Number),
    constructed: form === 'cons',
    name: name.trim().replace(/^cont \[ (\d+) \]$/, '[$1]'),
  }));
}

const OPENSSL_NAMES = { 'OBJECT IDENTIFIER': 'OBJECT', TeletexString: 'T61STRING' };

function parseWithCursor(der) {
  const cursor = new Asn1Cursor(der, { unwrapOctetStrings: false });
  const elements = [];
  do {
    elements.push({
      numbers: [cursor.offset, cursor.depth, cursor.getHeader().length, cursor.payloadLength],
      constructed: cursor.isConstructed,
      name: OPENSSL_NAMES[cursor.tagName] ?? cursor.tagName.toUpperCase(),
    });
  } while (cursor.moveNext());
  return elements;
}

const certificates = rootCertificates.map((pem) => new X509Certificate(pem).raw);

test("the cursor agrees with openssl asn1parse on all of Node's root certificates", () => {
  expect(certificates.length).toBeGreaterThan(50);
  for (const der of certificates) expect(parseWithCursor(der)).toEqual(parseWithOpenssl(der));
});

test('the cursor unwraps their extensions, and openssl agrees on what is inside', () => {
  const wrapped = [];
  for (const der of certificates) {
    for (const cursor = new Asn1Cursor(der); cursor.moveNext(); ) {
      if (cursor.tag === Asn1Tag.OCTET_STRING && cursor.isConstructed) wrapped.push(cursor.getPayload());
    }
  }
  expect(wrapped.length).toBeGreaterThan(2 * certificates.length);
  const all = Buffer.concat(wrapped);
  expect(parseWithCursor(all)).toEqual(parseWithOpenssl(all));
});

test("asn1c compiles the protocol's module", () => {
  const folder = mkdtempSync(join(tmpdir(), 'softnet-asn1c-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'protocol.asn1'), protocolModule());
  const flags = ['-Werror', '-fcompound-names', '-fwide-types'];
  const { status, stderr } = spawnSync('asn1c', [...flags, 'protocol.asn1'], { cwd: folder, encoding: 'utf8' });
  expect(status, stderr).toBe(0);
  expect(stderr).not.toMatch(/FATAL|WARNING/);
  expect(readdirSync(folder)).toContain('ToBroker.c');
});
