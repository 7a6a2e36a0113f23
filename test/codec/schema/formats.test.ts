// What other people's formats need of a schema.
import { verify, X509Certificate } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AttributeText, Certificate, TBSCertificate } from '../../../examples/formats/x509.js';
import { AsnException, asn } from '../../../src/codec/index.js';
import { bytes, hex, mutated, thrownBy } from '../support.js';

const BER = { rules: 'BER' };
const asWritten = { autoTags: false };
const Either = asn.choice({ number: asn.int32, text: asn.utf8String }, asWritten);
const Flags = asn.sequence({ on: asn.default(asn.boolean, false), id: asn.optional(asn.int32) }, asWritten);
const Bag = asn.set({ b: asn.null.explicit(1), c: asn.optional(asn.null.implicit(2)), a: Either }, asWritten);
const one = { type: 'number', value: 1 };

test("the example decodes each of Node's root certificates as Node does, and encodes it back byte for byte", () => {
  expect(rootCertificates.length).toBeGreaterThan(50);
  for (const pem of rootCertificates) {
    const known = new X509Certificate(pem);
    const certificate = Certificate.decode(known.raw);
    expect(hex(Certificate.encode(certificate))).toBe(hex(known.raw));
    const { serialNumber, validity, subject } = certificate.tbsCertificate;
    expect([serialNumber, validity.notAfter.value]).toEqual([
      BigInt(`0x${known.serialNumber}`),
      new Date(known.validTo),
    ]);
    const names = subject.flat().map(({ value }) => AttributeText.decode(value).value);
    expect(names.sort()).toEqual(Object.values(known.toLegacyObject().subject).flat().sort());
    if (certificate.signatureAlgorithm.algorithm !== '1.2.840.113549.1.1.11') continue;
    const signed = TBSCertificate.encode(certificate.tbsCertificate);
    expect(verify('sha256', signed, known.publicKey, certificate.signature.bytes)).toBe(true);
  }
});

test.each([
  ['an implicit tag', asn.int32.implicit(40, 'Private'), 1, 'df280101'],
  ['tags on tags', asn.int32.explicit(1).implicit(2, 'Application').explicit(3), 1, 'a305 6203 020101'],
  ['an untagged choice', Either, { type: 'text', value: 'a' }, '0c0161'],
  ['a choice in a choice', asn.choice({ x: Either, y: asn.null }, asWritten), { type: 'x', value: one }, '020101'],
  ['a default', Flags, { on: false, id: 1 }, '3003 020101'],
  ['another value than the default', Flags, { on: true }, '3003 0101ff'],
  ['a default by position', asn.sequence({ a: asn.default(asn.int32, 1) }), { a: 2 }, '3003 800102'],
  [
    'a chosen tag among tags by position',
    asn.sequence({ a: asn.optional(asn.null.implicit(9)) }),
    { a: null },
    '3002 8900',
  ],
  ['an absent choice', asn.sequence({ a: asn.optional(Either), b: asn.null }, asWritten), { b: null }, '3002 0500'],
  ['a set, by tag', Bag, { b: null, c: null, a: one }, '3109 020101 a1020500 8200'],
  [
    'an any',
    asn.sequence({ a: asn.any, b: asn.any.explicit(0) }),
    { a: bytes('0500'), b: bytes('3000') },
    '3006 0500 a0023000',
  ],
  ['numbered names', asn.enumerated({ low: -1, high: 49 }), 'high', '0a0131'],
])('encodes and decodes %s', (_, schema, value, encoding) => {
  expect(schema.encode(value)).toEqual(bytes(encoding));
  expect(schema.decode(bytes(encoding))).toStrictEqual(value);
});

test('a SET OF is sorted by encoding, even if its tags all differ', () => {
  const Mixed = asn.setOf(asn.choice({ list: asn.sequenceOf(asn.null), none: asn.null }));
  const items = [
    { type: 'list', value: [] },
    { type: 'none', value: null },
  ];
  expect(Mixed.encode(items)).toEqual(bytes('3104 8100 a000'));
});

test('a default may be left out, and each result has its own copy', () => {
  const Keyed = asn.sequence({ key: asn.default(asn.octetString, bytes('01')) });
  Keyed.decode(Keyed.encode({})).key.fill(0);
  expect(Keyed.decode(bytes('3000'))).toEqual({ key: bytes('01') });
});

test.each([
  [Flags, '3003 010100', { on: false }],
  [Flags, '3084 00000003 010101', { on: true }],
  [Bag, '3180 a180 0500 0000 2c03 040161 0000', { a: { type: 'text', value: 'a' }, b: null }],
  [asn.setOf(asn.int32), '3106 020102 020101', [2, 1]],
  [asn.sequenceOf(asn.any), '3080 3080 0000 0500 0000', [bytes('30800000'), bytes('0500')]],
  [asn.sequence({ a: asn.optional(asn.octetString.size(2)) }), '3008 a006 04010a 04010b', { a: bytes('0a0b') }],
])('BER allows what DER does not (%#)', (schema, input, value) => {
  expect(schema.decode(bytes(input), BER)).toEqual(value);
  expect(() => schema.encode(value)).not.toThrow();
  expect(thrownBy(() => schema.decode(bytes(input)))).toBeInstanceOf(AsnException);
});

