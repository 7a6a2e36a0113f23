import type { Socket } from 'node:net';
import { socketAddress } from '../addresses.js';
import type { Path, PathSink, RecordParts, SocketAddress } from '../path.js';
import { lengthPrefix, RecordReader } from '../record-stream.js';

/** The size of a knock, and of its reply. */
export const TOKEN_SIZE = 16;

/** How long a closed path waits for the peer to take what was sent. */
const LINGER_MS = 500;

const JOIN_BELOW = 1024;

/** Records over a TCP connection whose knock has been answered. */
class TcpPath implements Path {
  readonly kind = 'tcp';
  readonly remoteAddress: SocketAddress;
  readonly #socket: Socket;
  readonly #reader = new RecordReader((record) => this.#sink?.record(record, false));
  #sink: PathSink | undefined;
  #closed = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.remoteAddress = socketAddress(socket.remoteAddress ?? '0.0.0.0', socket.remotePort ?? 0);
    socket.on('end', () => this.#lose());
    socket.on('close', () => this.#lose());
  }

  get backlog(): number {
    return this.#socket.writableLength;
  }

  start(sink: PathSink): void {
    if (!this.#closed) this.#sink = sink;
  }

  send(record: RecordParts): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    let size = 0;
    for (const part of record) size += part.length;
    if (socket.writableCorked === 0) {
      // A tick's first record leaves at once if it is small: it is often the only one, and someone waits for it.
      const atOnce = size < JOIN_BELOW;
      if (atOnce) socket.write(Buffer.concat([lengthPrefix(size), ...record]));
      socket.cork();
      process.nextTick(uncork, socket);
      if (atOnce) return;
    }
    socket.write(lengthPrefix(size));
    for (const part of record) socket.write(part);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#sink = undefined;
    const socket = this.#socket;
    if (socket.destroyed) return;
    // Reading goes on meanwhile: unread input would turn the close into a reset, which discards what was sent.
    socket.end();
    const linger = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.once('close', () => clearTimeout(linger));
  }

  receive(chunk: Buffer): void {
    if (this.#closed) return;
    const position = this.#reader.push(chunk);
    if (position === 'inside') this.#sink?.progress();
    else if (position === 'invalid') this.#lose();
  }

  #lose(): void {
    const sink = this.#sink;
    this.close();
    sink?.closed();
  }
}

function uncork(socket: Socket): void {
  socket.uncork();
}

/**
 * Returns the reader for all that arrives on `socket`: a token, then records. `judge` sees the token, and answers with
 * the taker of the new path, or with undefined to drop the connection. The reader keeps no hold on its chunks.
 */
export function readAfterToken(
  socket: Socket,
  judge: (token: Buffer) => ((path: Path) => void) | undefined,
): (chunk: Buffer) => void {
  const token = Buffer.alloc(TOKEN_SIZE);
  let filled = 0;
  let path: TcpPath | undefined;

  return (chunk: Buffer): void => {
    if (path) {
      path.receive(chunk);
      return;
    }
    const taken = chunk.copy(token, filled);
    filled += taken;
    if (filled < TOKEN_SIZE || socket.destroyed) return;
    const take = judge(token);
    if (!take) {
      socket.destroy();
      return;
    }
    path = new TcpPath(socket);
    take(path);
    path.receive(chunk.subarray(taken));
  };
}
