import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { safeLine, shellCommand } from '../../../src/cli/terminal/text.js';

test.each([
  ['bad softnet-s://key:secret@host:1?tls=off here', 'bad softnet-s://***@host:1?tls=off here'],
  ["'softnet-ss://guestkey@host'", "'softnet-ss://***@host'"],
  ["'softnet-s://key:secr'", "'softnet-s://***'"],
  ['key:secret@host', '***@host'],
  [
    'must be softnet-s:// or softnet-m://, not softnet-srv://',
    'must be softnet-s:// or softnet-m://, not softnet-srv://',
  ],
  ['two\r\nlines \u001b[31m', 'two lines [31m'],
])('%j is shown as %j', (text, shown) => expect(safeLine(text)).toBe(shown));

test('a shell splits a printed command into the same words', () => {
  const words = [
    'plain',
    '--flag',
    '',
    'a b',
    "it's",
    '"$HOME"',
    '`id`',
    'x?pin=1&pin=2',
    '[::1]',
    '*',
    '~',
    '\\',
    ';#',
  ];
  const printed = execFileSync('sh', ['-c', shellCommand('printf', '%s\\n', ...words)], { encoding: 'utf8' });
  expect(printed.split('\n').slice(0, -1)).toEqual(words);
});
