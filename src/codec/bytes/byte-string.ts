import { checkInteger, wrongType } from '../errors.js';
import { ByteSequence, type Bytes, bytesOf } from './byte-sequence.js';
import { copyOf, isBytes, NO_BYTES, putNumber } from './memory.js';
import { fromBase64, fromHex } from './text-forms.js';
import { maxUtf8Size, putUtf8 } from './utf8.js';

/** An immutable sequence of bytes. */
export class ByteString extends ByteSequence {
  private constructor(bytes: Uint8Array) {
    super(bytes, bytes.length);
  }

  static empty(): ByteString {
    return new ByteString(NO_BYTES);
  }

  /** Takes `bytes`, or a range of them, without copying. The caller must not change them afterwards. */
  static wrap(bytes: Uint8Array, offset?: number, length?: number): ByteString {
    return new ByteString(bytesOf(bytes, offset, length));
  }

  /** Copies `bytes`, or a range of them. */
  static valueOfBytes(bytes: Bytes, offset?: number, length?: number): ByteString {
    const range = bytesOf(bytes, offset, length);
    return new ByteString(copyOf(range, 0, range.length));
  }

  /** Parses pairs of hex digits of either case. */
  static valueOfHex(text: string): ByteString {
    return new ByteString(fromHex(text));
  }

  /** Parses standard base64; the padding is optional. */
  static valueOfBase64(text: string): ByteString {
    return new ByteString(fromBase64(text));
  }

  /** Encodes text as UTF-8. A lone surrogate is refused. */
  static valueOfUtf8(text: string): ByteString {
    const room = new Uint8Array(maxUtf8Size(text));
    return new ByteString(copyOf(room, 0, putUtf8(room, 0, text)));
  }

  /** The four big-endian bytes of a signed or unsigned 32-bit integer. */
  static valueOfInt(value: number): ByteString {
    checkInteger('an int', value, -(2 ** 31), 2 ** 32 - 1);
    const bytes = new Uint8Array(4);
    putNumber(bytes, 0, 4, value);
    return new ByteString(bytes);
  }

  /** The eight big-endian bytes of a signed or unsigned 64-bit integer. */
  static valueOfLong(value: bigint | number): ByteString {
    const long = toBigInt(value);
    if (long < -(2n ** 63n) || long >= 2n ** 64n) throw new RangeError(`a long must fit in 64 bits, got ${long}`);
    const bytes = new Uint8Array(8);
    new DataView(bytes.buffer).setBigUint64(0, long);
    return new ByteString(bytes);
  }

  /** Bytes as they are; anything else as the UTF-8 of its string form. */
  static valueOfObject(value: unknown): ByteString {
    if (value instanceof ByteSequence) return value.toByteString();
    return isBytes(value) ? ByteString.valueOfBytes(value) : ByteString.valueOfUtf8(String(value));
  }

  /** As Java's overloads choose: a number through `valueOfInt`, a bigint through `valueOfLong`, else `valueOfObject`. */
  static override valueOf(): object;
  static override valueOf(value: unknown): ByteString;
  static override valueOf(bytes: Bytes, offset: number, length: number): ByteString;
  static override valueOf(...args: [value?: unknown, offset?: number, length?: number]): object {
    const [value, offset, length] = args;
    // JavaScript itself calls it with no argument, to convert the class.
    if (args.length === 0) return ByteString;
    if (typeof value === 'number') return ByteString.valueOfInt(value);
    if (typeof value === 'bigint') return ByteString.valueOfLong(value);
    return isBytes(value) ? ByteString.valueOfBytes(value, offset, length) : ByteString.valueOfObject(value);
  }

  /** Each argument through `valueOfObject`. */
  static asArray(...values: unknown[]): ByteString[] {
    return values.map(ByteString.valueOfObject);
  }

  /** Shares the bytes: nothing is copied. */
  override subSequence(start: number, size?: number): ByteString {
    return ByteString.wrap(this.data, start, size);
  }

  override toByteString(): ByteString {
    return this;
  }

  /** The first four bytes as a signed big-endian integer. */
  toInt(): number {
    return this.intAt(0);
  }

  /** The first eight bytes as a signed big-endian integer. */
  toLong(): bigint {
    return this.longAt(0);
  }
}

/** A bigint, or a number that is exactly an integer, as a bigint. */
export function toBigInt(value: bigint | number): bigint {
  if (typeof value === 'bigint') return value;
  if (typeof value !== 'number') throw wrongType('a bigint', value);
  checkInteger('a number', value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  return BigInt(value);
}
