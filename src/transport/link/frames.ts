import { ProtocolViolation } from '../../protocol/violation.js';
import { MAX_PLAINTEXT } from './record.js';

/** A record's plaintext is a run of frames: a type, a 48-bit value, a 16-bit length, and a body of that length. */
export const FrameType = {
  /** In any record. Value: how many reliable records have arrived in order. Body: a stamp of when the last one did. */
  ack: 1,

  // In loose records.
  /** As `ack`, and a later record has arrived: send everything from there again. */
  gap: 2,
  /** Value: anything; it comes back in an `echo` on the same path. */
  probe: 3,
  echo: 4,
  /** Body: a `Signal`. */
  signal: 5,
  /** Value: the connection's id. Body: one datagram. */
  datagram: 6,

  // In reliable records.
  /** Body: part of a `LinkMessage`. Value: 1 if more of it follows, else 0. */
  message: 7,
  /** Value, here and below: the stream's id. */
  data: 8,
  /** Body: 48 bits, the total number of bytes that the receiver of this frame may send. */
  credit: 9,
  end: 10,
  /** Body: one byte, a `ResetCode`. */
  reset: 11,
} as const;

const HEADER_SIZE = 9;
const NO_BODY = Buffer.alloc(0);
/** The size of a body that is a number. */
export const NUMBER_SIZE = 6;
const numberBody = Buffer.alloc(NUMBER_SIZE);

/** The largest value of a frame, and so the largest id of a connection. */
export const MAX_FRAME_VALUE = 2 ** 48 - 1;

/** Stamps are microseconds on the sender's own clock, and wrap around after this many. */
export const STAMP_RANGE = 2 ** 48;

/** A clock reading as it travels. */
export function stampOf(now: number): number {
  return Math.floor(now * 1000) % STAMP_RANGE;
}

/** Builds the plaintext of one record after another in the same buffer. */
export class FrameWriter {
  readonly #buffer = Buffer.allocUnsafeSlow(MAX_PLAINTEXT);
  #length = 0;
  #limit = 0;
  #lastFrame = 0;

  /** Starts a record of about `size` bytes. */
  begin(size: number = MAX_PLAINTEXT): this {
    this.#length = 0;
    this.#limit = Math.min(size, MAX_PLAINTEXT);
    return this;
  }

  /** The bytes written so far. */
  get length(): number {
    return this.#length;
  }

  /** The largest body that still fits; negative when not even an empty frame does. */
  get room(): number {
    return this.#limit - this.#length - HEADER_SIZE;
  }

  add(type: number, value: number, body: Uint8Array = NO_BODY): this {
    this.#lastFrame = this.#length;
    this.#buffer[this.#length] = type;
    this.#buffer.writeUIntBE(value, this.#length + 1, 6);
    this.#length += HEADER_SIZE;
    return this.extend(body);
  }

  /** Adds a frame whose body is a 48-bit number. */
  addNumber(type: number, value: number, number: number): this {
    numberBody.writeUIntBE(number, 0, NUMBER_SIZE);
    return this.add(type, value, numberBody);
  }

  /** Adds to the body of the last frame. */
  extend(bytes: Uint8Array): this {
    this.#buffer.set(bytes, this.#length);
    this.#length += bytes.length;
    this.#buffer.writeUInt16BE(this.#length - this.#lastFrame - HEADER_SIZE, this.#lastFrame + 7);
    return this;
  }

  /** The plaintext, valid until the next `begin`. */
  finish(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }
}

/** Walks the frames of one record. */
export class FrameReader {
  type = 0;
  value = 0;
  body: Buffer = NO_BODY;
  readonly #plaintext: Buffer;
  #offset = 0;

  constructor(plaintext: Buffer) {
    this.#plaintext = plaintext;
  }

  /** Moves to the next frame; false at the end. */
  next(): boolean {
    const plaintext = this.#plaintext;
    const start = this.#offset + HEADER_SIZE;
    if (this.#offset === plaintext.length) return false;
    const end = start <= plaintext.length ? start + plaintext.readUInt16BE(start - 2) : Infinity;
    if (end > plaintext.length) throw new ProtocolViolation('a frame runs past the end of its record');
    this.type = plaintext.readUInt8(this.#offset);
    this.value = plaintext.readUIntBE(this.#offset + 1, 6);
    this.body = start === end ? NO_BODY : plaintext.subarray(start, end);
    this.#offset = end;
    return true;
  }

  /** The body as a number. */
  number(): number {
    if (this.body.length !== NUMBER_SIZE) throw new ProtocolViolation(`a malformed body in frame ${this.type}`);
    return this.body.readUIntBE(0, NUMBER_SIZE);
  }

  /** The body, for keeping: a small one is copied, so that it does not hold its whole record in memory. */
  keepBody(): Buffer {
    return this.body.length * 4 < this.#plaintext.length ? Buffer.from(this.body) : this.body;
  }
}
