const NONE: readonly Buffer[] = [];

/** The write that a stream is working on. Its chunks stay the application's until it is told that they are done. */
export class WriteQueue {
  /** Bytes that wait. */
  length = 0;
  /** Bytes that were taken, since the stream began. */
  sent = 0;
  #chunks = NONE;
  #index = 0;
  #offset = 0;
  #done: (() => void) | undefined;

  put(chunks: readonly Buffer[], done: (() => void) | undefined): void {
    this.#chunks = chunks;
    this.#index = 0;
    this.#offset = 0;
    this.#done = done;
    this.length = 0;
    for (const chunk of chunks) this.length += chunk.length;
  }

  /** Up to `max` of the next bytes. */
  take(max: number): Buffer {
    const chunk = this.#chunks[this.#index] ?? Buffer.alloc(0);
    const size = Math.min(max, chunk.length - this.#offset);
    const piece = size === chunk.length ? chunk : chunk.subarray(this.#offset, this.#offset + size);
    this.#offset += size;
    if (this.#offset === chunk.length) {
      this.#index++;
      this.#offset = 0;
    }
    this.length -= size;
    this.sent += size;
    return piece;
  }

  /** Tells the writer that its chunks are done with. It may `put` the next ones before this returns. */
  complete(): void {
    const done = this.#done;
    this.drop();
    done?.();
  }

  drop(): void {
    this.put(NONE, undefined);
  }

  /** Goes on with a copy of what waits, followed by `more`, since the writer is about to get its chunks back. */
  keepCopy(more: readonly Buffer[]): void {
    const rest = this.#chunks.slice(this.#index).map((chunk, index) => chunk.subarray(index === 0 ? this.#offset : 0));
    this.put([Buffer.concat([...rest, ...more])], undefined);
  }
}
