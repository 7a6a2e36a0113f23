import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TunnelSocket } from '../../index.js';

/** What `splice` needs of a local socket, whether dialled or accepted. See `pump` for the high-water mark. */
export const LOCAL_SOCKET_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
  highWaterMark: 1,
} as const;

/** The most that libuv reads at once. */
const FULL_READ_BYTES = 64 * 1024;

/** How long data that was ended cleanly may take to leave, once the opposite direction has failed. */
const TAIL_GRACE_MS = 10_000;

type Side = Duplex & { resetAndDestroy(): unknown };

/** Joins two sockets. Each direction ends on its own, and an abort of either socket resets the other. */
export function splice(local: Socket, tunnel: TunnelSocket): void {
  pump(local, tunnel);
  tunnel.pipe(local);
  passOnAbort(local, tunnel);
  passOnAbort(tunnel, local);
}

/** Aborts a connection, so that its peer sees an error and not an end. */
export function reset(socket: Side): void {
  if (socket.destroyed) return;
  // libuv refuses a reset while its shutdown call is pending, and Node then leaks the descriptor.
  const shuttingDown = socket.writableEnded && socket.writableLength === 0 && !socket.writableFinished;
  // A Unix socket has no reset to send.
  const isUnix = socket instanceof Socket && socket.localPort === undefined;
  if (shuttingDown || isUnix) socket.destroy();
  else socket.resetAndDestroy();
}

/**
 * Like `local.pipe(tunnel)`, which would turn some aborts into clean ends: when the last data and an RST arrive
 * together, libuv takes the short read and the hang-up for EOF, and never reads the error. It does so only if the
 * socket is still reading after that read. A high-water mark of 1 stops it, and we go on in the next loop phase.
 */
function pump(local: Socket, tunnel: TunnelSocket): void {
  const forward = (): void => {
    while (!tunnel.writableNeedDrain) {
      const chunk: Buffer | null = local.read();
      if (chunk === null) return;
      if (!tunnel.writable) {
        // The far side has closed for good, and TCP answers further data with a reset.
        local.off('readable', forwardSoon).pause();
        resetAfterTail(local);
        return;
      }
      tunnel.write(chunk);
    }
  };
  const forwardSoon = (): void => {
    if (local.readableLength >= FULL_READ_BYTES) forward();
    else setImmediate(forward);
  };
  local.on('readable', forwardSoon);
  tunnel.on('drain', forwardSoon).once('close', forwardSoon);
  // A peer that closed without a word may have ended before the tunnel was there.
  if (local.readableEnded) tunnel.end();
  else local.on('end', () => tunnel.end());
}

function passOnAbort(from: Side, to: Side): void {
  // 'close' follows every error, and tells the rest.
  from.on('error', () => {});
  const onClose = (): void => {
    if (to.destroyed || (from.readableEnded && from.writableFinished)) return;
    if (from.readableEnded) resetAfterTail(to);
    else reset(to);
  };
  if (from.closed) onClose();
  else from.once('close', onClose);
}

function resetAfterTail(socket: Side): void {
  if (socket.writableFinished || socket.destroyed) {
    reset(socket);
    return;
  }
  const deadline = setTimeout(() => reset(socket), TAIL_GRACE_MS);
  socket.once('finish', () => reset(socket));
  socket.once('close', () => clearTimeout(deadline));
}
