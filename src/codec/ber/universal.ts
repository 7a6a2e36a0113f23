// What can be told about an element from its universal tag alone. The reader, the writer and the cursor all ask here.
import { copyOf } from '../bytes/memory.js';
import { AsnException, FormatAsnException } from '../errors.js';
import { type BitString, readBitString } from './bit-string.js';
import { Element, MAX_DEPTH, nestedTooDeep, type ValueReader, type ValueWriter } from './element.js';
import { readBigInteger } from './integer.js';
import { readObjectIdentifier, readRelativeOid } from './object-identifier.js';
import { readBoolean, readNull } from './octets.js';
import { inOnePiece } from './pieces.js';
import { readReal64 } from './real.js';
import * as strings from './strings.js';
import { Asn1Tag, classOf, isConstructed, nameOf, numberOf, primitiveOf } from './tag.js';
import { readGeneralizedTime, readUtcTime, withoutLeapSecond } from './time.js';

/** The value of an element of any type. */
export type Asn1Value = boolean | bigint | number | string | Date | null | BitString | Uint8Array;

/** How each character string type turns text into bytes and back. */
export const TEXT_TYPES: ReadonlyMap<number, { write: ValueWriter<string>; read: ValueReader<string> }> = new Map([
  [Asn1Tag.UTF8_STRING, { write: strings.writeUtf8String, read: strings.readUtf8String }],
  [Asn1Tag.NUMERIC_STRING, { write: strings.writeNumericString, read: strings.readNumericString }],
  [Asn1Tag.PRINTABLE_STRING, { write: strings.writePrintableString, read: strings.readPrintableString }],
  [Asn1Tag.TELETEX_STRING, { write: strings.writeTeletexString, read: strings.readTeletexString }],
  [Asn1Tag.IA5_STRING, { write: strings.writeIa5String, read: strings.readIa5String }],
  [Asn1Tag.VISIBLE_STRING, { write: strings.writeVisibleString, read: strings.readVisibleString }],
  [Asn1Tag.UNIVERSAL_STRING, { write: strings.writeUniversalString, read: strings.readUniversalString }],
  [Asn1Tag.BMP_STRING, { write: strings.writeBmpString, read: strings.readBmpString }],
]);

const READERS = new Map<number, ValueReader<Asn1Value>>([
  [Asn1Tag.BOOLEAN, readBoolean],
  [Asn1Tag.INTEGER, readBigInteger],
  [Asn1Tag.BIT_STRING, readBitString],
  [Asn1Tag.NULL, readNull],
  [Asn1Tag.OBJECT_IDENTIFIER, readObjectIdentifier],
  [Asn1Tag.REAL, readReal64],
  [Asn1Tag.ENUMERATED, readBigInteger],
  [Asn1Tag.RELATIVE_OID, readRelativeOid],
  [Asn1Tag.UTC_TIME, readUtcTime],
  [Asn1Tag.GENERALIZED_TIME, readGeneralizedTime],
]);

/** The numbers of EXTERNAL, EMBEDDED PDV, SEQUENCE, SET and CHARACTER STRING, which are always constructed. */
const CONTAINERS = [8, 11, 16, 17, 29];

function readerOf(type: number): ValueReader<Asn1Value> | undefined {
  return READERS.get(type) ?? TEXT_TYPES.get(type)?.read;
}

/** Whether DER allows elements under a tag. An OCTET STRING may wrap them, as in LDAP's controls, under any tag. */
export function mayHoldElements(tag: number): boolean {
  if (classOf(tag) !== 'Universal' || tag === Asn1Tag.OCTET_STRING) return true;
  return isConstructed(tag) && CONTAINERS.includes(numberOf(tag));
}

/**
 * Whether a value of the type `universal` keeps its meaning under `tag`. It does under any implicit tag and inside an
 * OCTET STRING, but under the tag of most other universal types it would be another value, or none.
 */
