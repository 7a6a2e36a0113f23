import { Queue } from '../../../queue.js';
import { RangeSet } from './range-set.js';
import { STREAM_WINDOW } from './stream-receiver.js';

/**
 * Smaller pieces are copied into pages of this size. Kept as they come, each would cost an object and pin a slab of
 * Node's pool, so a peer that asks for many small answers and takes none could hold far more than `heldBytes`.
 */
const PAGE_SIZE = 4096;

/** The bytes of the stream that the peer may still lack. They are cut anew for each packet, whose size may change. */
export class StreamSender {
  readonly #chunks = new Queue<{ readonly offset: number; bytes: Buffer }>();
  readonly #lost = new RangeSet();
  #page: Buffer | undefined;
  #pageUsed = 0;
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
    if (bytes.length < PAGE_SIZE) {
      for (let at = 0; at < bytes.length; ) at += this.#copy(bytes, at);
      return;
    }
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

  /** Appends as much of `bytes`, from `at` on, as the page has room for. */
  #copy(bytes: Buffer, at: number): number {
    if (this.#chunks.length === 0) this.#pageUsed = 0;
    if (!this.#page || this.#pageUsed === PAGE_SIZE) {
      this.#page = Buffer.allocUnsafeSlow(PAGE_SIZE);
      this.#pageUsed = 0;
    }
    const [page, start] = [this.#page, this.#pageUsed];
    const size = bytes.copy(page, start, at);
    const last = this.#chunks.at(this.#chunks.length - 1);
    if (last?.bytes.buffer === page.buffer) last.bytes = page.subarray(start - last.bytes.length, start + size);
    else this.#chunks.push({ offset: this.#written, bytes: page.subarray(start, start + size) });
    this.#pageUsed += size;
    this.#written += size;
    return size;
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
