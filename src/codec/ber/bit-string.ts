import { type Bytes, bytesOf } from '../bytes/byte-sequence.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { copyOf } from '../bytes/memory.js';
import { checkInteger } from '../errors.js';
import { appendElement, type Element } from './element.js';

/** A BIT STRING: bytes, of which the low `unusedBits` of the last do not count. */
export interface BitString {
  bytes: Uint8Array;
  unusedBits: number;
}

/** X.690 11.2.2: a list of named bits has no trailing zeros. */
function pack(flags: readonly boolean[]): BitString {
  const count = flags.findLastIndex(Boolean) + 1;
  const bytes = new Uint8Array(Math.ceil(count / 8));
  for (let bit = 0; bit < count; bit++) {
    if (flags[bit]) bytes[bit >> 3] = (bytes[bit >> 3] as number) | (0x80 >> (bit & 7));
  }
  return { bytes, unusedBits: 8 * bytes.length - count };
}

function toBitString(value: BitString | Bytes | boolean[]): BitString {
  if (Array.isArray(value)) return pack(value);
  if (typeof value !== 'object' || value === null || !('unusedBits' in value)) {
    return { bytes: bytesOf(value), unusedBits: 0 };
  }
  const bytes = bytesOf(value.bytes);
  checkInteger('unusedBits', value.unusedBits, 0, bytes.length === 0 ? 0 : 7);
  return { bytes, unusedBits: value.unusedBits };
}

/** Writes a BIT STRING as it was read, or of whole bytes, or of flags. */
export function writeBitString(out: ByteStringBuilder, tag: number, value: BitString | Bytes | boolean[]): void {
  const { bytes, unusedBits } = toBitString(value);
  const start = appendElement(out, tag, 1 + bytes.length);
  out.data[start] = unusedBits;
  out.data.set(bytes, start + 1);
  // X.690 11.2.1: BER leaves the unused bits free, and DER clears them
  out.data[out.size - 1] = (out.data[out.size - 1] as number) & (0xff << unusedBits);
}

/** The number of unused bits of a primitive BIT STRING. */
export function countUnusedBits(element: Element): number {
  if (element.length === 0) throw element.malformed('a BIT STRING has no content');
  const unusedBits = element.bytes[element.start] as number;
  // X.690 8.6.2.2 and 8.6.2.3
  if (unusedBits > (element.length === 1 ? 0 : 7)) throw element.malformed('a BIT STRING has too many unused bits');
  return unusedBits;
}

/** Reads a BIT STRING, as a copy. */
export function readBitString(element: Element): BitString {
  const unusedBits = countUnusedBits(element);
  // X.690 11.2.1
  if (element.strict && (element.bytes[element.end - 1] as number) % 2 ** unusedBits !== 0) {
    throw element.malformed('DER requires the unused bits of a BIT STRING to be zero');
  }
  return { bytes: copyOf(element.bytes, element.start + 1, element.end), unusedBits };
}
