import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { addExposeCommand } from '../../../src/cli/commands/expose.js';
import { readSettings } from '../../../src/cli/expose/settings.js';
import { endpointOptions } from '../../../src/cli/flags/endpoint-flags.js';
import { createProgram } from '../../../src/cli/program.js';
import { UsageError } from '../../../src/cli/terminal/errors.js';
import { temporaryFolder } from '../../support/folder.js';

const FILE = `# Küche
uri = "@device.uri"
state = 'keys'
ping-seconds = 120
tcp = [
  22,
  "80=8080", # the panel
  "9=unix:app.sock",
]
allow = "22=Admin"
name = ["80=Menü"]
`;

let folder: string;
beforeEach(() => {
  folder = temporaryFolder();
});

async function read(contents, ...words: string[]) {
  const file = join(folder, 'expose.toml');
  writeFileSync(file, contents);
  const program = createProgram('');
  addExposeCommand(program);
  const [command] = program.commands;
  command.parseOptions(['--config', file, ...words]);
  const { flags, exposures } = await readSettings(undefined, command);
  return { flags, exposures };
}

test('a file means what its flags mean, with paths beside it', async () => {
  expect(await read(FILE)).toMatchObject({
    flags: { uri: `@${join(folder, 'device.uri')}`, state: join(folder, 'keys'), pingSeconds: '120', path: 'auto' },
    exposures: [
      { virtualPort: 22, address: { port: 22 }, roles: ['Admin'] },
      { virtualPort: 80, address: { port: 8080 }, roles: undefined, name: 'Menü' },
      { virtualPort: 9, address: { path: join(folder, 'app.sock') } },
    ],
  });
});

test('the command line adds to lists, and replaces other values', async () => {
  const { flags, exposures } = await read(`${FILE}path = "p2p"`, '--tcp', '7', '--ping-seconds', '30');
  expect(endpointOptions(flags, { sdkLogger: () => undefined })).toMatchObject({ pingSeconds: 30, path: 'p2p' });
  expect(exposures.map(({ virtualPort }) => virtualPort)).toEqual([22, 80, 9, 7]);
  await expect(read(FILE, '--tcp', '22')).rejects.toThrow(/^--tcp '22'/);
  await expect(read(FILE, '--ping-seconds', '0')).rejects.toThrow(/^--ping-seconds/);
});

test.each([
  ['a BOM and CRLF', `\ufeff${FILE.replaceAll('\n', '\r\n')}`],
  ['CR', FILE.replaceAll('\n', '\r')],
  ['UTF-16LE', Buffer.from(`\ufeff${FILE}`, 'utf16le')],
  ['UTF-16BE without a BOM', Buffer.from(FILE, 'utf16le').swap16()],
  ['Latin-1', Buffer.from(FILE, 'latin1')],
  ['Ctrl-Z at its end', `${FILE}\x1a`],
  ['typographic quotes and spaces', FILE.replace(/"(.*?)"/g, '“$1”').replaceAll(' ', '\u00a0')],
  ['other spellings of the keys', FILE.replace('ping-seconds', 'ping_seconds').replace('tcp', 'TCP')],
])('a file with %s reads the same', async (_, contents) => {
  expect(await read(contents)).toEqual(await read(FILE));
});

test.each([
  ['"80=8080"', '"80=8o"', /line 7: tcp '80=8o': the port must be/],
  ['"9=unix:app.sock"', '22', /line 8: tcp '22': virtual port 22 is given twice/],
  ['  22,', '  true,', /line 6: tcp takes a list/],
  ['"22=Admin"', '"23=Admin"', /line 10: allow '23=Admin'/],
  ['allow', 'alow', /line 10: unknown setting 'alow'; the nearest is 'allow'/],
  ['allow', '[ports]\nallow', /line 10: the file has no sections/],
  ['120', '0', /line 4: ping-seconds takes a number/],
  ["state = 'keys'", 'path = "direct"', /line 3: path takes one of auto, p2p, proxy/],
  ["state = 'keys'", 'trust = ["short"]', /line 3: trust takes a public key/],
  ["state = 'keys'", 'uri = "again"', /line 3: /],
  ['"@device.uri"', 'softnet-srv://id:S3cret@host', /^(?!.*S3cret).*line 2: /s],
  [FILE, '', /has no ports/],
])('%j as %j is reported with its line', async (right, wrong, message) => {
  await expect(read(FILE.replace(right, wrong))).rejects.toThrow(message);
});

test('any damage gives settings or wrong usage', async () => {
  const patch = fc.string({ unit: fc.constantFrom(...'[]{}"\'=,.#\n\\ 1a'), maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.nat(FILE.length), fc.nat(9), patch, async (at, cut, text) => {
      const outcome = await read(FILE.slice(0, at) + text + FILE.slice(at + cut)).catch((error) => error);
      expect(outcome instanceof UsageError || 'exposures' in outcome).toBe(true);
    }),
  );
});
