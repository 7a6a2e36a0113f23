import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { encodeKey, loadKeyPair } from '../../../src/endpoint/state/key-file.js';
import { keyPairFrom, secretOf } from '../../../src/transport/noise/keys.js';
import { temporaryFolder } from '../../support/folder.js';
import { online, record, startSite } from '../../support/site.js';

const changed = (text: string, index: number, character = text[index] === 'B' ? 'C' : 'B') =>
  text.slice(0, index) + character + text.slice(index + 1);

/** A folder as release 1 left it, with the key of that secret. */
function folderWith(secret = Buffer.alloc(32, 7)) {
  const folder = temporaryFolder();
  const file = join(folder, 'key.json');
  const [publicKey, secretKey] = [keyPairFrom(secret).publicKey, secret].map(encodeKey);
  const text = `${JSON.stringify({ format: 1, publicKey, secretKey }, null, 2)}\n`;
  writeFileSync(file, text);
  const reports = [];
  // The secret, since an enrolled device's password depends even on the bits that X25519 ignores.
  const load = () => encodeKey(secretOf(loadKeyPair(folder, (error) => reports.push(error.message))));
  return { folder, file, text, publicKey, secretKey, reports, load };
}

it('mends a change to any character of the file from the spare', () => {
  const { file, text, secretKey, reports, load } = folderWith();
  expect([load(), readFileSync(file, 'utf8'), statSync(`${file}.spare`).mode & 0o777]).toEqual([
    secretKey,
    text,
    0o600,
  ]);
  for (let index = 0; index < text.length; index++) {
    writeFileSync(file, changed(text, index));
    expect([load(), readFileSync(file, 'utf8'), reports.splice(0)]).toEqual([
      secretKey,
      text,
      [expect.stringMatching(/was damaged, and its contents were recovered/)],
    ]);
  }
});

it('mends a change to a bit that the public half does not show, and an empty file', () => {
  const { file, text, secretKey, load } = folderWith();
  load();
  for (const damaged of [text.replace(secretKey, encodeKey(Buffer.alloc(32, 7).fill(6, 0, 1))), '']) {
    writeFileSync(file, damaged);
    expect(load()).toBe(secretKey);
  }
});

it('does not believe a damaged spare, and writes it anew', () => {
  const { file, secretKey, reports, load } = folderWith();
  load();
  const spare = readFileSync(`${file}.spare`, 'utf8');
  writeFileSync(`${file}.spare`, spare.replace(secretKey, encodeKey(Buffer.alloc(32, 7).fill(6, 0, 1))));
  expect([load(), readFileSync(`${file}.spare`, 'utf8'), reports]).toEqual([secretKey, spare, []]);
});

it.each([
  ['publicKey', 0, 'x'],
  ['publicKey', 42, '"'],
  ['publicKey', -6, 'x'],
  ['secretKey', 2, 'x'],
  ['secretKey', 3, '\n'],
  ['secretKey', -6, 'x'],
])('without a spare, mends character %s + %i from the intact half', (half, offset, character) => {
  const key = folderWith();
  writeFileSync(key.file, changed(key.text, key.text.indexOf(key[half]) + offset, character));
  expect([key.load(), readFileSync(key.file, 'utf8')]).toEqual([key.secretKey, key.text]);
  expect(readdirSync(key.folder).filter((name) => name.includes('damaged'))).toHaveLength(1);
});

it('lets the owner replace or remove the key, whatever the spare holds', () => {
  const [key, other] = [folderWith(), folderWith(Buffer.alloc(32, 99))];
  key.load();
  writeFileSync(key.file, other.text);
  expect(key.load()).toBe(other.secretKey);
  rmSync(key.file);
  expect([key.secretKey, other.secretKey]).not.toContain(key.load());
  expect(key.reports).toEqual([]);
});

it('brings an enrolled device back from a damaged key or account, also when its token is gone', async () => {
  const site = await startSite({ multiService: true });
  const token = await site.admin.addToken('site');
  const options = { stateDir: temporaryFolder(), hostname: 'pump' };
  await (await online(site.createService(token.uri, options))).close();
  await site.admin.removeToken('site', token.id);
  for (const [name, field] of [
    ['key.json', 'publicKey'],
    ['key.json', 'secretKey'],
    ['account.json', 'uuid'],
  ]) {
    const file = join(options.stateDir, name);
    const fields = JSON.parse(readFileSync(file, 'utf8'));
    const value = changed(fields[field], 5, fields[field][5] === '0' ? '1' : '0');
    writeFileSync(file, JSON.stringify({ ...fields, [field]: value }));
    const device = site.createService(token.uri, options);
    const failures = record(device, ['persistenceFailed']);
    expect([(await online(device)).getHostname(), failures.length]).toEqual(['pump', 1]);
    await device.close();
  }
});
