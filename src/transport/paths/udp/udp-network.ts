import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns';
import { isIP } from 'node:net';
import type { MappedAddress } from '../../../protocol/stun.js';
import { bindAddressOf, isLoopbackHost, localAddresses, socketAddress } from '../addresses.js';
import type { DirectSettings } from '../path.js';
import type { PacketPipe } from './carrier/udp-path.js';

/** An IP version. */
export type Family = 4 | 6;

/** Node cannot forbid fragmenting, so a probe beyond Ethernet's 1,500 bytes would seem to fit when it does not. */
const MAX_PACKET = { 4: 1472, 6: 1452, loopback: 16_384 };
/** Holds what arrives while the process is busy. The system may grant less. */
const SOCKET_BUFFER = 4 * 1024 * 1024;
/** Packets that may wait in Node for an interface that takes none. Further ones count as lost. */
const MAX_QUEUED = 1024;
/** Ports of a range to try before giving up. */
const MAX_PORT_TRIES = 256;

/** A bound socket. It never throws, and does not hold the process open. */
export interface UdpSocket {
  readonly family: Family;
  readonly port: number;
  onPacket: (bytes: Buffer, from: MappedAddress) => void;
  send(bytes: Buffer, to: MappedAddress): void;
  /** Gives the socket over to one peer. */
  connect(to: MappedAddress): PacketPipe;
  /** Repeatable. */
  close(): void;
}

/** All the I/O of udp paths; tests put a simulated network in its place. No `done` runs before its call has returned. */
export interface UdpNetwork {
  /** The addresses that sockets will have. */
  addresses(): string[];
  open(family: Family, done: (socket: UdpSocket | Error) => void): void;
  resolve(host: string, family: Family, done: (address: string | undefined) => void): void;
}

/** This host's network, within an endpoint's `bindAddress` and `portRange`. */
export function systemNetwork(settings: DirectSettings): UdpNetwork {
  const address = bindAddressOf(settings);
  const [first, last] = settings.portRange ?? [0, 0];
  const count = last - first + 1;
  return {
    addresses() {
      if (address === '0.0.0.0') return localAddresses().filter((each) => !each.includes(':'));
      return address === undefined ? localAddresses() : [address];
    },
    open(family, done) {
      const start = randomInt(count);
      const bind = (tries: number): void => {
        const socket = createSocket({ type: `udp${family}`, ipv6Only: family === 6, lookup: literal }).unref();
        socket.once('error', (error: NodeJS.ErrnoException) => {
          socket.close();
          const taken = error.code === 'EADDRINUSE' || error.code === 'EACCES';
          if (taken && tries < Math.min(count, MAX_PORT_TRIES)) bind(tries + 1);
          else done(error);
        });
        const port = first + ((start + tries) % count);
        socket.bind({ address, port, exclusive: true }, () => done(new SystemSocket(socket, family)));
      };
      process.nextTick(bind, 1);
    },
    resolve: (host, family, done) => lookup(host, { family }, (error, found) => done(error ? undefined : found)),
  };
}

/** Node looks even a literal address up a tick later, by which time the socket may be connected or closed. */
function literal(address: string, _: unknown, done: (error: null, address: string, family: number) => void): void {
  done(null, address, isIP(address));
}

class SystemSocket implements UdpSocket {
  readonly family: Family;
  readonly port: number;
  onPacket: UdpSocket['onPacket'] = () => {};
  readonly #socket: Socket;
  #state: 'open' | 'connected' | 'closed' = 'open';

  constructor(socket: Socket, family: Family) {
    this.family = family;
    this.port = socket.address().port;
    this.#socket = socket;
    // Errors come from ICMP, which anyone can forge and NATs send in passing. Only silence ends a path.
    socket.removeAllListeners('error').on('error', () => {});
    socket.on('message', (bytes, from) => from.port > 0 && this.onPacket(bytes, from));
  }

  send(bytes: Buffer, { address, port }: MappedAddress): void {
    if (this.#state === 'closed' || this.#socket.getSendQueueCount() > MAX_QUEUED) return;
    if (this.#state === 'connected') this.#socket.send(bytes);
    else this.#socket.send(bytes, port, address);
  }

  connect(to: MappedAddress): PacketPipe {
    const socket = this.#socket;
    try {
      socket.setRecvBufferSize(SOCKET_BUFFER);
      socket.setSendBufferSize(SOCKET_BUFFER);
    } catch {
      // Some systems refuse a size that others cut down.
    }
    // The kernel then drops strangers' packets, and keeps the source address when the host gains another.
    socket.connect(to.port, to.address);
    if (isConnected(socket)) this.#state = 'connected';
    return {
      remoteAddress: socketAddress(to.address, to.port),
      maxPacketSize: MAX_PACKET[isLoopbackHost(to.address) ? 'loopback' : this.family],
      send: (bytes) => this.send(bytes, to),
      close: () => this.close(),
    };
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.onPacket = () => {};
    this.#socket.close();
  }
}

function isConnected(socket: Socket): boolean {
  try {
    return socket.remoteAddress().port > 0;
  } catch {
    return false;
  }
}
