import { homedir } from 'node:os';
import { expect, test } from 'vitest';
import { addAdminCommand } from '../../../src/cli/commands/admin.js';
import { addForwardCommand } from '../../../src/cli/commands/forward.js';
import { readWords } from '../../../src/cli/flags/typed-words.js';
import { createProgram } from '../../../src/cli/program.js';

const program = createProgram('');
addForwardCommand(program);
addAdminCommand(program);
const read = (line: string) => readWords(program, line.split(' ')).join(' ');

test.each(['--TCP 22', '–tcp 22', '—tcp=22', '-tcp 22', '‐‐Tcp 22', '--tcp\u00a022'])('%s is --tcp 22', (flag) => {
  expect(read(`Forward ${flag} --ping_seconds 9 –JSON`)).toBe('forward --tcp=22 --ping-seconds=9 --json');
});

test('values and whatever follows -- stay as they are', () => {
  expect(read('forward --trust -TCP -h -- --TCP')).toBe('forward --trust=-TCP -h -- --TCP');
});

test('a misspelt flag gets the form for which the nearest is suggested', () => {
  expect(read('forward –tpc --UPD')).toBe('forward --tpc --upd');
});

test('~ in the path of a flag is the home folder', () => {
  expect(read('admin --data=~/broker')).toBe(`admin --data=${homedir()}/broker`);
});

test.each([
  'forward U --service a --tcp 2201=22 --service b --tcp 2202=22',
  'forward U --tcp 2201=22 --service=a --tcp 2202=22 --service=b',
])('%s shows the right form', (line) => {
  expect(() => read(line)).toThrow('--tcp 2201=a:22 --tcp 2202=b:22');
});

test('no flag that takes one value may have two', () => {
  expect(() => read('forward --path p2p --path proxy')).toThrow('--path is given twice');
  expect(() => read('admin --data a site list --data b')).toThrow('--data is given twice');
  expect(() => read('forward --tcp 1 --tcp 2 --state a --state a')).not.toThrow();
  expect(() => read('admin user add site Ann --role a --role b')).not.toThrow();
});
