import { Duplex, type DuplexOptions } from 'node:stream';
import { checkNumber } from '../../protocol/checks.js';
import type { ConnectionMode } from '../../protocol/enums.js';
import { ConnectionResetSoftnetException } from '../../protocol/exceptions.js';
import { throwLater } from '../application.js';
import type { Stream } from '../link/stream.js';
import type { SocketAddress } from '../paths/path.js';
import { Timing } from '../timing.js';
import type { SocketStats } from './stats.js';
import type { TCPOptions } from './tcp-options.js';

type Callback = (error?: Error | null) => void;

/** Types the one event that a socket adds. Overloads in the class itself would hide those of `Duplex`. */
interface ModeEvents {
  on(event: 'modeChanged', listener: (mode: ConnectionMode) => void): this;
  once(event: 'modeChanged', listener: (mode: ConnectionMode) => void): this;
}
const ModalDuplex: new (options?: DuplexOptions) => ModeEvents & Duplex = Duplex;

/**
 * A TCP connection to a virtual port. It allows half-open connections. For libraries that want a real `net.Socket`,
 * `softnet/net` has one.
 *
 * `finish` means that the peer's endpoint has every byte. `destroy()` before `end()` resets the connection.
 * `error` is emitted only if it has a listener; `errored` is always set. `modeChanged(mode)` reports a new mode.
 */
export class TunnelSocket extends ModalDuplex {
  /** Always false: a socket is handed out connected. */
  readonly connecting: boolean = false;
  readonly pending: boolean = false;
  /** The idle time set with `setTimeout`. */
  timeout: number | undefined;
  readonly #stream: Stream;
  #writeCallback: Callback | undefined;
  /** The size of the write that the stream is working on, and of all before it. */
  #writeSize = 0;
  #completedBytes = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #resetting = false;
  /** How many streams are piped into it. */
  #sources = 0;
  /** While the handler that was given the socket runs: whether it will have succeeded. */
  #handler: Promise<boolean> | undefined;

  /** @internal */
  constructor(stream: Stream, options: TCPOptions) {
    // Unread bytes wait in the stream, where they count against its window.
    super({
      allowHalfOpen: true,
      readableHighWaterMark: 1,
      writableHighWaterMark: options.sendBufferSize ?? 64 * 1024,
    });
    this.#stream = stream;
    stream.onModeChanged = (mode) => process.nextTick(() => this.destroyed || this.emit('modeChanged', mode));
    // The other events wait a turn: they may come in the same record as the socket, before it has listeners.
    stream.attach({
      data: (chunk) => this.#receive(chunk),
      end: () => {
        this.#receive(null);
        // As with `net.Socket`, an end with nothing before it is reported even if nobody reads.
        setImmediate(() => this.read(0));
      },
      peerClosed: () => this.#endAfterReading(),
      fail: (error) => void setImmediate(() => this.destroy(error)),
    });
  }

  /** How the connection travels now. */
  get mode(): ConnectionMode {
    return this.#stream.path.mode;
  }

  /** The peer's address on a direct path, the broker's on the proxy. */
  get remoteSocketAddress(): SocketAddress {
    return this.#stream.path.remoteAddress;
  }

  get remoteAddress(): string {
    return this.remoteSocketAddress.address;
  }

  get remotePort(): number {
    return this.remoteSocketAddress.port;
  }

  get remoteFamily(): string {
    return this.remoteSocketAddress.family;
  }

  get bytesRead(): number {
    return this.#stream.window.received;
  }

  get bytesWritten(): number {
    return this.#completedBytes + this.writableLength;
  }

  get readyState(): 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  getStats(): SocketStats {
    const { kind, rttMs } = this.#stream.path;
    return { path: kind, rttMs, bytesSent: this.#stream.bytesSent, bytesReceived: this.bytesRead };
  }

  /** Emits `timeout` after `ms` without traffic; 0 turns that off. The socket stays open. */
  setTimeout(ms: number, listener?: () => void): this {
    this.timeout = checkNumber(ms, 'the timeout', 0, Infinity);
    clearTimeout(this.#idleTimer);
    const armed = ms > 0 && !this.destroyed;
    this.#idleTimer = armed ? setTimeout(() => this.emit('timeout'), Math.min(ms, 2 ** 31 - 1)).unref() : undefined;
    if (listener && ms > 0) this.once('timeout', listener);
    else if (listener) this.off('timeout', listener);
    return this;
  }

  /** Ends the socket, and destroys it once the peer has everything. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  /** Destroys the socket so that the peer gets `ConnectionReset`, even after `end()`. */
  resetAndDestroy(): this {
    this.#resetting = true;
    return this.destroy();
  }

  /** Does nothing: writes never wait for more. */
  setNoDelay(_noDelay?: boolean): this {
    return this;
  }

  /** Does nothing: the link watches its peer. */
  setKeepAlive(_enable?: boolean, _initialDelay?: number): this {
    return this;
  }

  /** Does nothing: the endpoint, not the socket, holds the process open. */
  ref(): this {
    return this;
  }

  /** Does nothing, like `ref`. */
  unref(): this {
    return this;
  }

  /** Empty, as for a `net.Socket` with no address of its own. */
  address(): Record<string, never> {
    return {};
  }

  /** Reading to the end leaves time for a reply, and then ends the socket. Node's default would abort it. */
  override async *[Symbol.asyncIterator](): NodeJS.AsyncIterator<Buffer> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } finally {
      if (!this.readableEnded) this.destroy();
      else if (!this.#handler) setImmediate(() => this.#endAfterLoop(this.writableLength === 0));
      else this.#endAfterHandler(this.#handler);
    }
    return undefined;
  }

  /** @internal Takes what the socket's handler returned, and gives it back. A reply may come until that has settled. */
  servedBy<Result>(result: Result): Result {
    if (!(result instanceof Promise)) return result;
    const settled = (succeeded: boolean) => (): boolean => {
      this.#handler = undefined;
      // A throw inside `for await` has destroyed the socket, just as a `break` would.
      if (!succeeded && this.destroyed) this.#stream.abort('aborted');
      return succeeded;
    };
    this.#handler = result.then(settled(true), settled(false));
    return result;
  }

  /** @internal */
  override emit(event: string | symbol, ...values: unknown[]): boolean {
    // A peer must not be able to crash this process by resetting a socket that nobody watches.
    if (event === 'error' && this.listenerCount('error') === 0) return false;
    if (event === 'pipe') this.#sources++;
    else if (event === 'unpipe') this.#sources--;
    // No `_read` follows the last chunk, so this is how the stream learns that it was taken.
    else if (event === 'end') this.#stream.read();
    return event === 'close' ? super.emit(event, this.errored !== null) : super.emit(event, ...values);
  }

  /**
   * @internal Newer Nodes return only the first chunk that waits. Some libraries read once for each `readable`, which
   * works on a real socket, where each chunk has an event of its own; here chunks arrive together.
   */
  override read(size?: number): ReturnType<Duplex['read']> {
    const chunk: unknown = super.read(size);
    if (typeof size !== 'number' && !this.readableFlowing && this.readableLength > 0) {
      process.nextTick(() => this.readable && this.readableLength > 0 && this.emit('readable'));
    }
    return chunk;
  }

  /** @internal */
  override _read(): void {
    this.#stream.read();
  }

  /** @internal */
  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    this.#send([chunk], callback);
  }

