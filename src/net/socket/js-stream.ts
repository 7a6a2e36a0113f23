// Node's TLS and HTTP/2 bypass a `net.Socket` and work on its native handle, and they hang on a socket that has none.
// This is the handle that Node itself puts under them for a stream written in JavaScript.
import type { AddressInfo } from 'node:net';
import { PassThrough } from 'node:stream';
import { createSecureContext, TLSSocket } from 'node:tls';

/** The native side of the handle. A request is opaque, and a status is 0 or one of libuv's error numbers. */
export interface JSStream {
  /** Node's own reader, which `net.Socket` installs, and removes when it is destroyed. */
  onread: unknown;
  reading: boolean;
  /** Gives a copy of `chunk` to whoever reads the handle. */
  readBuffer(chunk: Buffer): void;
  emitEOF(): void;
  finishWrite(request: object, status: number): void;
  finishShutdown(request: object, status: number): void;
}

/** What Node asks of a handle. Each number that is returned is a status. */
export interface JSStreamHooks {
  /** Read by each of Node's native consumers just before it takes the handle over. */
  readonly isStreamBase: true;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  isClosing(): boolean;
  onreadstart(): number;
  onreadstop(): number;
  onwrite(request: object, chunks: Buffer[]): number;
  onshutdown(request: object): number;
  close(closed?: () => void): void;
  getpeername(out: Partial<AddressInfo>): number;
  getsockname(out: Partial<AddressInfo>): number;
}

let NativeStream: (new () => JSStream) | undefined;

/** A new handle that is served by `hooks`. */
export function createJSStream(hooks: JSStreamHooks): JSStream {
  NativeStream ??= findConstructor();
  return Object.defineProperties(new NativeStream(), Object.getOwnPropertyDescriptors(hooks));
}

/** Node does not export the class, but makes one whenever TLS is put over a plain stream. */
function findConstructor(): new () => JSStream {
  // An empty `ca` saves loading the root certificates.
  const probe = new TLSSocket(new PassThrough() as never, { secureContext: createSecureContext({ ca: [] }) });
  const handle: { _parent: { constructor: new () => JSStream } } = Reflect.get(probe, '_handle');
  probe.destroy();
  return handle._parent.constructor;
}
