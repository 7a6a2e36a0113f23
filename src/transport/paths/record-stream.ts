import { Limits } from '../../protocol/limits.js';

/** Each record follows its length, in big-endian order. */
const PREFIX_SIZE = 3;

/** What goes before a record of `size` bytes. */
export function lengthPrefix(size: number): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_SIZE);
  prefix.writeUIntBE(size, 0, PREFIX_SIZE);
  return prefix;
}

/** Cuts a byte stream into records. Only a record that spans chunks is copied, once, into a buffer that is reused. */
export class RecordReader {
  readonly #deliver: (record: Buffer) => void;
  #prefixRead = 0;
  #size = 0;
  #filled = 0;
  #partial: Buffer | undefined;

  /** A record is valid only during the call to `deliver`. */
  constructor(deliver: (record: Buffer) => void) {
    this.#deliver = deliver;
  }

  /** Keeps no hold on `chunk`. Says where in the stream it ended; after `invalid` the reader is of no more use. */
  push(chunk: Buffer): 'between' | 'inside' | 'invalid' {
    let offset = 0;
    while (offset < chunk.length) {
      if (this.#prefixRead < PREFIX_SIZE) {
        this.#size = (this.#size << 8) | chunk.readUInt8(offset++);
        if (++this.#prefixRead === PREFIX_SIZE && (this.#size === 0 || this.#size > Limits.record)) return 'invalid';
        continue;
      }
      const end = offset + this.#size - this.#filled;
      if (this.#filled === 0 && end <= chunk.length) {
        this.#finish(chunk.subarray(offset, end));
      } else {
        this.#partial ??= Buffer.allocUnsafeSlow(Limits.record);
        this.#filled += chunk.copy(this.#partial, this.#filled, offset, Math.min(end, chunk.length));
        if (this.#filled === this.#size) this.#finish(this.#partial.subarray(0, this.#size));
      }
      offset = end;
    }
    return this.#prefixRead === 0 ? 'between' : 'inside';
  }

  #finish(record: Buffer): void {
    this.#prefixRead = 0;
    this.#size = 0;
    this.#filled = 0;
    this.#deliver(record);
  }
}
