import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Address } from './address.js';
import { enlargeBuffers, isCongested } from './udp.js';

/** What a source port reports. */
export interface SourcePortEvents {
  /** A datagram from any port of the target's host. */
  message(datagram: Buffer, port: number): void;
  error(error: NodeJS.ErrnoException): void;
}

/**
 * The local port from which one flow talks to one address. It is bound twice: only a connected socket learns that
 * nothing listens at the target, and only an unconnected one hears an answer that comes from another port.
 */
export class SourcePort {
  readonly host: string;
  readonly #port: number;
  readonly #connected: Socket;
  readonly #open: Socket;
  readonly #onSent: (error: Error | null) => void;

  /** `target.host` is an IP address. Throws the system's error if there is no socket for it, or no route. */
  constructor(target: Address, events: SourcePortEvents) {
    const type = isIPv6(target.host) ? 'udp6' : 'udp4';
    // Asked for any port that may be shared, Linux hands out ports that other flows are sharing already.
    const scout = bind(type, 0, false);
    const { port } = scout.address();
    scout.close();
    this.#open = bind(type, port, true);
    try {
      this.#connected = bind(type, port, true, target);
    } catch (error) {
      this.#open.close();
      throw error;
    }
    this.host = target.host;
    this.#port = target.port;
    this.#onSent = (error) => error && events.error(error);
    // As the system spells it.
    const { address } = this.#connected.remoteAddress();
    const receive = (datagram: Buffer, from: RemoteInfo): void => {
      if (from.address === address && from.port !== 0) events.message(datagram, from.port);
    };
    for (const socket of [this.#open, this.#connected]) {
      enlargeBuffers(socket.on('message', receive).on('error', events.error));
    }
  }

  /** Sends to a port of the target's host, unless the network is behind. */
  send(datagram: Buffer, port: number): void {
    if (isCongested(this.#connected) || isCongested(this.#open)) return;
    if (port === this.#port) this.#connected.send(datagram, this.#onSent);
    else this.#open.send(datagram, port, this.host, this.#onSent);
  }

  close(): void {
    this.#open.close();
    this.#connected.close();
  }
}

/** Binds and connects within the call, so that no other flow can take the port in between. Node waits only for `lookup`. */
function bind(type: 'udp4' | 'udp6', port: number, reuseAddr: boolean, peer?: Address): Socket {
  const family = type === 'udp6' ? 6 : 4;
  const socket = createSocket({ type, reuseAddr, lookup: (address, _, found) => found(null, address, family) });
  let failure: Error | undefined;
  const fail = (error: Error): void => {
    failure = error;
  };
  socket.on('error', fail).bind({ port, exclusive: true });
  if (peer) failure ??= connect(socket, peer);
  if (failure) {
    socket.close();
    throw failure;
  }
  return socket.off('error', fail).unref();
}

function connect(socket: Socket, { host, port }: Address): Error | undefined {
  socket.connect(port, host, () => {});
  try {
    socket.remoteAddress();
    return undefined;
  } catch {
    // Node tells the reason only a tick later.
    return Object.assign(new Error(`the system has no way to send to ${host}`), { code: 'EHOSTUNREACH' });
  }
}
