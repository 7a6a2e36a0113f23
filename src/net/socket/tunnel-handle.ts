import type { AddressInfo } from 'node:net';
import { ConnectionResetSoftnetException, type TunnelSocket } from '../../index.js';
import { errnoOf, systemError } from './errors.js';
import { createJSStream, type JSStream, type JSStreamHooks } from './js-stream.js';

/** Writes are copied and reported as done at once while less than this waits, as in a kernel's send buffer. */
const SEND_BUFFER_BYTES = 16 * 1024;
/** A closed socket still delivers this much of what it had written, for this long. More makes the close a reset. */
const LINGER_BYTES = 256 * 1024;
const LINGER_MS = 60_000;
/** TCP takes a first write to a peer that has closed, and the goodbyes of TLS and other protocols count on that. */
const GOODBYE_BYTES = 256;

type Callback = (error?: Error | null) => void;

/** The socket above a handle. */
export interface HandleOwner {
  /** Takes bytes that no native consumer wants. False asks for a pause. */
  receive(chunk: Buffer): boolean;
  /** The connection is broken. `afterEnd`: all that the peer sent has been passed on, and awaits its reader. */
  fail(error: Error, afterEnd: boolean): void;
}

/** The two ends of a connection. */
export interface Addresses {
  readonly local: AddressInfo;
  readonly remote: AddressInfo;
}

/** Plays the kernel for one `net.Socket`: it gives a `TunnelSocket` the manners of a TCP handle. */
export class TunnelHandle {
  readonly native: JSStream = createJSStream(this.#hooks());
  #connection: { tunnel: TunnelSocket; addresses: Addresses } | undefined;
  /** Whether TLS or an HTTP parser reads the native handle. Until then, bytes skip it and the copy that it makes. */
  #takenOver = false;
  #wanted = false;
  #written = 0;
  #unheard = 0;

  get isAttached(): boolean {
    return this.#connection !== undefined;
  }

  attach(tunnel: TunnelSocket, addresses: Addresses, owner: HandleOwner): void {
    const connection = { tunnel, addresses };
    const isCurrent = (): boolean => this.#connection === connection;
    this.#connection = connection;
    this.#written = this.#unheard = 0;
    if (!this.#wanted) tunnel.pause();
    tunnel.on('data', (chunk: Buffer) => {
      if (!isCurrent()) return;
      if (this.#takenOver) this.native.readBuffer(chunk);
      else if (!owner.receive(chunk) && isCurrent()) {
        this.native.reading = false;
        this.#want(false);
      }
    });
    tunnel.on('end', () => isCurrent() && this.native.emitEOF());
    tunnel.on('error', (cause) => {
      if (isCurrent()) owner.fail(systemError('read', 'ECONNRESET', cause), tunnel.readableEnded && !this.#takenOver);
    });
  }

  /** Calls `done` once the caller may use the chunks again. */
  write(chunks: readonly Buffer[], done: Callback): void {
    const tunnel = this.#connection?.tunnel;
    let size = 0;
    for (const chunk of chunks) size += chunk.length;
    this.#written += size;
    if (!tunnel?.writable) {
      this.#unheard += size;
      done(tunnel?.errored || this.#unheard > GOODBYE_BYTES ? writeError(tunnel) : null);
    } else if (tunnel.writableLength + size < SEND_BUFFER_BYTES) {
      tunnel.write(Buffer.concat(chunks, size));
      done();
    } else {
      const written: Callback = (error) => done(error && writeError(tunnel));
      for (const [index, chunk] of chunks.entries()) {
        tunnel.write(chunk, index === chunks.length - 1 ? written : undefined);
      }
    }
  }

  /** Makes the peer see a reset. */
  reset(): void {
    this.#connection?.tunnel.resetAndDestroy();
  }

  /** As `close(2)`: the peer gets what was written and then an end, or a reset if its own bytes were left unread. */
  #close(): void {
    const tunnel = this.#connection?.tunnel;
    this.#connection = undefined;
    this.#wanted = this.native.reading = false;
    if (!tunnel || tunnel.destroyed) return;
    if (tunnel.readableLength > 0 || tunnel.writableLength > LINGER_BYTES) {
      tunnel.resetAndDestroy();
      return;
    }
    const deadline = setTimeout(() => tunnel.resetAndDestroy(), LINGER_MS).unref();
    tunnel.once('close', () => clearTimeout(deadline));
    tunnel.resume().destroySoon();
  }

  /** No kernel goes on sending after this process has gone, so the end counts only once the peer has every byte. */
  #shutDown(done: () => void): void {
    const tunnel = this.#connection?.tunnel;
    if (tunnel?.writable) tunnel.end();
    // An answer to the peer's end does not wait: for a whole round trip, a late write would be an error.
    const answersEnd = tunnel?.readableEnded && tunnel.writableLength === 0;
    if (!tunnel || tunnel.destroyed || tunnel.writableFinished || answersEnd) {
      done();
      return;
    }
    const settle = (): void => {
      tunnel.off('finish', settle).off('close', settle);
      done();
    };
    tunnel.on('finish', settle).on('close', settle);
  }

  #want(wanted: boolean): number {
    this.#wanted = wanted;
    if (wanted) this.#connection?.tunnel.resume();
    else this.#connection?.tunnel.pause();
    return 0;
  }

  #tell(end: keyof Addresses, out: Partial<AddressInfo>): number {
    Object.assign(out, this.#connection?.addresses[end]);
    return this.#connection ? 0 : statusOf('ENOTCONN');
  }

  /** Native code expects every request to be finished later, never from inside its own call. */
  #hooks(): JSStreamHooks {
    const self = this;
    // `net.Socket` asks for the count once more as it closes the handle.
    let bytesRead = 0;
    return {
      get isStreamBase(): true {
        self.#takenOver = true;
        return true;
      },
      get bytesRead(): number {
        bytesRead = self.#connection?.tunnel.bytesRead ?? bytesRead;
        return bytesRead;
      },
      get bytesWritten(): number {
        return self.#written;
      },
      isClosing: () => !this.#connection,
      onreadstart: () => this.#want(true),
      onreadstop: () => this.#want(false),
      onwrite: (request, chunks) => {
        this.write(chunks, (error) => {
          const status = error ? statusOf((error as NodeJS.ErrnoException).code) : 0;
          setImmediate(() => this.native.finishWrite(request, status));
        });
        return 0;
      },
      onshutdown: (request) => {
        const later = this.#takenOver ? setImmediate : process.nextTick;
        this.#shutDown(() => later(() => this.native.finishShutdown(request, 0)));
        return 0;
      },
      close: (closed) => {
        this.#close();
        if (closed) setImmediate(closed);
      },
      getpeername: (out) => this.#tell('remote', out),
      getsockname: (out) => this.#tell('local', out),
    };
  }
}

function writeError(tunnel: TunnelSocket | undefined): Error {
  if (tunnel?.errored) return systemError('write', 'ECONNRESET', tunnel.errored);
  return systemError('write', 'EPIPE', new ConnectionResetSoftnetException('the connection is closed'));
}

function statusOf(code = 'EPIPE'): number {
  return errnoOf(code) ?? -1;
}