  /** @internal */
  override _writev(writes: { chunk: Buffer }[], callback: Callback): void {
    this.#send(
      writes.map((write) => write.chunk),
      callback,
    );
  }

  /** @internal */
  override _final(callback: Callback): void {
    this.#stream.end(() => process.nextTick(callback));
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    clearTimeout(this.#idleTimer);
    const whole = this.#closeStream(error);
    const written = this.#writeCallback;
    this.#writeCallback = undefined;
    const unsent = whole
      ? null
      : new ConnectionResetSoftnetException('the socket was destroyed before this write left');
    if (written) process.nextTick(written, error ?? unsent);
    callback(error);
  }

  #closeStream(error: NodeJS.ErrnoException | null): boolean {
    // After `end()` the reply is whole, whatever went wrong since; unless the application had more to say.
    if (this.writableEnded && !this.#resetting && error?.code !== 'ERR_STREAM_WRITE_AFTER_END') {
      const { writableBuffer } = this as this & { writableBuffer: { chunk: Buffer }[] };
      const queued = writableBuffer.map((write) => write.chunk);
      return this.#stream.close('ended', queued);
    }
    const calm = !error && !this.#resetting && this.writableLength === this.#writeSize && this.readableLength === 0;
    return this.#stream.close(calm ? 'left' : 'aborted');
  }

  /**
   * A handler that waits for the close would wait for ever, so it is ended once it listens for that and stays silent.
   * A listener from before the loop's end is usually just an observer, and its handler gets much longer for a reply.
   */
  #endAfterHandler(handler: Promise<boolean>): void {
    const listeners = (): number => this.listenerCount('close') + this.listenerCount('finish');
    const earlier = listeners();
    let written = this.bytesWritten;
    let silentMs = 0;
    const timer = setInterval(() => {
      const idle = listeners() > 0 && this.bytesWritten === written && this.writableLength === 0;
      silentMs = idle ? silentMs + Timing.handlerCheck : 0;
      written = this.bytesWritten;
      if (silentMs >= (listeners() > earlier ? Timing.awaitedClose : Timing.watchedClose)) this.#endAfterLoop(true);
      if (!this.writable) clearInterval(timer);
    }, Timing.handlerCheck).unref();
    void handler.then((succeeded) => {
      clearInterval(timer);
      setImmediate(() => this.#endAfterLoop(succeeded));
    });
  }

  /** Ends a socket that its reader has left open, if the reply is `whole`. One that is still being fed is left alone. */
  #endAfterLoop(whole: boolean): void {
    const fed = this.#sources > 0 || (this.writableNeedDrain && this.listenerCount('drain') > 0);
    if (!this.writable || fed) return;
    if (whole) this.end();
    else this.resetAndDestroy();
  }

  #receive(chunk: Buffer | null): boolean {
    this.#idleTimer?.refresh();
    try {
      return this.push(chunk);
    } catch (error) {
      throwLater(error);
      return true;
    }
  }

  #send(chunks: Buffer[], callback: Callback): void {
    this.#writeCallback = callback;
    for (const chunk of chunks) this.#writeSize += chunk.length;
    this.#stream.write(chunks, this.#written);
  }

  readonly #written = (): void => {
    const callback = this.#writeCallback;
    this.#writeCallback = undefined;
    this.#completedBytes += this.#writeSize;
    this.#writeSize = 0;
    this.#idleTimer?.refresh();
    try {
      callback?.();
    } catch (error) {
      throwLater(error);
    }
  };

  /** Nobody is left to write to, so the socket must not stay half-open for ever. */
  #endAfterReading(): void {
    if (this.readableEnded) setImmediate(() => this.writable && this.end());
    else this.once('end', () => setImmediate(() => this.writable && this.end()));
  }
}
