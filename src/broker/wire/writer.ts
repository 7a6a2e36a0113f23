import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';

/** Memory that frames may hold inside the socket. The rest wait outside, where control messages can pass them. */
const FRAME_ROOM = 256 * 1024;
/** Roughly what Node allocates for a write that waits. */
const WRITE_OVERHEAD = 256;
const NOTHING = Buffer.alloc(0);

/** Runs the writer's callbacks, so that one that throws ends only its own connection. */
export interface WriterOwner {
  guard(work: () => void): void;
}

/** Writes a connection's messages, all those of one turn of the event loop at once, and knows what is still unsent. */
export class Writer {
  static #corked: Writer[] = [];

  /** Memory held by unsent control messages. */
  controlBacklog = 0;
  /** `performance.now()` of the last write. */
  lastWriteAt = 0;
  /** Called when frames have left, so that there may be room for more. */
  onRoom: (() => void) | undefined;
  /** Called when control messages have left. */
  onControlSent: (() => void) | undefined;
  readonly #webSocket: WebSocket;
  readonly #socket: Duplex;
  readonly #owner: WriterOwner;
  #frameBacklog = 0;
  #batch: { control: number; frames: number; lastBuffer: ArrayBufferLike | undefined } | undefined;

  constructor(webSocket: WebSocket, socket: Duplex, owner: WriterOwner) {
    this.#owner = owner;
    this.#webSocket = webSocket;
    this.#socket = socket;
  }

  get hasRoom(): boolean {
    return this.#frameBacklog < FRAME_ROOM && this.#isOpen();
  }

  writeControl(message: Uint8Array): void {
    if (!this.#isOpen()) return;
    const size = message.length + WRITE_OVERHEAD;
    this.#batch ??= this.#startBatch();
    this.#batch.control += size;
    this.controlBacklog += size;
    this.#webSocket.send(message);
  }

  /** Call it only while `hasRoom`. */
  writeFrame(frame: Buffer): void {
    this.#batch ??= this.#startBatch();
    // A frame is a view, and keeps all of its buffer alive.
    const size = WRITE_OVERHEAD + (frame.buffer === this.#batch.lastBuffer ? 0 : frame.buffer.byteLength);
    this.#batch.lastBuffer = frame.buffer;
    this.#batch.frames += size;
    this.#frameBacklog += size;
    this.#webSocket.send(frame);
  }

  #isOpen(): boolean {
    return this.#webSocket.readyState === this.#webSocket.OPEN;
  }

  #startBatch(): { control: number; frames: number; lastBuffer: undefined } {
    this.lastWriteAt = performance.now();
    this.#socket.cork();
    if (Writer.#corked.push(this) === 1) setImmediate(Writer.#flushAll);
    return { control: 0, frames: 0, lastBuffer: undefined };
  }

  static #flushAll(): void {
    const writers = Writer.#corked;
    Writer.#corked = [];
    for (const writer of writers) writer.#flush();
  }

  #flush(): void {
    const { control = 0, frames = 0 } = this.#batch ?? {};
    this.#batch = undefined;
    if (this.#socket.writable) {
      // One callback for the whole batch.
      this.#socket.write(NOTHING, () => {
        this.controlBacklog -= control;
        this.#frameBacklog -= frames;
        if (frames > 0 && this.onRoom) this.#owner.guard(this.onRoom);
        if (control > 0 && this.onControlSent) this.#owner.guard(this.onControlSent);
      });
    }
    this.#socket.uncork();
  }
}
