// The example schemas against Debian's servers, and every universal type against OpenSSL.
import { execFileSync } from 'node:child_process';
import { createDecipheriv } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { bind } from '../../../examples/formats/ldap.js';
import { get } from '../../../examples/formats/snmp.js';
import { Asn1Cursor, Asn1Reader, Asn1Tag, Asn1Writer, asn } from '../../../src/codec/index.js';
import { cuts, derOf, inPieces, TYPES, wrap } from '../../codec/ber/universal-samples.js';
import { hex } from '../../codec/support.js';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';

const utf8 = (text) => new TextEncoder().encode(text);

test('slapd answers a bind', async () => {
  const [folder, port] = [temporaryFolder(), await freePort()];
  const admin = 'cn=admin,dc=home,dc=test';
  // Long enough to need a length of two bytes.
  const password = 'pässword'.repeat(40);
  mkdirSync(join(folder, 'data'));
  const config = ['include /etc/ldap/schema/core.schema', 'database ldif', `directory ${join(folder, 'data')}`];
  config.push('suffix dc=home,dc=test', `rootdn ${admin}`, `rootpw ${password}`);
  writeFileSync(join(folder, 'slapd.conf'), `${config.join('\n')}\n`);
  const flags = ['-d', 'none', '-f', join(folder, 'slapd.conf'), '-h', `ldap://127.0.0.1:${port}`];
  await new Program(['/usr/sbin/slapd', ...flags]).logged(/slapd starting/);

  const ask = (...args) => bind(connect(port, '127.0.0.1'), ...args);
  // It says that it starts just before it listens.
  await expect.poll(() => ask(admin, password)).toMatchObject({ resultCode: 'success' });
  expect(await ask(admin, 'wrong')).toMatchObject({ resultCode: 'invalidCredentials' });
  expect(await ask('no name', 'x')).toMatchObject({
    resultCode: 'invalidDNSyntax',
    diagnosticMessage: utf8('invalid DN'),
  });
  const control = (criticality) => [{ controlType: utf8('2.999.1'), criticality }];
  expect(await ask(admin, password, control(false))).toMatchObject({ resultCode: 'success' });
  expect(await ask(admin, password, control(true))).toMatchObject({ resultCode: 'unavailableCriticalExtension' });
});

test('snmpd answers a get', async () => {
  const [folder, port] = [temporaryFolder(), await freePort()];
  const location = 'attic '.repeat(40).trim();
  const config = [
    'rocommunity secret 127.0.0.1',
    `sysLocation ${location}`,
    'sysServices 72',
    'sysObjectID .1.3.6.1.4.1.32473.1',
  ];
  writeFileSync(join(folder, 'agent.conf'), `${config.join('\n')}\n`);
  // Without `-smux` it would listen on that protocol's port too, on every address.
  const flags = ['-f', '-Le', '-C', '-c', join(folder, 'agent.conf'), '-I', '-smux', `udp:127.0.0.1:${port}`];
  await new Program(['/usr/sbin/snmpd', ...flags], { MIBS: '', SNMP_PERSISTENT_DIR: folder }).logged(
    /NET-SNMP version/,
  );
  const socket = createSocket('udp4');
  onTestFinished(() => void socket.close());
  socket.bind(0, '127.0.0.1');
  await once(socket, 'listening');
  socket.connect(port, '127.0.0.1');
  await once(socket, 'connect');

  const expected = {
    '1.3.6.1.2.1.1.6.0': { type: 'string', value: utf8(location) },
    '1.3.6.1.2.1.1.7.0': { type: 'integer', value: 72 },
    '1.3.6.1.2.1.1.2.0': { type: 'objectID', value: '1.3.6.1.4.1.32473.1' },
    '1.3.6.1.2.1.1.3.0': { type: 'timeTicks', value: expect.any(Number) },
    // The packets that it has received: this one.
    '1.3.6.1.2.1.11.1.0': { type: 'counter32', value: 1 },
    '1.3.6.1.2.1.1.6.1': { type: 'noSuchInstance', value: null },
    '1.3.6.1.4.1.32473.9.0': { type: 'noSuchObject', value: null },
  };
  const answer = await get(socket, 'secret', Object.keys(expected), AbortSignal.timeout(60_000));
  expect(answer).toEqual(Object.entries(expected).map(([name, value]) => ({ name, value })));
});

const asn1parse = (flags, input) => execFileSync('openssl', ['asn1parse', ...flags], { input, encoding: 'latin1' });

