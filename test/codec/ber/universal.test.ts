// The reader, the writer, the cursor and the schemas must agree on every universal type, in every form.
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Element } from '../../../src/codec/ber/element.js';
import { Asn1Cursor, Asn1Reader, Asn1Tag, Asn1Writer, AsnException, asn } from '../../../src/codec/index.js';
import { bytes, hex, thrownBy, tlv } from '../support.js';
import { cuts, derOf, inPieces, TYPES, wrap } from './universal-samples.js';

const BER = { rules: 'BER' };
const reader = (input) => new Asn1Reader(typeof input === 'string' ? bytes(input) : input);
const cursorValue = (input) => new Asn1Cursor(typeof input === 'string' ? bytes(input) : input).getTagObject();
const ascii = (tag, text) => tlv(tag, Buffer.from(text));
const tags = fc.tuple(fc.constantFrom('ContextSpecific', 'Application', 'Private'), fc.nat(30));

function written(write) {
  const writer = new Asn1Writer();
  write(writer);
  return writer.toByteArray();
}

test.each(Object.entries(TYPES))('all agree on %s: primitive, constructed and tagged', (_, type) => {
  const schema = asn[type.schema];
  fc.assert(
    fc.property(type.values, cuts, tags, (value, places, [tagClass, number]) => {
      const implicit = Asn1Tag.of(tagClass, number);
      const der = derOf(type, type.tag, value);
      const explicit = wrap(implicit, [der], places[0]);
      const seen = [cursorValue(der)];
      const forms = [
        { tag: type.tag, schema, isKnown: type.read },
        { tag: implicit, schema: schema?.implicit(number, tagClass), isKnown: type.read && type.hasImplicit },
      ];
      for (const { tag, schema, isKnown } of forms) {
        const primitive = derOf(type, tag, value);
        const constructed = type.isString ? inPieces(type, tag, value, places) : wrap(tag, [der], places[0]);
        const ofConstructed = [
          isKnown && (() => type.read(reader(constructed), tag)),
          isKnown && (() => type.read(reader(constructed), tag | 0x20)),
          schema && (() => schema.decode(constructed, BER)),
          tag === type.tag && (() => cursorValue(constructed)),
        ].filter(Boolean);
        for (const read of ofConstructed) {
          if (type.isString) seen.push(read());
          else expect(thrownBy(read)).toBeInstanceOf(AsnException);
        }
        if (isKnown) {
          expect(hex(written((writer) => type.write(writer, tag, value)))).toBe(hex(primitive));
          seen.push(type.read(reader(primitive), tag));
        }
        if (schema) {
          expect(hex(schema.encode(value))).toBe(hex(primitive));
          seen.push(schema.decode(primitive));
          expect(thrownBy(() => schema.decode(constructed))).toBeInstanceOf(AsnException);
        }
      }
      const cursor = new Asn1Cursor(explicit);
      cursor.moveNext();
      seen.push(cursor.getTagObject());
      if (type.read) seen.push(type.read(reader(explicit).readStartExplicitTag(implicit), type.tag));
      if (schema) seen.push(schema.explicit(number, tagClass).decode(explicit, BER));
      expect(seen).toEqual(seen.map(() => value));
    }),
    { numRuns: 20 },
  );
});

test('under any tag, a typed write is refused, or is DER that the matching read gives back', () => {
  const writable = Object.values(TYPES).filter((type) => type.write && type.hasImplicit);
  const samples = fc.constantFrom(...writable).chain((type) => type.values.map((value) => ({ type, value })));
  const anyTag = fc.tuple(fc.constantFrom(0, 0, 0, 0x20, 0x80), fc.integer({ min: 1, max: 30 })).map(([a, b]) => a | b);
  fc.assert(
    fc.property(samples, anyTag, ({ type, value }, tag) => {
      const writer = new Asn1Writer();
      try {
        type.write(writer, tag, value);
      } catch (error) {
        expect([error.name, writer.toByteArray().length]).toEqual(['RangeError', 0]);
        return;
      }
      const encoding = writer.toByteArray();
      expect(tag & 0x20 && ![8, 11, 16, 17, 29].includes(tag & 0x1f)).toBeFalsy();
      // A REAL may be too large for a number, and a container has no value but its elements.
      if (tag === Asn1Tag.REAL || tag & 0x20) return;
      cursorValue(encoding);
      expect(type.read(reader(encoding), tag)).toEqual(value);
    }),
    { numRuns: 1500 },
  );
});

