import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { OverflowAsnException, wrongType } from '../errors.js';
import { closeElement, type Element, openElement } from './element.js';

/** X.660: below the first arcs 0 and 1 there are forty arcs. */
const DOTTED = /^(?:[01]\.[1-3]?\d|2\.(?:0|[1-9]\d*))(?:\.(?:0|[1-9]\d*))*$/;
const RELATIVE = /^(?:0|[1-9]\d*)(?:\.(?:0|[1-9]\d*))*$/;
/** Twice the longest arcs in use, which are UUIDs. The bound keeps reading linear. */
const ARC_LIMIT = 2n ** 256n;
/** Far beyond any identifier in use. An arc of one byte takes dozens of bytes while it is read. */
const MAX_SIZE = 65_536;

function appendArc(out: ByteStringBuilder, arc: bigint): void {
  if (arc >= ARC_LIMIT) throw new RangeError('an arc of an object identifier must fit in 256 bits');
  for (let group = Math.ceil(arc.toString(2).length / 7) - 1; group >= 0; group--) {
    out.appendByte(Number((arc >> BigInt(7 * group)) & 0x7fn) | (group > 0 ? 0x80 : 0));
  }
}

function writeArcs(out: ByteStringBuilder, tag: number, arcs: bigint[]): void {
  const start = openElement(out, tag);
  for (const arc of arcs) appendArc(out, arc);
  if (out.size - start > MAX_SIZE) throw new RangeError('an object identifier must fit in 64 KiB');
  closeElement(out, start);
}

/** Writes a RELATIVE-OID given as dotted numbers. */
export function writeRelativeOid(out: ByteStringBuilder, tag: number, oid: string): void {
  if (typeof oid !== 'string') throw wrongType('a string', oid);
  if (!RELATIVE.test(oid)) throw new RangeError(`${JSON.stringify(oid)} is not a relative identifier such as 8571.3`);
  writeArcs(out, tag, oid.split('.').map(BigInt));
}

/** Writes an OBJECT IDENTIFIER given as dotted numbers. */
export function writeObjectIdentifier(out: ByteStringBuilder, tag: number, oid: string): void {
  if (typeof oid !== 'string') throw wrongType('a string', oid);
  if (!DOTTED.test(oid)) throw new RangeError(`${JSON.stringify(oid)} is not an object identifier such as 2.5.4.3`);
  const [first = 0n, second = 0n, ...rest] = oid.split('.').map(BigInt);
  // X.690 8.19.4: the first two arcs share one number
  writeArcs(out, tag, [40n * first + second, ...rest]);
}

function readArcs(element: Element): bigint[] {
  if (element.length > MAX_SIZE)
    throw new OverflowAsnException('the identifier does not fit in 64 KiB', element.offset);
  const arcs: bigint[] = [];
  let arc = 0n;
  for (let position = element.start; position < element.end; position++) {
    const byte = element.bytes[position] as number;
    // X.690 8.19.2
    if (arc === 0n && byte === 0x80) throw element.malformed('an arc is not in its shortest form');
    arc = (arc << 7n) | BigInt(byte & 0x7f);
    if (arc >= ARC_LIMIT) throw new OverflowAsnException('an arc does not fit in 256 bits', element.offset);
    if (byte < 0x80) {
      arcs.push(arc);
      arc = 0n;
    }
  }
  if (arcs.length === 0 || arc !== 0n) throw element.malformed('an object identifier is cut short');
  return arcs;
}

/** Reads a RELATIVE-OID as dotted numbers. */
export function readRelativeOid(element: Element): string {
  return readArcs(element).join('.');
}

/** Reads an OBJECT IDENTIFIER as dotted numbers. */
export function readObjectIdentifier(element: Element): string {
  const [joined = 0n, ...rest] = readArcs(element);
  const first = joined < 80n ? joined / 40n : 2n;
  return [first, joined - 40n * first, ...rest].join('.');
}