/** What OpenSSL's generator calls a type, and how it takes a value. */
const timeText = (date) => `${date.toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
const text = (name) => (value) => `FORMAT:UTF8,${name}:${value}`;
const GENERATED = {
  BOOLEAN: (value) => `BOOLEAN:${value}`,
  INTEGER: (value) => `INTEGER:${value}`,
  ENUMERATED: (value) => `ENUMERATED:${value}`,
  NULL: () => 'NULL',
  'OBJECT IDENTIFIER': (value) => `OID:${value}`,
  'OCTET STRING': (value) => (value.length > 0 ? `FORMAT:HEX,OCTETSTRING:${hex(value)}` : 'OCTETSTRING'),
  'BIT STRING': ({ bytes, unusedBits }) => unusedBits === 0 && bytes.length > 0 && `FORMAT:HEX,BITSTRING:${hex(bytes)}`,
  UTCTime: (value) => `UTCTIME:${timeText(value).slice(2)}`,
  GeneralizedTime: (value) => `GENTIME:${timeText(value)}`,
  UTF8String: text('UTF8String'),
  NumericString: text('NUMERICSTRING'),
  PrintableString: text('PRINTABLESTRING'),
  TeletexString: text('TELETEXSTRING'),
  IA5String: text('IA5STRING'),
  VisibleString: text('VISIBLESTRING'),
  UniversalString: text('UNIVERSALSTRING'),
  BMPString: text('BMPSTRING'),
};

test.each(Object.keys(GENERATED))('openssl asn1parse generates the bytes of %s that we write and read', (name) => {
  const type = TYPES[name];
  const folder = temporaryFolder();
  const [config, output] = [join(folder, 'values.cnf'), join(folder, 'values.der')];
  // Its configuration files cannot hold every character.
  const usable = type.values.filter(
    (value) => GENERATED[name](value) && !/^$|^\s|\s$|[\p{Cc}"\\]/u.test(typeof value === 'string' ? value : '-'),
  );
  fc.assert(
    fc.property(fc.array(usable, { minLength: 15, maxLength: 15 }), (values) => {
      const prefixes = ['', 'IMPLICIT:5A,', 'EXPLICIT:40,'];
      const lines = values.flatMap((value) => prefixes.map((prefix) => prefix + GENERATED[name](value)));
      writeFileSync(
        config,
        `asn1=SEQUENCE:all\n[all]\n${lines.map((line, index) => `f${index}="${line}"\n`).join('')}`,
      );
      asn1parse(['-genconf', config, '-noout', '-out', output]);
      const generated = readFileSync(output);

      const writer = new Asn1Writer().writeStartSequence();
      const reader = new Asn1Reader(generated).readStartSequence();
      const explicit = Asn1Tag.of('ContextSpecific', 40);
      for (const value of values) {
        type.write(writer, type.tag, value);
        expect(type.read(reader, type.tag)).toEqual(value);
        if (type.hasImplicit) type.write(writer, 0x45, value);
        else writer.writeAsn1Element(asn[type.schema].implicit(5, 'Application').encode(value));
        if (type.hasImplicit) expect(type.read(reader, 0x45)).toEqual(value);
        else reader.skipElement();
        type.write(writer.writeExplicitTag(explicit), type.tag, value).close();
        expect(type.read(reader.readStartExplicitTag(explicit), type.tag)).toEqual(value);
        reader.readEndExplicitTag();
      }
      expect(hex(writer.writeEndSequence().toByteArray())).toBe(hex(generated));
    }),
    { numRuns: 2 },
  );
});

test.each(Object.entries(TYPES))('openssl asn1parse and the cursor agree on %s in every form', (_, type) => {
  fc.assert(
    fc.property(fc.array(fc.tuple(type.values, cuts), { minLength: 10, maxLength: 10 }), (samples) => {
      const forms = samples.flatMap(([value, places]) => [
        derOf(type, type.tag, value),
        derOf(type, 0x85, value),
        wrap(0x85, [derOf(type, type.tag, value)], places[0]),
        ...(type.isString ? [type.tag, 0x85].map((tag) => inPieces(type, tag, value, places)) : []),
      ]);
      const input = wrap(0x30, forms);
      const printed = asn1parse(['-inform', 'DER'], input);
      expect(printed).not.toMatch(/:BAD (INTEGER|ENUMERATED|OBJECT|BOOLEAN)/);
      const theirs = [...printed.matchAll(/^ *(\d+):d=(\d+) +hl=(\d+) +l= *(\d+|inf) +(cons|prim): +(?! |EOC)/gm)];
      const cursor = new Asn1Cursor(input, { unwrapOctetStrings: false });
      const ours = [];
      const values = [];
      do {
        const length =
          cursor.tagLength > cursor.getHeader().length + cursor.payloadLength ? 'inf' : cursor.payloadLength;
        ours.push(
          [
            cursor.offset,
            cursor.depth,
            cursor.getHeader().length,
            length,
            cursor.isConstructed ? 'cons' : 'prim',
          ].join(),
        );
        if (cursor.depth === 1 && (cursor.tag & ~0x20) === type.tag) values.push(cursor.getTagObject());
      } while (cursor.moveNext());
      expect(ours).toEqual(theirs.map((match) => match.slice(1).join()));
      expect(values).toEqual(samples.flatMap(([value]) => (type.isString ? [value, value] : [value])));
    }),
    { numRuns: 2 },
  );
});

test('the reader joins what openssl cms streams', () => {
  const key = Buffer.alloc(16, 7);
  const message = Buffer.alloc(10_000, 'softnet');
  const flags = [
    '-EncryptedData_encrypt',
    '-aes-128-cbc',
    '-secretkey',
    hex(key),
    '-stream',
    '-binary',
    '-outform',
    'DER',
  ];
  const reader = new Asn1Reader(execFileSync('openssl', ['cms', ...flags], { input: message }));
  reader.readStartSequence().skipElement().readStartExplicitTag(0xa0).readStartSequence().skipElement();
  const iv = reader.readStartSequence().skipElement().readStartSequence().skipElement().readOctetString().toByteArray();
  expect(reader.readEndSequence().peekType()).toBe(0xa0);
  const decipher = createDecipheriv('aes-128-cbc', key, iv);
  expect(Buffer.concat([decipher.update(reader.readOctetString(0x80).toByteArray()), decipher.final()])).toEqual(
    message,
  );
});
