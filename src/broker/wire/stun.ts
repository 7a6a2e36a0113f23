// The broker's STUN server.
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { answerBinding } from '../../protocol/stun.js';
import { isWildcard, plainAddress } from './addresses.js';

/** Answers that may wait for the network. STUN clients ask again. */
const MAX_QUEUED = 1024;
/** Fixed, so that a firewall can be opened for it; large, so that brokers on neighbouring ports do not collide. */
const SECOND_PORT_OFFSET = 10_000;
const MAX_PORT = 65_535;
/** The least time between two looks at the machine's addresses. */
const RESCAN_MS = 250;
/** A route can make a whole range local, and strangers choose where in it they connect. */
const MAX_LEARNT = 64;

/**
 * One UDP port of a listener. A NAT lets an answer in only from the address that was asked, and Node does not say which
 * one a datagram was sent to. So a listener on all addresses has a socket for each, and its wildcard socket gets only
 * the requests to an address that is not known yet.
 */
export class StunPort {
  readonly port: number;
  readonly #bound: AddressInfo;
  readonly #main: Socket;
  readonly #byAddress = new Map<string, Promise<Socket | undefined>>();
  /** Addresses that TCP connections have reached, oldest first. Those of a local route are on no interface. */
  readonly #learnt = new Set<string>();
  #scannedAt = Number.NEGATIVE_INFINITY;
  #report: (error: Error) => void = () => {};
  #closed = false;

  private constructor(bound: AddressInfo, main: Socket) {
    this.#bound = bound;
    this.#main = main;
    this.port = main.address().port;
  }

  /** Rejects if any other socket has the port. */
  static async bind(bound: AddressInfo, port: number): Promise<StunPort> {
    const alone = await bindUdp(bound.address, port, false);
    if (!isWildcard(bound)) return new StunPort(bound, alone);
    // The sockets of single addresses need one that shares its port, and that one would not have noticed a stranger.
    const free = alone.address().port;
    await once(alone.close(), 'close');
    return new StunPort(bound, await bindUdp(bound.address, free, true));
  }

  /** Starts to answer binding requests. */
  serve(report: (error: Error) => void): void {
    this.#report = report;
    this.#main.on('error', report).on('message', (request, from) => {
      if (!isWildcard(this.#bound) || performance.now() - this.#scannedAt < RESCAN_MS)
        answer(this.#main, request, from);
      else void this.#answerAtNewAddress(request, from);
    });
    if (isWildcard(this.#bound)) this.#scan();
  }

  /** Notes the local address of a TCP connection, whose endpoint will ask there next. */
  learn(localAddress: string | undefined): void {
    if (!isWildcard(this.#bound) || localAddress === undefined) return;
    const address = plainAddress(localAddress);
    if (this.#byAddress.has(address) || !this.#canServe(address)) return;
    const [oldest] = this.#learnt.add(address);
    if (oldest && this.#learnt.size > MAX_LEARNT) this.#drop(oldest);
    this.#add(address);
  }

  async close(): Promise<void> {
    this.#closed = true;
    const sockets = [this.#main, ...(await Promise.all(this.#byAddress.values()))];
    await Promise.all(sockets.map((socket) => socket && once(socket.close(), 'close')));
  }

  async #answerAtNewAddress(request: Buffer, from: RemoteInfo): Promise<void> {
    const added = this.#scan().filter((address) => isIPv4(address) === isIPv4(plainAddress(from.address)));
    const sockets = await Promise.all(added.map((address) => this.#byAddress.get(address)));
    const [socket, another] = sockets.filter((bound) => bound !== undefined);
    // With several to choose from, the client's next attempt finds the right one.
    if (another || this.#closed) return;
    if (socket) answer(socket, request, { ...from, address: plainAddress(from.address) });
    else answer(this.#main, request, from);
  }

  /** Follows the machine's addresses, and returns the new ones. */
  #scan(): string[] {
    this.#scannedAt = performance.now();
    const listed = listAddresses()?.filter((address) => this.#canServe(address));
    if (!listed || this.#closed) return [];
    const wanted = new Set([...listed, ...this.#learnt]);
    for (const address of this.#byAddress.keys()) if (!wanted.has(address)) this.#drop(address);
    const added = [...wanted].filter((address) => !this.#byAddress.has(address));
    for (const address of added) this.#add(address);
    return added;
  }

  /** No NAT stands before a link-local address. */
  #canServe(address: string): boolean {
    return isIPv4(address) || (this.#bound.family === 'IPv6' && !/^fe[89ab]/.test(address));
  }

  #add(address: string): void {
    const binding: Promise<Socket | undefined> = bindUdp(address, this.port, true).then(
      (socket) => socket.on('error', this.#report).on('message', (request, from) => answer(socket, request, from)),
      () => {
        // A new IPv6 address cannot be bound while it is checked for duplicates. The next scan tries again.
        if (this.#byAddress.get(address) === binding) this.#drop(address);
        return undefined;
      },
    );
    this.#byAddress.set(address, binding);
  }

  #drop(address: string): void {
    void this.#byAddress.get(address)?.then((socket) => socket?.close());
    this.#byAddress.delete(address);
    this.#learnt.delete(address);
  }
}

/** The port that only diagnostics use. Any free one will do if the usual one is taken, and so will none. */
export async function bindSecondStunPort(bound: AddressInfo, configuredPort: number): Promise<StunPort | undefined> {
  const usual = configuredPort + SECOND_PORT_OFFSET;
  return StunPort.bind(bound, configuredPort === 0 || usual > MAX_PORT ? 0 : usual)
    .catch(() => StunPort.bind(bound, 0))
    .catch(() => undefined);
}

async function bindUdp(address: string, port: number, reuseAddr: boolean): Promise<Socket> {
  const socket = createSocket({ type: isIPv4(address) ? 'udp4' : 'udp6', reuseAddr });
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address, port, exclusive: true });
    await listening;
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** Undefined if the system will not tell, as in some sandboxes or without a free descriptor. */
function listAddresses(): string[] | undefined {
  try {
    return Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address));
  } catch {
    return undefined;
  }
}

function answer(socket: Socket, request: Buffer, { address, port }: RemoteInfo): void {
  if (port === 0 || socket.getSendQueueCount() > MAX_QUEUED) return;
  const reply = answerBinding(request, { address: plainAddress(address), port });
  if (reply) socket.send(reply, port, address, () => {});
}
