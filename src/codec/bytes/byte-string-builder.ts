import { checkInteger } from '../errors.js';
import { ByteSequence, type ByteSink, type Bytes, bytesOf } from './byte-sequence.js';
import { ByteSequenceReader } from './byte-sequence-reader.js';
import { ByteString, toBigInt } from './byte-string.js';
import { putLength, sizeOfLength } from './length.js';
import { allocate, checkRange, copyBytes, copyOf, MAX_LENGTH, NO_BYTES, putNumber } from './memory.js';
import { maxUtf8Size, putUtf8 } from './utf8.js';

const DEFAULT_CAPACITY = 32;
/** Growing costs more than the bytes do, so the first step is large enough for most messages. */
const MIN_GROWN_CAPACITY = 128;

function allocateCapacity(capacity: number): Uint8Array {
  checkInteger('the capacity', capacity, 0, MAX_LENGTH);
  return capacity === 0 ? NO_BYTES : allocate(capacity);
}

/** A sequence of bytes that grows as it is appended to. */
export class ByteStringBuilder extends ByteSequence {
  /** The most bytes that `appendCompactUnsigned` writes. */
  static readonly MAX_COMPACT_SIZE = 8;

  /** Starts empty with a capacity, or with a copy of some bytes. */
  constructor(initial: number | Bytes = DEFAULT_CAPACITY) {
    super(allocateCapacity(typeof initial === 'number' ? initial : bytesOf(initial).length), 0);
    if (typeof initial !== 'number') this.appendBytes(initial);
  }

  /** How many bytes fit before the builder must grow. */
  get capacity(): number {
    return this.data.length;
  }

  /** Appends the low 8 bits. */
  appendByte(value: number): this {
    return this.appendLowBytes(value, 1);
  }

  /** Appends the low 16 bits, big-endian. */
  appendShort(value: number): this {
    return this.appendLowBytes(value, 2);
  }

  /** Appends a signed or unsigned 32-bit integer, big-endian. */
  appendInt(value: number): this {
    return this.appendBytes(ByteString.valueOfInt(value));
  }

  /** Appends a signed or unsigned 64-bit integer, big-endian. */
  appendLong(value: bigint | number): this {
    return this.appendBytes(ByteString.valueOfLong(value));
  }

  /** Appends bytes or a range of them, or the next `length` bytes of a reader. */
  appendBytes(bytes: Bytes, offset?: number, length?: number): this;
  appendBytes(reader: ByteSequenceReader, length: number): this;
  appendBytes(source: Bytes | ByteSequenceReader, offset?: number, length?: number): this {
    const bytes =
      source instanceof ByteSequenceReader
        ? source.getByteSequence(offset ?? source.remaining).view()
        : bytesOf(source, offset, length);
    this.size = copyBytes(bytes, 0, bytes.length, this.reserve(bytes.length), this.size);
    return this;
  }

  /** Appends text as UTF-8. A lone surrogate is refused. */
  appendUtf8(text: string): this {
    this.size = putUtf8(this.reserve(maxUtf8Size(text)), this.size, text);
    return this;
  }

  /** Appends what `ByteString.valueOfObject` makes of `value`. */
  appendObject(value: unknown): this {
    return this.appendBytes(ByteString.valueOfObject(value));
  }

  /** Appends the shortest BER form of a length. */
  appendBerLength(length: number): this {
    checkInteger('the length', length, 0, Number.MAX_SAFE_INTEGER);
    this.size = putLength(this.reserve(sizeOfLength(length)), this.size, length);
    return this;
  }

  /**
   * Appends a value below 2^56 in 1 to 8 bytes that sort as the values do: one leading 1 bit for each byte after the
   * first, a 0 bit, then the value.
   */
  appendCompactUnsigned(value: bigint | number): this {
    const long = toBigInt(value);
    if (long < 0n || long >= 2n ** 56n) throw new RangeError(`a compact value must be from 0 to 2^56-1, got ${long}`);
    const size = Math.ceil(long.toString(2).length / 7);
    const marker = (1n << BigInt(size)) - 2n;
    return this.appendBytes(ByteString.valueOfLong((marker << BigInt(7 * size)) | long), 8 - size);
  }

  /** A sink whose writes append to this builder. */
  asOutputStream(): ByteSink {
    return { write: (chunk: Uint8Array): unknown => this.appendBytes(chunk) };
  }

  /** Replaces the byte at `index` with the low 8 bits of `value`. */
  setByte(index: number, value: number): this {
    checkRange(index, 1, this.size);
    checkInteger('the value', value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    this.data[index] = value;
    return this;
  }

  /** Truncates, or extends with zeros. */
  setLength(length: number): this {
    checkInteger('the length', length, 0, MAX_LENGTH);
    if (length > this.size) this.reserve(length - this.size).fill(0, this.size, length);
    this.size = length;
    return this;
  }

  /** Keeps only `length` bytes from `index` (by default, all the rest), moved to the front. */
  compact(index: number, length: number = this.size - index): this {
    checkRange(index, length, this.size);
    this.data.copyWithin(0, index, index + length);
    this.size = length;
    return this;
  }

  /** Makes room for `size` more bytes. */
  ensureAdditionalCapacity(size: number): this {
    checkInteger('the size', size, 0, MAX_LENGTH - this.size);
    this.reserve(size);
    return this;
  }

  /** Shrinks the capacity to the length. */
  trimToSize(): this {
    if (this.data.length > this.size) this.data = copyOf(this.data, 0, this.size);
    return this;
  }

  /** The builder's own array, of which the first `length` bytes count. It is replaced when the capacity changes. */
  getBackingArray(): Uint8Array {
    // The spare room may hold whatever that memory was last used for.
    return this.data.fill(0, this.size);
  }

  /** Empties the builder and keeps its capacity. */
  clear(): this {
    this.size = 0;
    return this;
  }

  /** Empties the builder and, if its capacity is above `thresholdCapacity`, shrinks it to `newCapacity`. */
  clearAndTruncate(thresholdCapacity: number, newCapacity: number): this {
    checkInteger('the new capacity', newCapacity, 0, thresholdCapacity);
    if (this.data.length > thresholdCapacity) this.data = allocateCapacity(newCapacity);
    return this.clear();
  }

  /** A copy, which later changes to the builder leave alone. */
  override subSequence(start: number, size?: number): ByteString {
    return ByteString.valueOfBytes(this, start, size);
  }

  override toByteString(): ByteString {
    return ByteString.valueOfBytes(this);
  }

  /** Hands the bytes over without copying, and leaves the builder empty with no capacity. */
  toByteStringAndClear(): ByteString {
    const result = ByteString.wrap(this.view());
    this.data = NO_BYTES;
    this.size = 0;
    return result;
  }

  /** @internal Makes room for `extra` more bytes, and returns the array to write them to. */
  reserve(extra: number): Uint8Array {
    if (this.size + extra > this.data.length) this.grow(this.size + extra);
    return this.data;
  }

  private grow(needed: number): void {
    const grown = allocate(Math.max(needed, Math.min(this.data.length * 2, MAX_LENGTH), MIN_GROWN_CAPACITY));
    if (this.size > 0) copyBytes(this.data, 0, this.size, grown, 0);
    this.data = grown;
  }

  private appendLowBytes(value: number, size: number): this {
    checkInteger('the value', value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    this.size = putNumber(this.reserve(size), this.size, size, value);
    return this;
  }
}