test.each([14, 31, 32, 33, 34, 35, 36])('all agree that the rare type %i is bytes, and never constructed', (number) => {
  const [tag, constructedTag] = [false, true].map((form) => Asn1Tag.of('Universal', number, form));
  const primitive = written((writer) => writer.writeOctetString(tag, '1'));
  expect([cursorValue(primitive), reader(primitive).readOctetString(tag).toByteArray()]).toEqual([
    bytes('31'),
    bytes('31'),
  ]);
  const constructed = bytes(`${constructedTag.toString(16)}03 040131`);
  expect(() => cursorValue(constructed)).toThrow('must be primitive');
  expect(() => reader(constructed).readOctetString(tag)).toThrow('must be primitive');
  expect(() => new Asn1Writer().writeStartSequence(constructedTag)).toThrow(RangeError);
});

test.each([8, 11, 16, 17, 29])('all agree that the type %i holds elements, and is never primitive', (number) => {
  const constructed = written((writer) =>
    writer
      .writeSequence(0x20 | number)
      .writeNull()
      .close(),
  );
  expect([
    cursorValue(constructed),
    reader(constructed)
      .readStartSequence(0x20 | number)
      .readNull(),
  ]).toEqual([bytes('0500'), null]);
  const primitive = tlv(number, bytes('0500'));
  expect(() => cursorValue(primitive)).toThrow('must be constructed');
  expect(() => reader(primitive).readStartSequence(number)).toThrow(AsnException);
  expect(() => new Asn1Writer().writeStartSequence(number)).toThrow(RangeError);
});

test.each([
  [Asn1Tag.GENERALIZED_TIME, '20161231235960Z'],
  [Asn1Tag.UTC_TIME, '161231235960Z'],
])('a leap second under the tag %i passes as text, but is no Date', (tag, text) => {
  const encoding = written((writer) => writer.writeOctetString(tag, text));
  expect(encoding).toEqual(ascii(tag, text));
  expect(reader(encoding).readOctetStringAsString(tag)).toBe(text);
  expect(() => cursorValue(encoding)).toThrow('no such time');
});

test.each([
  ['teletexString', 'aéz'],
  ['bmpString', 'a€z'],
  ['universalString', 'a😀z'],
])('a long %s is read whole', (type, unit) => {
  const text = unit.repeat(3000);
  expect(asn[type].decode(asn[type].encode(text))).toBe(text);
});

test('an object identifier is read and written up to 64 KiB', () => {
  const longest = `1${'.1'.repeat(65_535)}`;
  expect(asn.relativeOid.decode(asn.relativeOid.encode(longest))).toBe(longest);
  expect(() => asn.relativeOid.encode(`${longest}.1`)).toThrow(RangeError);
  expect(thrownBy(() => cursorValue(tlv(0x06, Buffer.alloc(65_537, 1)))).name).toBe('OverflowAsnException');
});

