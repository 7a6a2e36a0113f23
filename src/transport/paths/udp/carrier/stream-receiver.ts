import { RangeSet } from './range-set.js';

/** How far beyond its first missing byte the stream may be sent. */
export const STREAM_WINDOW = 16 * 1024 * 1024;
const PAGE_SIZE = 16 * 1024;
/** A full window with one packet in four lost has fewer. */
const MAX_HOLES = 4096;

/** Puts the stream back in order. However it is cut or repeated, what waits here takes one window of memory at most. */
export class StreamReceiver {
  /** How many bytes have been handed on. */
  delivered = 0;
  readonly #deliver: (bytes: Buffer) => void;
  readonly #pages = new Map<number, Buffer>();
  readonly #waiting = new RangeSet();

  /** Bytes are valid only during the call to `deliver`. */
  constructor(deliver: (bytes: Buffer) => void) {
    this.#deliver = deliver;
  }

  get heldBytes(): number {
    return this.#pages.size * PAGE_SIZE;
  }

  /** False if there is no room for these bytes, so that their packet must count as lost. */
  take(offset: number, data: Buffer): boolean {
    const end = offset + data.length;
    if (end <= this.delivered) return true;
    if (offset <= this.delivered) {
      this.#handOn(offset === this.delivered ? data : data.subarray(this.delivered - offset));
      if (this.#pages.size > 0) this.#release();
      return true;
    }
    if (end > this.delivered + STREAM_WINDOW || this.#waiting.ranges.length >= MAX_HOLES) return false;
    for (let at = offset; at < end; ) {
      const index = Math.floor(at / PAGE_SIZE);
      const page = this.#pages.get(index) ?? Buffer.allocUnsafeSlow(PAGE_SIZE);
      this.#pages.set(index, page);
      at += data.copy(page, at % PAGE_SIZE, at - offset);
    }
    this.#waiting.add(offset, end);
    return true;
  }

  /** Hands on what no longer waits for a hole, and frees its pages. */
  #release(): void {
    this.#waiting.removeBelow(this.delivered);
    const [next] = this.#waiting.ranges;
    const end = next?.start === this.delivered ? next.end : this.delivered;
    while (this.delivered < end) {
      const at = this.delivered % PAGE_SIZE;
      const page = this.#pages.get((this.delivered - at) / PAGE_SIZE);
      if (!page) throw new Error('a page of the stream is missing');
      this.#handOn(page.subarray(at, Math.min(PAGE_SIZE, at + end - this.delivered)));
    }
    this.#waiting.removeBelow(end);
    if (this.#waiting.ranges.length === 0) this.#pages.clear();
  }

  #handOn(bytes: Buffer): void {
    const first = Math.floor(this.delivered / PAGE_SIZE);
    this.delivered += bytes.length;
    for (let index = first; (index + 1) * PAGE_SIZE <= this.delivered; index++) this.#pages.delete(index);
    this.#deliver(bytes);
  }
}
