import { checkInteger } from '../errors.js';

/** The classes that an application may tag with. */
export const TagClass = {
  ContextSpecific: 'ContextSpecific',
  Application: 'Application',
  Private: 'Private',
} as const;
export type TagClass = keyof typeof TagClass;

/** The largest tag number. With it an identifier takes six bytes, which a JavaScript number holds exactly. */
export const MAX_TAG_NUMBER = 2 ** 31 - 1;
/** The bit of an identifier's first byte that marks content made of elements. */
export const CONSTRUCTED = 0x20;
/** The low bits of an identifier's first byte; all set, they say that the number follows. */
export const NUMBER_MASK = 0x1f;

const CLASSES = ['Universal', 'Application', 'ContextSpecific', 'Private'] as const;
const CLASS_PREFIXES = ['UNIVERSAL ', 'APPLICATION ', '', 'PRIVATE '] as const;

// biome-ignore format: five a line, so that the numbers can be counted
const UNIVERSAL_NAMES = [
  'END OF CONTENTS', 'BOOLEAN', 'INTEGER', 'BIT STRING', 'OCTET STRING',
  'NULL', 'OBJECT IDENTIFIER', 'ObjectDescriptor', 'EXTERNAL', 'REAL',
  'ENUMERATED', 'EMBEDDED PDV', 'UTF8String', 'RELATIVE-OID', 'TIME',
  undefined, 'SEQUENCE', 'SET', 'NumericString', 'PrintableString',
  'TeletexString', 'VideotexString', 'IA5String', 'UTCTime', 'GeneralizedTime',
  'GraphicString', 'VisibleString', 'GeneralString', 'UniversalString', 'CHARACTER STRING',
  'BMPString', 'DATE', 'TIME-OF-DAY', 'DATE-TIME', 'DURATION',
  'OID-IRI', 'RELATIVE-OID-IRI',
];

function firstByte(tag: number): number {
  let rest = tag;
  while (rest > 0xff) rest = Math.floor(rest / 256);
  return rest;
}

/** Builds a tag from its class and number. */
export function makeTag(tagClass: TagClass | 'Universal', number: number, constructed = false): number {
  const classIndex = CLASSES.indexOf(tagClass);
  if (classIndex < 0) throw new TypeError(`${String(tagClass)} is not a TagClass`);
  checkInteger('the tag number', number, 0, MAX_TAG_NUMBER);
  const bits = (classIndex << 6) | (constructed ? CONSTRUCTED : 0);
  if (number < NUMBER_MASK) return bits | number;
  // X.690 8.1.2.4: base 128, with the top bit set on every byte but the last
  let tag = bits | NUMBER_MASK;
  for (let shift = 28; shift > 0; shift -= 7) {
    if (number >>> shift > 0) tag = tag * 256 + (0x80 | ((number >>> shift) & 0x7f));
  }
  return tag * 256 + (number & 0x7f);
}

/** The class of a tag. */
export function classOf(tag: number): TagClass | 'Universal' {
  return CLASSES[firstByte(tag) >> 6] as TagClass | 'Universal';
}

/** The number of a tag within its class. */
export function numberOf(tag: number): number {
  if (tag <= 0xff) return tag & NUMBER_MASK;
  let number = 0;
  for (let rest = tag, weight = 1; rest > 0xff; rest = Math.floor(rest / 256), weight *= 128) {
    number += (rest & 0x7f) * weight;
  }
  return number;
}

/** Whether an element with this tag holds elements. */
export function isConstructed(tag: number): boolean {
  return (firstByte(tag) & CONSTRUCTED) !== 0;
}

/** The tag in its primitive form, which stands for its class and number alone. */
export function primitiveOf(tag: number): number {
  return tag <= 0xff ? tag & ~CONSTRUCTED : makeTag(classOf(tag), numberOf(tag));
}

/** The tag that an application chose, context-specific unless it names a class. */
export function customTag(number: number, tagClass: TagClass | undefined, constructed: boolean): number {
  if (tagClass !== undefined && !Object.hasOwn(TagClass, tagClass)) {
    throw new TypeError(`${String(tagClass)} is not a TagClass`);
  }
  return makeTag(tagClass ?? TagClass.ContextSpecific, number, constructed);
}

/** Throws unless `tag` is a well-formed identifier. Zero is not: it marks the end of contents. */
export function checkTag(tag: number): void {
  checkInteger('the tag', tag, 1, 2 ** 48 - 1);
  if (makeTag(classOf(tag), numberOf(tag), isConstructed(tag)) !== tag) {
    throw new RangeError(`0x${tag.toString(16)} is not a tag: build one with Asn1Tag.of()`);
  }
}

/** Orders tags by class, then number (X.680 8.6). */
export function compareTags(a: number, b: number): number {
  return (firstByte(a) >> 6) - (firstByte(b) >> 6) || numberOf(a) - numberOf(b);
}

/** Whether a tag may be read as the type `universal`: it is that tag, or an implicit one of the same form. */
export function mayStandFor(tag: number, universal: number): boolean {
  return tag === universal || (classOf(tag) !== 'Universal' && isConstructed(tag) === isConstructed(universal));
}

/** A tag as ASN.1 writes it: `INTEGER`, `[0]`, `[APPLICATION 7]`. */
export function nameOf(tag: number): string {
  const classIndex = firstByte(tag) >> 6;
  const number = numberOf(tag);
  return (classIndex === 0 && UNIVERSAL_NAMES[number]) || `[${CLASS_PREFIXES[classIndex]}${number}]`;
}

/**
 * Tags. A tag is its identifier bytes read as one big-endian number: `0x30` is SEQUENCE, `0xa0` a constructed `[0]`,
 * and `0x5f20` is `[APPLICATION 32]`.
 */
export const Asn1Tag = {
  BOOLEAN: 0x01,
  INTEGER: 0x02,
  BIT_STRING: 0x03,
  OCTET_STRING: 0x04,
  NULL: 0x05,
  OBJECT_IDENTIFIER: 0x06,
  REAL: 0x09,
  ENUMERATED: 0x0a,
  UTF8_STRING: 0x0c,
  RELATIVE_OID: 0x0d,
  NUMERIC_STRING: 0x12,
  PRINTABLE_STRING: 0x13,
  TELETEX_STRING: 0x14,
  IA5_STRING: 0x16,
  UTC_TIME: 0x17,
  GENERALIZED_TIME: 0x18,
  VISIBLE_STRING: 0x1a,
  GENERAL_STRING: 0x1b,
  UNIVERSAL_STRING: 0x1c,
  BMP_STRING: 0x1e,
  SEQUENCE: 0x30,
  SET: 0x31,
  /** The bit of a one-byte tag that makes it constructed. */
  TYPE_MASK_CONSTRUCTED: 0x20,
  /** The class bits of a one-byte tag that is context-specific. */
  TYPE_MASK_CONTEXT: 0x80,
  /** The content byte of a BOOLEAN in DER. */
  BOOLEAN_VALUE_FALSE: 0x00,
  BOOLEAN_VALUE_TRUE: 0xff,
  of: makeTag,
  classOf,
  numberOf,
  isConstructed,
  nameOf,
} as const;
