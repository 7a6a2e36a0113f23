// Values of each universal type with their content, worked out without the codec, and the forms that BER gives them.
import fc from 'fast-check';
import { tlv } from '../support.js';

const plain = (...parts) => new Uint8Array(Buffer.concat(parts.map((part) => Buffer.from(part))));
const latin1 = (text) => Buffer.from(text, 'latin1');
const textOf = (characters) => fc.string({ unit: fc.constantFrom(...characters) });
const codes = (min, max) => fc.string({ unit: fc.integer({ min, max }).map((code) => String.fromCharCode(code)) });
const unicode = fc.string({ unit: 'binary' });
const seconds = (min, max) =>
  fc
    .date({ min: new Date(min), max: new Date(max), noInvalidDate: true })
    .map((d) => new Date(d.setUTCMilliseconds(0)));
const digits = (date) => date.toISOString().replace(/\D/g, '').slice(0, 14);

function signed(value) {
  let size = 1;
  while (BigInt.asIntN(8 * size, value) !== value) size++;
  return Buffer.from(
    BigInt.asUintN(8 * size, value)
      .toString(16)
      .padStart(2 * size, '0'),
    'hex',
  );
}

function base128(arcs) {
  const groups = (arc) => (arc < 128 ? [arc] : [...groups(Math.floor(arc / 128)), arc % 128]);
  return arcs.flatMap((arc) => groups(arc).map((group, index, all) => (index < all.length - 1 ? 0x80 | group : group)));
}

const arcsOf = (oid) => oid.split('.').map(Number);
const arcs = fc.array(fc.nat(), { minLength: 1, maxLength: 5 });
const bits = fc.tuple(fc.uint8Array(), fc.nat(7)).map(([bytes, unused]) => ({
  bytes: bytes.map((byte, index) => (index === bytes.length - 1 ? byte & (0xff << unused) : byte)),
  unusedBits: bytes.length > 0 ? unused : 0,
}));

const typed = (name, schema, tag, values, content, isString = false) => ({
  schema,
  tag,
  values,
  content,
  isString,
  hasImplicit: true,
  write: (writer, actual, value) => writer[`write${name.replace('Big', '')}`](actual, value),
  read: (reader, actual) => reader[`read${name}`](actual),
});
/** The reader and the writer know such a type by its universal tag alone. */
const text = (schema, tag, values, content) => ({
  ...typed('OctetString', schema, tag, values, content, true),
  hasImplicit: false,
  read: (reader, actual) => reader.readOctetStringAsString(actual),
});

