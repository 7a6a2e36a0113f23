import { Queue } from '../../../queue.js';
import { RangeSet } from './range-set.js';
import { STREAM_WINDOW } from './stream-receiver.js';

/** The bytes of the stream that the peer may still lack. They are cut anew for each packet, whose size may change. */
export class StreamSender {
  readonly #chunks = new Queue<{ readonly offset: number; readonly bytes: Buffer }>();
  readonly #lost = new RangeSet();
  #written = 0;
  #sent = 0;
  #delivered = 0;

  /** Bytes that have not left even once. */
  get unsent(): number {
    return this.#written - this.#sent;
  }

  get heldBytes(): number {
    return this.#written - this.#delivered;
  }

  get canSend(): boolean {
    return this.#lost.ranges.length > 0 || this.#sent < this.#limit;
  }

  /** Whether the peer lacks bytes that have left, and that are not due to leave again. */
  get isAwaited(): boolean {
    return this.#delivered < this.#sent && this.#lost.ranges.length === 0;
  }

  write(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.#chunks.push({ offset: this.#written, bytes });
    this.#written += bytes.length;
  }

  /** The next piece, of `room` bytes at most: lost bytes first. Only while `canSend`. */
  next(room: number): { kind: 'stream'; offset: number; data: Buffer } {
    const [lost] = this.#lost.ranges;
    const offset = lost?.start ?? this.#sent;
    const end = Math.min(offset + room, lost?.end ?? this.#limit);
    if (lost) this.#lost.removeBelow(end);
    else this.#sent = end;
    return { kind: 'stream', offset, data: this.#read(offset, end) };
  }

  resend(start: number, end: number): void {
    if (end > Math.max(start, this.#delivered)) this.#lost.add(Math.max(start, this.#delivered), end);
  }

  /** The peer has the first `count` bytes. False if so many were never sent. */
  acknowledge(count: number): boolean {
    if (count > this.#sent) return false;
    if (count <= this.#delivered) return true;
    this.#delivered = count;
    this.#lost.removeBelow(count);
    while (this.#chunks.length > 0 && (this.#chunks.at(1)?.offset ?? this.#written) <= count) this.#chunks.shift();
    return true;
  }

  get #limit(): number {
    return Math.min(this.#written, this.#delivered + STREAM_WINDOW);
  }

  #read(start: number, end: number): Buffer {
    let [low, high] = [0, this.#chunks.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.#chunks.at(middle)?.offset ?? 0) <= start) low = middle;
      else high = middle - 1;
    }
    const pieces: Buffer[] = [];
    for (let chunk = this.#chunks.at(low); chunk && chunk.offset < end; chunk = this.#chunks.at(++low)) {
      pieces.push(chunk.bytes.subarray(Math.max(0, start - chunk.offset), end - chunk.offset));
    }
    return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
  }
}