export function mayCarry(tag: number, universal: number): boolean {
  const type = primitiveOf(tag);
  const isInteger = (some: number): boolean => some === Asn1Tag.INTEGER || some === Asn1Tag.ENUMERATED;
  if (classOf(tag) !== 'Universal' || type === universal || type === Asn1Tag.OCTET_STRING) return true;
  return isInteger(type) && isInteger(universal);
}

/** Whether a type's content is binary numbers. Text would often pass for it, and be another value than it spells. */
export function holdsNumbers(type: number): boolean {
  const { INTEGER, ENUMERATED, OBJECT_IDENTIFIER, RELATIVE_OID } = Asn1Tag;
  return type === INTEGER || type === ENUMERATED || type === OBJECT_IDENTIFIER || type === RELATIVE_OID;
}

/** `element` as its universal type's reader takes it. Throws if the type does not allow its form. */
function contentOf(element: Element, depth: number): Element {
  const { tag } = element;
  if (classOf(tag) !== 'Universal') return element;
  if (CONTAINERS.includes(numberOf(tag))) {
    if (!isConstructed(tag)) throw element.malformed(`${nameOf(tag)} must be constructed`);
    return element;
  }
  if (numberOf(tag) === 0) throw element.malformed('an end marker stands where an element should');
  // X.690 10.2
  if (element.strict && isConstructed(tag)) throw element.malformed(`DER requires a primitive ${nameOf(tag)}`);
  return inOnePiece(element, primitiveOf(tag), depth);
}

/** The value of an element of a known universal type, which stands at `depth`; of any other, a copy of its content. */
export function readValue(element: Element, depth: number): Asn1Value {
  const content = contentOf(element, depth);
  const read = readerOf(content.tag);
  return read ? read(content) : copyOf(content.bytes, content.start, content.end);
}

/** Throws if the form or the content is not valid for the element's universal type. A value may be too large for us. */
export function checkValue(element: Element): void {
  try {
    const content = contentOf(element, 0);
    const isTime = content.tag === Asn1Tag.UTC_TIME || content.tag === Asn1Tag.GENERALIZED_TIME;
    readerOf(content.tag)?.(isTime ? withoutLeapSecond(content) : content);
  } catch (error) {
    if (error instanceof FormatAsnException || !(error instanceof AsnException)) throw error;
  }
}

/** Runs `check` on a DER element, which stands at `depth`, and on every element inside it. */
export function checkTree(element: Element, depth: number, check: (element: Element) => void): void {
  check(element);
  if (!isConstructed(element.tag)) return;
  if (depth >= MAX_DEPTH) throw nestedTooDeep(element.offset);
  for (let position = element.start, end = element.end; position < end; ) {
    element.readDer(position, end);
    position = element.end;
    checkTree(element, depth + 1, check);
  }
}

/**
 * Whether the bytes from `start` to `end` are one DER element, which would stand at `depth`. Hashes and text often look
 * like a primitive element by chance, so one counts only if it is a valid value of a known type.
 */
export function isEncoding(bytes: Uint8Array, start: number, end: number, depth: number): boolean {
  const element = new Element(bytes, 'DER');
  try {
    if (depth > MAX_DEPTH || !element.readHeader(start, end) || element.end !== end) return false;
    const { tag } = element;
    if (isConstructed(tag)) {
      if (tag !== Asn1Tag.SEQUENCE && tag !== Asn1Tag.SET && classOf(tag) === 'Universal') return false;
      checkTree(element, depth, (part) => contentOf(part, depth));
      return true;
    }
    // Nearly any bytes are a valid value of these two, so being one proves nothing.
    if (tag === Asn1Tag.TELETEX_STRING || tag === Asn1Tag.RELATIVE_OID) return false;
    return tag === Asn1Tag.OCTET_STRING || readerOf(tag)?.(element) !== undefined;
  } catch (error) {
    if (error instanceof AsnException) return false;
    throw error;
  }
}
