import { spawnSync } from 'node:child_process';
import { rootCertificates } from 'node:tls';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { findBlocks } from '../../../src/cli/asn1/blocks.js';
import { textLines } from '../../../src/cli/asn1/tree.js';
import { bytes, hex, tlv } from '../../codec/support.js';

const DER = Buffer.from('30100603550403a0090c0561747469630500', 'hex');
const pem = (der, label = 'THING') =>
  `-----BEGIN ${label}-----\n${Buffer.from(der).toString('base64').replace(/.{16}/g, '$&\n')}\n-----END ${label}-----\n`;
const utf16 = (text) => Buffer.from(text, 'utf16le');
const decoded = (file) => findBlocks(Buffer.from(file)).map((block) => hex(block.decode()));

describe('finding the encoding', () => {
  test.each([
    ['DER', DER],
    ['hex', `${hex(DER)}\n`],
    [
      'upper-case hex with colons',
      hex(DER)
        .toUpperCase()
        .replace(/..(?!$)/g, '$&:'),
    ],
    ['a C array', hex(DER).replace(/../g, '0x$&, ')],
    ['a quoted, escaped string', `"${hex(DER).replace(/../g, '\\x$&')}"`],
    ['base64 with a BOM and CRLF', `\ufeff${DER.toString('base64')}\r\n`],
    ['hex in UTF-16 without a BOM', utf16(hex(DER))],
    ['PEM after text in a legacy code page', Buffer.from(`Subject: Café\n${pem(DER)}The end`, 'latin1')],
    ['PEM in UTF-16LE with CRLF', utf16(`\ufeff${pem(DER).replaceAll('\n', '\r\n')}`)],
    ['PEM in UTF-16BE', utf16(`\ufeff${pem(DER)}`).swap16()],
    ['indented PEM with headers', pem(DER).replace('\n', '\nComment: none\n\n').replace(/^/gm, '  ')],
    ['PEM inside JSON', JSON.stringify({ cert: pem(DER) })],
  ])('in %s', (_, file) => {
    expect(decoded(file)).toEqual([hex(DER)]);
  });

  test('in DER that carries PEM, or happens to be text', () => {
    for (const der of [tlv(0x04, Buffer.from(pem(DER))), tlv(0x41, Buffer.from('!'.repeat(33)))]) {
      expect(decoded(der)).toEqual([hex(der)]);
    }
  });

  test('in DER that is cut short, so that the dump can show where', () => {
    for (const der of [DER, tlv(0x30, tlv(0x0c, Buffer.from('a'.repeat(300))))]) {
      expect(decoded(der.subarray(0, -1))).toEqual([hex(der.subarray(0, -1))]);
    }
  });

  test.each([
    ['', 'empty'],
    ['Hello, world!', 'not PEM, hex or base64'],
    [`\x1b[32m${hex(DER).repeat(2)}\x1b[0m`, 'not PEM, hex or base64'],
    ['30030', 'odd number of digits'],
    [pem(DER).slice(0, -8), 'END line is missing'],
    [pem(DER).replace('MB', 'M*'), 'base64 is damaged'],
    [pem(DER).replace('\n', '\nProc-Type: 4,ENCRYPTED\n'), 'decrypt it first'],
  ])('fails for %j', (file, message) => {
    expect(() => decoded(file)).toThrow(message);
  });
});

test.each([
  ['0201ff', 'INTEGER -1'],
  ['0209010000000000000000', 'INTEGER 010000000000000000 (hex)'],
  ['090143', 'REAL -0'],
  ['1401e9', 'TeletexString "é"'],
  ['0d04c27b0302', 'RELATIVE-OID 8571.3.2'],
  ['2200', 'INTEGER (INTEGER must be primitive)'],
  ['3600', 'IA5String ""'],
  ['180d313938353131303632312e355a', 'GeneralizedTime 1985-11-06T21:30:00Z'],
  ['030205a0', 'BIT STRING a0 (unused bits: 5)'],
  ['5f20026869', '[APPLICATION 32] 6869 ("hi")'],
  ['0c071b5be280aec29b', String.raw`UTF8String "\u001b[\u202e\u009b"`],
  ['02020001', 'INTEGER 0001 (an integer is not in its shortest form)'],
  [`1814${hex(Buffer.from('20240101000000.1234Z'))}`, 'GeneralizedTime 2024-01-01T00:00:00.1234Z'],
])('%s is shown as %s', (input, shown) => {
  const lines = [...textLines({ number: 1, decode: () => bytes(input) })];
  expect(lines.map((line) => line.replace(/^[ \d]+: /, ''))).toEqual([shown]);
});

describe('softnet asn1 dump', () => {
  const PROGRAM = `
    import { Command } from 'commander';
    import { addAsn1Command } from './dist/cli/commands/asn1.js';
    const program = new Command().option('--json');
    addAsn1Command(program);
    await program.parseAsync(process.argv.slice(1), { from: 'user' }).catch((error) => {
      console.error(error.message);
      process.exitCode = 1;
    });`;
  const cwd = fileURLToPath(new URL('../../..', import.meta.url));
  const dump = (args, input = '') =>
    spawnSync(process.execPath, ['--input-type=module', '--eval', PROGRAM, 'asn1', 'dump', ...args], {
      cwd,
      input,
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
    });

  test('prints a tree', () => {
    expect(dump(['-'], hex(DER))).toMatchObject({
      status: 0,
      stderr: '',
      stdout: ` 0 16: SEQUENCE
 2  3:   OBJECT IDENTIFIER 2.5.4.3 (commonName)
 7  9:   [0]
 9  5:     UTF8String "attic"
16  0:     NULL
`,
    });
  });

  test('prints every block of a large bundle as JSON', () => {
    const { status, stdout } = dump(['--json', '-'], rootCertificates.join('\n'));
    const rows = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(status).toBe(0);
    expect(rows[0]).toMatchObject({ block: 1, label: 'CERTIFICATE', offset: 0, depth: 0, tag: 'SEQUENCE' });
    expect(rows.filter(({ depth }) => depth === 0)).toHaveLength(rootCertificates.length);
  });

  test('prints up to a fault, goes on to the next block, and fails', () => {
    const { status, stdout, stderr } = dump(['-'], pem(bytes('3004 0500 0405'), 'BAD') + pem(bytes('0500')));
    expect(stdout).toBe('# 1: BAD\n0 4: SEQUENCE\n2 0:   NULL\n\n# 2: THING\n0 0: NULL\n');
    expect(stderr).toMatch(/^cannot dump block 1 \(BAD\) .*claims 5 bytes.*offset 4.*\n$/);
    expect(status).toBe(1);
  });

  test('names a file that is missing', () => {
    expect(dump(['no-such-file'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('cannot read no-such-file'),
    });
  });
});
