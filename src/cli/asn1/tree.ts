// Shows the elements of an encoding, one a line.
import { Asn1Cursor, Asn1Tag, type Asn1Value, AsnException, ByteString } from '../../codec/index.js';
import type { Block } from './blocks.js';
import { OID_NAMES } from './oid-names.js';

/** One element, as `--json` prints it. */
interface Row {
  offset: number;
  depth: number;
  tag: string;
  headerLength: number;
  length: number;
  /** A known type's value. Integers are text, since JSON would round them. */
  value?: string;
  /** The content of any other primitive element. */
  hex?: string;
  note?: string;
}

const BYTES_PER_LINE = 32;
/** Longer integers are keys and serial numbers, which people know in hex. */
const MAX_DECIMAL_SIZE = 8;
/** Strings from a file must not move the terminal's cursor or reorder its text. */
const UNSAFE = /[\p{C}\p{Zl}\p{Zp}]/gu;

const hexOf = (bytes: Uint8Array): string => ByteString.wrap(bytes).toHexString();

function escapeUnsafe(json: string): string {
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(UNSAFE, (character) => character.split('').map(escapeUnit).join(''));
}

function describeBytes(bytes: Uint8Array): Partial<Row> {
  if (bytes.length === 0) return {};
  const isText = bytes.length > 1 && bytes.every((byte) => byte >= 0x20 && byte < 0x7f);
  return { hex: hexOf(bytes), note: isText ? JSON.stringify(ByteString.wrap(bytes).toString()) : undefined };
}

function describeValue(value: Asn1Value, cursor: Asn1Cursor): Partial<Row> {
  if (value === null) return {};
  if (value instanceof Uint8Array) return describeBytes(value);
  if (value instanceof Date) {
    // The stated fraction may be finer than a Date's.
    const fraction = /^\d{14}[.,](\d+)/.exec(ByteString.wrap(cursor.getPayload()).toString())?.[1];
    const iso = value.toISOString();
    return { value: fraction ? iso.replace(/\d+Z/, `${fraction}Z`) : iso.replace('.000', '') };
  }
  if (typeof value === 'object') {
    return { hex: hexOf(value.bytes), note: value.unusedBits > 0 ? `unused bits: ${value.unusedBits}` : undefined };
  }
  if (typeof value === 'bigint' && cursor.payloadLength > MAX_DECIMAL_SIZE) {
    return { hex: hexOf(cursor.getPayload()), note: value < 0n ? 'hex, negative' : 'hex' };
  }
  const text = Object.is(value, -0) ? '-0' : String(value);
  return { value: text, note: cursor.tag === Asn1Tag.OBJECT_IDENTIFIER ? OID_NAMES[text] : undefined };
}

function describe(cursor: Asn1Cursor): Partial<Row> {
  const { tag, isConstructed } = cursor;
  if (isConstructed && tag === Asn1Tag.OCTET_STRING) return { note: 'wraps an encoding' };
  if (tag === Asn1Tag.SEQUENCE || tag === Asn1Tag.SET || (isConstructed && Asn1Tag.classOf(tag) !== 'Universal'))
    return {};
  try {
    const value = cursor.getTagObject();
    // The pieces of a string follow, and show its bytes.
    return isConstructed && typeof value !== 'string' && !(value instanceof Date) ? {} : describeValue(value, cursor);
  } catch (error) {
    if (!(error instanceof AsnException)) throw error;
    if (isConstructed) return { note: error.reason };
    // The tree around a bad value is still sound, and finding such values is what a dump is for.
    const { hex, note } = describeBytes(cursor.getPayload());
    return { hex, note: note ? `${note}: ${error.reason}` : error.reason };
  }
}

function* walk(bytes: Uint8Array): Generator<Asn1Cursor> {
  try {
    const cursor = new Asn1Cursor(bytes);
    do yield cursor;
    while (cursor.moveNext());
  } catch (cause) {
    if (!(cause instanceof AsnException)) throw cause;
    throw new Error(`${cause.message}; check that it is ASN.1 and was copied whole`, { cause });
  }
}

function rowOf(cursor: Asn1Cursor): Row {
  const { offset, depth, tagName, payloadStartOffset, payloadLength } = cursor;
  const headerLength = payloadStartOffset - offset;
  return { offset, depth, tag: tagName, headerLength, length: payloadLength, ...describe(cursor) };
}

/** One JSON object for each element. */
export function* jsonLines(block: Block): Generator<string> {
  for (const cursor of walk(block.decode())) {
    yield escapeUnsafe(JSON.stringify({ block: block.number, label: block.label, ...rowOf(cursor) }));
  }
}

/** For each element: its offset, the length of its content, and its tag and value, indented by depth. */
export function* textLines(block: Block): Generator<string> {
  const bytes = block.decode();
  if (block.label !== undefined) yield `${block.number > 1 ? '\n' : ''}# ${block.number}: ${block.label}`;
  const width = String(bytes.length).length;
  for (const cursor of walk(bytes)) {
    const { offset, length, depth, tag, value, hex = '', note } = rowOf(cursor);
    const margin = `${String(offset).padStart(width)} ${String(length).padStart(width)}: ${'  '.repeat(depth)}`;
    const shown = tag.endsWith('String') && value !== undefined ? escapeUnsafe(JSON.stringify(value)) : value;
    const fits = hex.length <= 2 * BYTES_PER_LINE;
    yield margin + [tag, shown, fits && hex, note && `(${note})`].filter(Boolean).join(' ');
    for (let start = 0; !fits && start < hex.length; start += 2 * BYTES_PER_LINE) {
      yield ' '.repeat(margin.length + 2) + hex.slice(start, start + 2 * BYTES_PER_LINE);
    }
  }
}
