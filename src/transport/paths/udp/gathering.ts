import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import type { NatMapping } from '../../../protocol/link-messages.js';
import { bindingRequest, type MappedAddress, readBindingAnswer, STUN_ID_SIZE } from '../../../protocol/stun.js';
import type { Clock, Timer } from '../../clock.js';
import { candidateAddress } from '../addresses.js';
import type { DirectSettings, IceServer } from '../path.js';
import type { Family, UdpNetwork, UdpSocket } from './udp-network.js';

/** Candidates in one offer, and taken from the peer in one attempt. Each makes us send to an address of its choice. */
export const MAX_CANDIDATES = 16;
const MAX_SERVERS = 3;
/** The waits between STUN requests. The first is shorter than RFC 8489's, since a connection waits for the answer. */
const STUN_WAITS_MS = [250, 500, 1000, 2000];

/** What the attempts of one endpoint share. */
export interface UdpSurroundings {
  readonly settings: DirectSettings;
  readonly network: UdpNetwork;
  readonly clock: Clock;
}

/** What a gathering reports to the attempt that takes it over. */
export interface GatheringHost {
  /** There is something new to offer, or a failure. */
  changed(): void;
  packet(socket: UdpSocket, bytes: Buffer, from: MappedAddress): void;
}

/** The STUN servers to ask: the user's own, or else the broker. Two destinations show how a NAT picks its ports. */
export function stunServers(settings: DirectSettings): IceServer[] {
  if (settings.loopbackOnly) return [];
  const own = settings.iceServers.filter(({ protocol }) => protocol === 'stun');
  return (own.length > 0 ? own : [...settings.brokerStun(), ...settings.brokerSecondStun()]).slice(0, MAX_SERVERS);
}

/** One socket for each IP version, and the addresses at which they may be reached. */
export class Gathering {
  readonly sockets: UdpSocket[] = [];
  host: GatheringHost | undefined;
  /** The round trip to the first STUN server that answered. */
  rttMs = 0;
  readonly #around: UdpSurroundings;
  readonly #addresses: string[];
  readonly #questions = new Map<Buffer, { askedAt: number; timer?: Timer }>();
  readonly #mapped: MappedAddress[] = [];
  #opening: number;
  #problem = 'this host has no usable address';
  #closed = false;

  constructor(around: UdpSurroundings) {
    this.#around = around;
    this.#addresses = around.network.addresses();
    // Where the system will not list its addresses, STUN may still find one.
    const families = ([4, 6] as const).filter((family) => this.#own(family).length > 0);
    if (families.length === 0) families.push(4);
    this.#opening = families.length;
    for (const family of families) around.network.open(family, (socket) => this.#opened(socket));
  }

  get isReady(): boolean {
    return this.#opening === 0;
  }

  /** Why there is no socket. */
  get failure(): string | undefined {
    return this.isReady && this.sockets.length === 0 ? this.#problem : undefined;
  }

  /** Public addresses first, so that a host with many of its own does not crowd them out. */
  get candidates(): MappedAddress[] {
    const { loopbackOnly, observedAddress } = this.#around.settings;
    const observed = candidateAddress(observedAddress() ?? '', loopbackOnly);
    const all = [...this.#mapped];
    for (const { family, port } of this.sockets) {
      // With no answer from STUN, a NAT may still have kept the port, or forward it.
      const guess = !loopbackOnly && observed && isIP(observed) === family && this.#seen(family).length === 0;
      for (const address of [...(guess ? [observed] : []), ...this.#own(family)]) all.push({ address, port });
    }
    const usable = all.filter(({ address }) => candidateAddress(address, loopbackOnly));
    return [...new Map(usable.map((each) => [keyOf(each), each])).values()].slice(0, MAX_CANDIDATES);
  }

  /** How the NAT treats the IPv4 socket, as far as the answers show. */
  get mapping(): NatMapping | undefined {
    const [first, ...others] = this.#seen(4);
    if (!first) return undefined;
    if (others.some((other) => keyOf(other) !== keyOf(first))) return 'Varying';
    return others.length > 0 || first.port === this.socketFor(first)?.port ? 'Stable' : 'Changed';
  }

  socketFor({ address }: MappedAddress): UdpSocket | undefined {
    return this.sockets.find(({ family }) => family === isIP(address));
  }

  /** Closes every socket but `kept`. */
  close(kept?: UdpSocket): void {
    this.#closed = true;
    this.host = undefined;
    for (const { timer } of this.#questions.values()) timer?.cancel();
    this.#questions.clear();
    for (const socket of this.sockets.splice(0)) if (socket !== kept) socket.close();
  }

  #own(family: Family): string[] {
    return this.#addresses.filter((address) => isIP(address) === family).slice(0, MAX_CANDIDATES / 2 - 1);
  }

  #seen(family: Family): MappedAddress[] {
    return this.#mapped.filter(({ address }) => isIP(address) === family);
  }

  #opened(socket: UdpSocket | Error): void {
    this.#opening--;
    if (socket instanceof Error) this.#problem = `cannot open a UDP port: ${socket.message}`;
    else if (this.#closed) socket.close();
    else {
      this.sockets.push(socket);
      socket.onPacket = (bytes, from) => this.#takeAnswer(bytes) || this.host?.packet(socket, bytes, from);
      for (const { host, port } of stunServers(this.#around.settings)) {
        this.#around.network.resolve(host, socket.family, (address) => {
          if (address && isIP(address) === socket.family && !this.#closed) this.#ask(socket, { address, port });
        });
      }
    }
    if (this.isReady) this.host?.changed();
  }

  #ask(socket: UdpSocket, server: MappedAddress, request = bindingRequest(randomBytes(STUN_ID_SIZE)), tries = 0): void {
    const { clock } = this.#around;
    const waitMs = STUN_WAITS_MS[tries];
    const timer = waitMs ? clock.after(waitMs, () => this.#ask(socket, server, request, tries + 1)) : undefined;
    this.#questions.set(request, { askedAt: this.#questions.get(request)?.askedAt ?? clock.now(), timer });
    socket.send(request, server);
  }

  #takeAnswer(bytes: Buffer): boolean {
    for (const [request, { askedAt, timer }] of this.#questions) {
      const mapped = readBindingAnswer(bytes, request);
      if (!mapped) continue;
      timer?.cancel();
      this.#questions.delete(request);
      this.rttMs ||= this.#around.clock.now() - askedAt;
      if (mapped.port > 0) this.#mapped.push(mapped);
      if (this.isReady) this.host?.changed();
      return true;
    }
    return false;
  }
}

/** One text for an address and its port. */
export function keyOf({ address, port }: MappedAddress): string {
  return `${address} ${port}`;
}