/** `schema` names the member of `asn`, if there is one. */
export const TYPES = {
  BOOLEAN: typed('Boolean', 'boolean', 0x01, fc.boolean(), (value) => [value ? 0xff : 0]),
  INTEGER: typed('BigInteger', 'bigInteger', 0x02, fc.bigInt(), signed),
  'BIT STRING': typed('BitString', 'bitString', 0x03, bits, (value) => [value.unusedBits, ...value.bytes], true),
  'OCTET STRING': {
    ...typed('OctetString', 'octetString', 0x04, fc.uint8Array(), (value) => value, true),
    read: (reader, tag) => reader.readOctetString(tag).toByteArray(),
  },
  NULL: typed('Null', 'null', 0x05, fc.constant(null), () => []),
  'OBJECT IDENTIFIER': typed(
    'ObjectIdentifier',
    'objectIdentifier',
    0x06,
    arcs.map((rest) => `2.${rest.join('.')}`),
    (oid) => base128([80 + arcsOf(oid)[1], ...arcsOf(oid).slice(2)]),
  ),
  REAL: {
    ...typed(
      '',
      'real64',
      0x09,
      fc.nat(127).map((half) => (2 * half + 1) / 4),
      (value) => [0x80, 0xfe, 4 * value],
    ),
    ...{ write: undefined, read: undefined },
  },
  ENUMERATED: {
    ...typed('', undefined, 0x0a, fc.bigInt(-(2n ** 40n), 2n ** 40n), signed),
    write: (writer, tag, value) => writer.writeEnumerated(tag, Number(value)),
    read: (reader, tag) => BigInt(reader.readEnumerated(tag)),
  },
  UTF8String: { ...text('utf8String', 0x0c, unicode, (value) => Buffer.from(value)), hasImplicit: true },
  'RELATIVE-OID': {
    ...typed(
      'ObjectIdentifier',
      'relativeOid',
      0x0d,
      arcs.map((all) => all.join('.')),
      (oid) => base128(arcsOf(oid)),
    ),
    hasImplicit: false,
  },
  NumericString: text('numericString', 0x12, textOf('0189 '), latin1),
  PrintableString: text('printableString', 0x13, textOf("AZaz09 '()+,-./:=?"), latin1),
  TeletexString: text('teletexString', 0x14, codes(0, 0xff), latin1),
  IA5String: text('ia5String', 0x16, codes(0, 0x7f), latin1),
  UTCTime: typed(
    'UtcTime',
    'utcTime',
    0x17,
    seconds('1950', '2049-12-31'),
    (d) => latin1(`${digits(d).slice(2)}Z`),
    true,
  ),
  GeneralizedTime: typed(
    'GeneralizedTime',
    'gndTime',
    0x18,
    seconds('1000', '9999'),
    (d) => latin1(`${digits(d)}Z`),
    true,
  ),
  VisibleString: text('visibleString', 0x1a, codes(0x20, 0x7e), latin1),
  UniversalString: text('universalString', 0x1c, unicode, (value) =>
    Buffer.from([...value].map((one) => one.codePointAt(0).toString(16).padStart(8, '0')).join(''), 'hex'),
  ),
  BMPString: text('bmpString', 0x1e, codes(0, 0xd7ff), (value) => Buffer.from(value, 'utf16le').swap16()),
  // These have no value but their bytes.
  ...Object.fromEntries(
    Object.entries({ ObjectDescriptor: 0x07, VideotexString: 0x15, GraphicString: 0x19, GeneralString: 0x1b }).map(
      ([name, tag]) => [
        name,
        {
          ...typed('OctetString', undefined, tag, codes(0x20, 0x7e).map(plain), (value) => value, true),
          read: (reader, actual) => reader.readOctetString(actual).toByteArray(),
        },
      ],
    ),
  ),
};

/** The DER of a value under a primitive tag. */
export const derOf = (type, tag, value) => tlv(tag, plain(type.content(value)));

/** A constructed element with a definite, a padded or an indefinite length. */
export function wrap(tag, parts, style = 0) {
  const content = plain(...parts);
  if (style % 3 === 0) return tlv(tag | 0x20, content);
  if (style % 3 === 1) return plain([tag | 0x20, 0x83, 0, content.length >> 8, content.length & 0xff], content);
  return plain([tag | 0x20, 0x80], content, [0, 0]);
}

/** Where to cut a string, and how to wrap each piece. */
export const cuts = fc.array(fc.nat(), { minLength: 1, maxLength: 4 });

/** A string in pieces, of which some are cut again. */
export function inPieces(type, tag, value, [style, ...places]) {
  const isBits = type.tag === 0x03;
  let rest = isBits ? value.bytes : plain(type.content(value));
  const pieces = places.map((place) => {
    // The unused bits need a byte in the last piece.
    const head = rest.subarray(0, place % Math.max(1, rest.length));
    rest = rest.subarray(head.length);
    const piece = isBits ? tlv(0x03, plain([0], head)) : tlv(0x04, head);
    return place % 2 ? wrap(piece[0], [piece], place) : piece;
  });
  return wrap(tag, [...pieces, isBits ? tlv(0x03, plain([value.unusedBits], rest)) : tlv(0x04, rest)], style);
}
