import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { readUri } from '../../../src/cli/flags/uri-source.js';
import { temporaryFolder } from '../../support/folder.js';

const URI = 'softnet-s://key:password@broker.test:7443?tls=off';

afterEach(() => vi.unstubAllEnvs());

function saved(contents) {
  const file = join(temporaryFolder(), 'client.uri');
  writeFileSync(file, contents);
  return `@${file}`;
}

test.each([
  ['no line end', URI],
  ['a BOM and CRLF', `\ufeff${URI}\r\n`],
  ['UTF-16LE', Buffer.from(`\ufeff${URI}\r\n`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${URI}\r\n`, 'utf16le').swap16()],
  ['UTF-16LE without a BOM', Buffer.from(`${URI}\n`, 'utf16le')],
  ['UTF-16BE without a BOM', Buffer.from(`${URI}\n`, 'utf16le').swap16()],
  ["quotes and a space, as cmd's echo leaves them", `"${URI}" \r\n`],
  ['the full stop of a sentence', `'${URI}'.\r`],
  ['angle brackets and a comma', `<${URI}>,`],
  ['typographic quotes', `“${URI}”`],
  ['blank lines and a comment', `\n  \n# the kitchen\n\t'${URI}'\n\n`],
])('a file with %s reads the same', async (_, contents) => {
  expect(await readUri(saved(contents), 'URI')).toBe(URI);
});

test.each([
  ['is empty', '\r\n'],
  ['has 2 lines', `${URI}\n${URI}\n`],
  ['too large', 'x'.repeat(100_000)],
])('a file that %s is refused', async (problem, contents) => {
  await expect(readUri(saved(contents), 'URI')).rejects.toThrow(problem);
});

test("a file named without its '@' gets a hint", async () => {
  const argument = saved(URI);
  await expect(readUri(argument.slice(1), 'URI')).rejects.toThrow(`write ${argument}`);
});

test('@~/ is the home folder, and a full stop after a URI is not part of it', async () => {
  const home = dirname(saved(URI).slice(1));
  vi.stubEnv('HOME', home).stubEnv('USERPROFILE', home);
  expect(await readUri('@~/client.uri', 'URI')).toBe(URI);
  expect(await readUri(`${URI}.`, 'URI')).toBe(URI);
  expect(await readUri(saved('postgres://db/name?password=a.'), 'URL')).toBe('postgres://db/name?password=a.');
});

test('SOFTNET_URI, which may name a file, stands in for a missing argument only', async () => {
  vi.stubEnv('SOFTNET_URI', saved(URI));
  expect(await readUri(undefined, 'URI')).toBe(URI);
  expect(await readUri('given', 'URI')).toBe('given');
});