describe('the reader', () => {
  test.each([
    ['a003020102', (r) => r.readInteger(0xa0)],
    ['a003020102', (r) => r.readInteger()],
    ['a003020102', (r) => r.readOctetString(0x80)],
    ['a1030a0102', (r) => r.readEnumerated(0xa1)],
    ['a00406022a03', (r) => r.readObjectIdentifier(0xa0)],
    ['3003040161', (r) => r.readOctetString(0x30)],
    ['090140', (r) => r.readInteger(Asn1Tag.REAL)],
    [ascii(0x17, '201012101010Z'), (r) => r.readGeneralizedTime(Asn1Tag.UTC_TIME)],
    ['130140', (r) => r.readOctetStringAsString(Asn1Tag.PRINTABLE_STRING)],
    ['1e03616263', (r) => r.readOctetStringAsString(Asn1Tag.BMP_STRING)],
    ['0603550403', (r) => r.readOctetStringAsString(Asn1Tag.OBJECT_IDENTIFIER)],
    [ascii(0x18, '20160230235960Z'), (r) => r.readOctetStringAsString(Asn1Tag.GENERALIZED_TIME)],
    ['2405 2480 04010a', (r) => r.readOctetString()],
    ['2406 2480 0400 0081 00', (r) => r.readOctetString()],
    ['2404 0400 0000', (r) => r.readOctetString()],
    ['2406 2480 0405 0000', (r) => r.readOctetString()],
    ['0203020101', (r) => r.readStartSequence(0x02)],
    ['2203020101', (r) => r.readStartSequence(0x22)],
    ['8003020101', (r) => r.readStartExplicitTag(0x80)],
  ])('refuses %s under %s, and does not move', (input, read) => {
    const source = reader(input);
    expect(thrownBy(() => read(source))).toBeInstanceOf(AsnException);
    expect(source.offset).toBe(0);
  });

  test('gives the bytes of a value that its type forbids, as faulty certificates have', () => {
    expect(reader(ascii(0x13, '*.a')).readOctetString(Asn1Tag.PRINTABLE_STRING).toString()).toBe('*.a');
    expect(reader('02020001').readOctetString(Asn1Tag.INTEGER).toHexString()).toBe('0001');
  });

  test('says that a SEQUENCE is no string', () => {
    expect(() => reader('3003040161').readOctetString(0x30)).toThrow('expected a type that holds bytes');
  });

  test('joins nested pieces without reading them again for each level', () => {
    const input = bytes(`${'2480'.repeat(99)}${'040161'.repeat(1000)}${'0000'.repeat(99)}`);
    const readHeader = vi.spyOn(Element.prototype, 'readHeader');
    onTestFinished(() => readHeader.mockRestore());
    expect(reader(input).readOctetStringAsString()).toBe('a'.repeat(1000));
    expect(readHeader.mock.calls.length).toBeLessThan(10_000);
  });

  test('joins the pieces under an implicit tag, whether or not the tag is named', () => {
    for (const tag of [0x80, 0xa0, undefined]) {
      expect(reader('a08004010a04010b0000').readOctetString(tag).toHexString()).toBe('0a0b');
    }
    expect(reader('bf2006 04010a 04010b').readOctetString(0x9f20).toHexString()).toBe('0a0b');
  });
});

describe('the writer', () => {
  test.each([
    [(w) => w.writeOctetString(Asn1Tag.BMP_STRING, 'abc'), '1e06006100620063'],
    [(w) => w.writeBitString(reader('0304066e5dc0').readBitString()), '0304066e5dc0'],
    [(w) => w.writeBitString(reader('030204ff').readBitString()), '030204f0'],
    [(w) => w.writeNull(reader('0500').readNull()), '0500'],
    [(w) => w.writeInteger(Asn1Tag.ENUMERATED, 1), '0a0101'],
    [(w) => w.writeOctetString(0xa0, bytes('020101')), 'a003020101'],
    [(w) => w.writeStartSequence(Asn1Tag.OCTET_STRING).writeNull().writeEndSequence(), '04020500'],
    [(w) => w.writeStartSequence(0x03).writeAsn1Element(bytes('00')).writeNull().writeEndSequence(), '0303000500'],
    [(w) => w.writeOctetString(Asn1Tag.SET, bytes('a000 8100')), '3104a0008100'],
    [(w) => w.writeOctetString(Asn1Tag.SET, bytes('8100 a000')), '31048100a000'],
  ])('writes %s', (write, expected) => {
    expect(hex(written(write))).toBe(expected);
  });

  test.each([
    (w) => w.writeInteger(0xa0, 2),
    (w) => w.writeOctetString(0xa0, 'abc'),
    (w) => w.writeOctetString(0x24, bytes('040161')),
    (w) => w.writeOctetString(Asn1Tag.SEQUENCE, bytes('010101')),
    (w) => w.writeOctetString(Asn1Tag.BMP_STRING, bytes('616263')),
    (w) => w.writeOctetString(Asn1Tag.PRINTABLE_STRING, 'a@b'),
    (w) => w.writeOctetString(Asn1Tag.TELETEX_STRING, '€'),
    (w) => w.writeOctetString(Asn1Tag.UTC_TIME, '2402291234Z'),
    (w) => w.writeInteger(Asn1Tag.BOOLEAN, 1),
    (w) => w.writeGeneralizedTime(Asn1Tag.UTC_TIME, new Date(0)),
    (w) => w.writeBitString({ bytes: bytes(''), unusedBits: 1 }),
    (w) => w.writeStartSequence(0x10),
    (w) => w.writeSet(0x22),
    (w) => w.writeStartSequence(0x03).writeNull().writeEndSequence(),
    (w) => w.writeSequence(0x03).close(),
    (w) => w.writeOctetString(Asn1Tag.INTEGER, '1'),
    (w) => w.writeOctetString(Asn1Tag.RELATIVE_OID, '8571.3'),
    (w) => w.writeOctetString(Asn1Tag.SET, bytes('020102 020101')),
  ])('refuses %s and writes nothing', (write) => {
    const writer = new Asn1Writer();
    expect(() => write(writer)).toThrow(RangeError);
    expect(writer.toByteArray()).toHaveLength(0);
  });
});

