import type { Socket } from 'node:dgram';

const SOCKET_BUFFER_BYTES = 4 * 1024 * 1024;
const MIN_SOCKET_BUFFER_BYTES = 128 * 1024;
const MAX_HELD_BYTES = 512 * 1024;
const MAX_HELD_DATAGRAMS = 256;

/** Makes room for bursts on a bound socket. Linux caps the size silently; other systems refuse too large a one. */
export function enlargeBuffers(socket: Socket): void {
  for (let size = SOCKET_BUFFER_BYTES; size >= MIN_SOCKET_BUFFER_BYTES; size /= 2) {
    try {
      socket.setRecvBufferSize(size);
      socket.setSendBufferSize(size);
      return;
    } catch {}
  }
}

/** Whether the network takes datagrams more slowly than they come, so that the next should be dropped. */
export function isCongested(socket: Socket): boolean {
  return socket.getSendQueueSize() > SOCKET_BUFFER_BYTES || socket.getSendQueueCount() > 4096;
}

/** Datagrams that wait for their way to open. Those beyond the bound are dropped. */
export class HeldDatagrams {
  #datagrams: Buffer[] = [];
  #bytes = 0;

  get count(): number {
    return this.#datagrams.length;
  }

  get bytes(): number {
    return this.#bytes;
  }

  add(datagram: Buffer): void {
    if (this.#datagrams.length >= MAX_HELD_DATAGRAMS || this.#bytes + datagram.length > MAX_HELD_BYTES) return;
    this.#datagrams.push(datagram);
    this.#bytes += datagram.length;
  }

  /** Hands over all of them, in order. */
  take(): Buffer[] {
    const datagrams = this.#datagrams;
    this.#datagrams = [];
    this.#bytes = 0;
    return datagrams;
  }
}
