import { AsyncResource } from 'node:async_hooks';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { addAbortSignal } from 'node:stream';
import type { TunnelSocket } from '../../index.js';
import { type Addresses, TunnelHandle } from './tunnel-handle.js';

const FIRST_EPHEMERAL_PORT = 49_152;
const EPHEMERAL_PORTS = 16_384;
let connections = 0;

type Callback = (error?: Error | null) => void;

/** How a socket behaves, as for `new net.Socket`. */
export interface SocketOptions {
  /** Whether it stays open for writing after the peer's end; false by default. */
  readonly allowHalfOpen?: boolean;
  /** Destroys the socket, whether it is connecting or connected. */
  readonly signal?: AbortSignal;
}

/** What `net.Socket` has besides its declared members. */
interface SocketInternals {
  _handle: object | null;
  _peername: unknown;
  _sockname: unknown;
  _unrefTimer(): void;
  _undestroy(): void;
  connecting: boolean;
}
const NetSocket = Socket as unknown as new (
  options: SocketConstructorOpts & { handle: object; manualStart: boolean },
) => Socket & SocketInternals;

/** A `net.Socket` whose handle is a tunnel. Node's own code does all but connecting, and writing without a copy. */
export class VirtualSocket extends NetSocket {
  readonly #handle: TunnelHandle;
  readonly #onread: unknown;
  #opening: AbortController | undefined;
  /** The link is shared, so without this a listener would see the `AsyncLocalStorage` of whoever opened the link. */
  #scope: AsyncResource | undefined;

  constructor({ allowHalfOpen, signal }: SocketOptions) {
    const handle = new TunnelHandle();
    super({ allowHalfOpen, handle: handle.native, manualStart: true });
    this.#handle = handle;
    this.#onread = handle.native.onread;
    // Node takes a socket that has a handle for a connected one.
    Object.defineProperty(this, 'pending', { get: () => !handle.isAttached });
    // Not before the fields above exist, since a signal that has fired destroys the socket at once.
    if (signal) addAbortSignal(signal, this);
  }

  /** Makes this the service's end of a connection to `port`. */
  accept(tunnel: TunnelSocket, port: number): void {
    this.#attach(tunnel, addressesOf(tunnel, port, ephemeralPort()));
  }

  /** Makes this the client's end of what `dial` opens. As in Node, a socket that has closed may connect again. */
  protected open(port: number, dial: (signal: AbortSignal) => Promise<TunnelSocket>): void {
    if (this.destroyed) this.#revive();
    const opening = new AbortController();
    this.#opening = opening;
    this.connecting = true;
    this._unrefTimer();
    // A tick later, so that what a listener throws is an uncaught exception, and no promise's rejection.
    dial(opening.signal).then(
      (tunnel) => process.nextTick(() => this.#opened(tunnel, port, opening.signal)),
      (error: Error) => opening.signal.aborted || this.destroy(error),
    );
  }

  override resetAndDestroy(): this {
    this.#handle.reset();
    return this.destroy();
  }

  /** Tells of the chunks that a read has left behind, for the reason that `TunnelSocket` does. */
  override read(size?: number): ReturnType<Socket['read']> {
    const chunk: unknown = super.read(size);
    if (typeof size !== 'number' && !this.readableFlowing && this.readableLength > 0) {
      process.nextTick(() => this.readable && this.readableLength > 0 && this.emit('readable'));
    }
    return chunk;
  }

  override _write(chunk: Buffer | string, encoding: BufferEncoding, callback: Callback): void {
    this.#send([bytesOf({ chunk, encoding })], callback);
  }

  override _writev(writes: { chunk: Buffer | string; encoding: BufferEncoding }[], callback: Callback): void {
    this.#send(writes.map(bytesOf), callback);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.#opening?.abort();
    this.#opening = undefined;
    super._destroy(error, callback);
  }

  #send(chunks: Buffer[], callback: Callback): void {
    const scope = this.#scope;
    if (scope && this.#handle.isAttached) {
      this._unrefTimer();
      this.#handle.write(chunks, (error) => scope.runInAsyncScope(callback, undefined, error));
      return;
    }
    if (!this.connecting) {
      callback(Object.assign(new Error('Socket is closed'), { code: 'ERR_SOCKET_CLOSED' }));
      return;
    }
    const connected = (): void => this.off('close', closed).#send(chunks, callback);
    const closed = (): void => {
      this.off('connect', connected);
      const error = new Error('Socket closed before the connection was established');
      callback(Object.assign(error, { code: 'ERR_SOCKET_CLOSED_BEFORE_CONNECTION' }));
    };
    this.once('connect', connected).once('close', closed);
  }

  #opened(tunnel: TunnelSocket, port: number, signal: AbortSignal): void {
    if (signal.aborted) {
      tunnel.resetAndDestroy();
      return;
    }
    this.#opening = undefined;
    this.connecting = false;
    this.#attach(tunnel, addressesOf(tunnel, ephemeralPort(), port));
    this._unrefTimer();
    this.emit('connect');
    this.emit('ready');
    // An end must be seen even if nobody reads.
    if (!this.isPaused()) this.read(0);
  }

  #attach(tunnel: TunnelSocket, addresses: Addresses): void {
    this._peername = this._sockname = null;
    const scope = new AsyncResource('softnet.Socket');
    this.#scope = scope;
    this.#handle.attach(tunnel, addresses, {
      receive: (chunk) => {
        this._unrefTimer();
        return scope.runInAsyncScope(this.push, this, chunk);
      },
      fail: (error, afterEnd) => {
        if (afterEnd && !this.readableEnded) this.once('end', () => this.destroy(error));
        else scope.runInAsyncScope(this.destroy, this, error);
      },
    });
  }

  #revive(): void {
    // Node replaces `write` on a socket whose peer has ended.
    Reflect.deleteProperty(this, 'write');
    this._undestroy();
    this.#handle.native.onread = this.#onread;
    this._handle = this.#handle.native;
  }
}

function bytesOf({ chunk, encoding }: { chunk: Buffer | string; encoding: BufferEncoding }): Buffer {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

/** All the connections of a link share one real port, but servers tell their clients apart by address and port. */
function ephemeralPort(): number {
  return FIRST_EPHEMERAL_PORT + (connections++ % EPHEMERAL_PORTS);
}

function addressesOf(tunnel: TunnelSocket, localPort: number, remotePort: number): Addresses {
  const { address, family } = tunnel.remoteSocketAddress;
  return {
    local: { address: family === 'IPv6' ? '::' : '0.0.0.0', family, port: localPort },
    remote: { address, family, port: remotePort },
  };
}