describe('the cursor', () => {
  test.each([
    ['240c040401234567040489abcdef', bytes('0123456789abcdef')],
    ['2380 0303000a3b 0305045f291cd0 0000', { bytes: bytes('0a3b5f291cd0'), unusedBits: 4 }],
    ['2300', { bytes: bytes(''), unusedBits: 0 }],
    ['2c06 0401c3 0401a9', 'é'],
    ['0d04c27b0302', '8571.3.2'],
    ['0903 800004', 4],
    ['0903 900103', 24],
    ['0903 ecff03', -1.5],
    ['0906 81000100 0100', 512],
    ['090b 8000 020000000000000100', 2 ** 65 + 256],
    ['0914 8000 400000000000020000000000000000000000', 2 ** 142],
    [ascii(0x09, '\x01  -0120'), -120],
    [ascii(0x09, '\x02+1,50'), 1.5],
    [ascii(0x09, '\x02.025'), 0.025],
    [ascii(0x09, '\x0312.50e-1'), 1.25],
    [ascii(0x17, '9105062345Z'), new Date('1991-05-06T23:45Z')],
    [ascii(0x17, '910506164540-0700'), new Date('1991-05-06T23:45:40Z')],
    [ascii(0x18, '1985110621Z'), new Date('1985-11-06T21:00Z')],
    [ascii(0x18, '1985110621.14159Z'), new Date('1985-11-06T21:08:29.724Z')],
    [ascii(0x18, '198511062106,5+0530'), new Date('1985-11-06T15:36:30Z')],
    [ascii(0x18, '19851106210627.300-05'), new Date('1985-11-07T02:06:27.300Z')],
  ])('gives the value of %s', (input, value) => {
    expect(cursorValue(input)).toEqual(value);
  });

  test.each([
    ...['2203020101', '2500', '1000', '1100', '0800', '2000', '3f1f00', '2403020101', '2c030c0161'],
    ...['2308 030204f0 030200ff', '2302 0300', '120161', '1a010a', '1a017f', '1c03000061', '1c0400110000'],
    ...['1c040000d800', '0d00', '0d0181', '0d028001', '0903b00101', '0903800000', '0903830001'],
    ...['\x011.5', '\x0215', '\x02.', '\x010', '\x041'].map((text) => hex(ascii(0x09, text))),
    ...['9105062345', '9105062345+2400', '9105062345+01'].map((text) => hex(ascii(0x17, text))),
    ...['1985110624Z', '19851106210627.Z', '19851106210627+0160'].map((text) => hex(ascii(0x18, text))),
  ])('refuses the value of %s', (input) => {
    expect(thrownBy(() => cursorValue(input)).name).toMatch(/^(Format|TypeMismatch)AsnException$/);
  });

  test('does not guess the zone of a local time', () => {
    expect(() => cursorValue(ascii(0x18, '19851106210627'))).toThrow('no time zone');
  });

  test('does not take a hash for a wrapped TeletexString', () => {
    expect(new Asn1Cursor(bytes('0404 1402 9f07')).isConstructed).toBe(false);
  });
});