test.each([
  [Bag, '3103 020101', 'b: the field is missing'],
  [Bag, '310a 020101 0c0161 a1020500', 'a: the field is repeated'],
  [Bag, '3109 020101 0500 a1020500', 'expected a field of the set'],
  [asn.int32.explicit(0), 'a003 0101ff', 'expected INTEGER'],
  [asn.int32.explicit(0), 'a006 020101 020101', 'must hold one element'],
  [asn.sequence({ a: asn.optional(asn.null) }, { ...asWritten, extensible: true }), '3004 0500 0500', 'repeated'],
  [asn.sequenceOf(asn.any), '3002 0000', 'end marker'],
])('neither allows it (%#)', (schema, input, message) => {
  for (const rules of ['DER', 'BER']) expect(() => schema.decode(bytes(input), { rules })).toThrow(message);
});

test('extensible sets and untagged choices pass over what they do not know', () => {
  const options = { ...asWritten, extensible: true };
  expect(asn.set({ a: asn.null }, options).decode(bytes('3105 020101 0500'))).toEqual({ a: null });
  const Open = asn.choice({ a: asn.null }, options);
  expect(hex(Open.encode(Open.decode(bytes('7800'))))).toBe('7800');
});

test.each(['', '05', '05000500'])('an any refuses the bytes "%s"', (input) => {
  expect(() => asn.any.encode(bytes(input))).toThrow('one whole element');
});

test.each([
  () => asn.sequence({ a: asn.optional(asn.int32), b: asn.bigInteger }, asWritten),
  () => asn.sequence({ a: asn.default(asn.int32, 0), b: asn.optional(asn.null), c: Either }, asWritten),
  () => asn.sequence({ a: asn.optional(asn.null.implicit(0)), b: asn.null.explicit(0) }, asWritten),
  () => asn.sequence({ a: asn.optional(asn.any), b: asn.null }, asWritten),
  () => asn.sequence({ a: asn.optional(asn.null), b: asn.any }, asWritten),
  () => asn.sequence({ a: asn.optional(asn.any) }, { ...asWritten, extensible: true }),
  () => asn.sequence({ a: asn.optional(asn.null), b: asn.int32.implicit(0) }),
  () => asn.choice({ a: asn.octetString, b: asn.uuid }, asWritten),
  () => asn.choice({ a: Either, b: asn.int64 }, asWritten),
  () => asn.choice({ a: asn.any }, asWritten),
  () => asn.choice({ a: asn.null.implicit(1), b: asn.null }),
  () => asn.set({ a: asn.int32, b: asn.null, c: Either }),
])('%s is refused as ambiguous', (declare) => {
  expect(declare).toThrow('ambiguous');
});

test.each([
  [() => Either.implicit(0), 'use explicit()'],
  [() => asn.any.implicit(0), 'use explicit()'],
  [() => asn.null.implicit(0, 'Universal'), 'not a TagClass'],
  [() => asn.sequence({ a: asn.default(asn.int32, 'one') }), 'a: expected a number'],
  [() => asn.enumerated({ a: 1, b: 1 }), 'distinct numbers'],
  [() => asn.null.decode(bytes('0500'), { rules: 'ber' }), "'DER' or 'BER'"],
])('%s is refused', (action, message) => {
  expect(action).toThrow(message);
});

test('the notation states tags and defaults', () => {
  const fields = {
    flags: asn.default(Flags.named('Flags').implicit(7, 'Application'), { on: true }),
    kinds: asn.default(asn.setOf(asn.objectIdentifier), ['2.5.4']),
    either: asn.default(Either.named('Either'), { type: 'text', value: '"' }),
    bits: asn.default(asn.bitString, { bytes: bytes('a0'), unusedBits: 5 }),
    since: asn.default(asn.utcTime, new Date('2020-01-02T03:04:50Z')),
    rest: asn.optional(asn.any.explicit(0)),
  };
  expect(asn.set(fields, asWritten).notation).toBe(`SET {
  flags [APPLICATION 7] IMPLICIT Flags DEFAULT { on TRUE },
  kinds SET OF OBJECT IDENTIFIER DEFAULT { { 2 5 4 } },
  either Either DEFAULT text : """",
  bits BIT STRING DEFAULT '101'B,
  since UTCTime DEFAULT "200102030450Z",
  rest [0] EXPLICIT ANY OPTIONAL
}`);
});

test('damaged input throws an AsnException, or as DER is the one encoding of what it decodes to', () => {
  const Whole = asn.sequence(
    {
      flags: Flags,
      bag: Bag,
      ids: asn.setOf(asn.objectIdentifier),
      bits: asn.optional(asn.bitString),
      at: asn.utcTime,
      rest: asn.any,
    },
    asWritten,
  );
  const encoding = Whole.encode({
    flags: { on: true, id: 5 },
    bag: { a: one, b: null, c: null },
    ids: ['1.2.840', '2.5'],
    bits: { bytes: bytes('f0'), unusedBits: 4 },
    at: new Date(0),
    rest: bytes('0500'),
  });
  fc.assert(
    fc.property(mutated(fc.constant(encoding)), fc.constantFrom('DER', 'BER'), (input, rules) => {
      let value;
      try {
        value = Whole.decode(input, { rules });
      } catch (error) {
        expect(error).toBeInstanceOf(AsnException);
        return;
      }
      const again = Whole.encode(value);
      if (rules === 'DER') expect(hex(again)).toBe(hex(input));
    }),
    { numRuns: 2000 },
  );
});
