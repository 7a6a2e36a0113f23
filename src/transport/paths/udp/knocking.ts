import { randomBytes } from 'node:crypto';
import type { MappedAddress } from '../../../protocol/stun.js';
import { Alarm, type Clock } from '../../clock.js';
import { decodePacket, encodePacket, TOKEN_SIZE } from './carrier/packet.js';
import { keyOf, MAX_CANDIDATES } from './gathering.js';
import type { UdpSocket } from './udp-network.js';

/** The first knocks are often dropped by a NAT that has not been opened from inside yet. */
const FIRST_GAP_MS = 40;
const MAX_GAP_MS = 1000;
/** Packets that one attempt replies to. */
const MAX_REPLIES = 256;

/** A way that has been shown to work in both directions. */
export interface Way {
  readonly socket: UdpSocket;
  readonly peer: MappedAddress;
  readonly pathToken: Buffer;
}

interface Target {
  readonly socket: UdpSocket;
  readonly to: MappedAddress;
  dueAt: number;
  gapMs: number;
}

/**
 * Both ends send to each other's candidates, which opens their own NATs. The client takes the way by which the first
 * answer comes. Each answer holds a new token, so the service gives a path only to an address that has heard it.
 */
export class Knocking {
  readonly #clock: Clock;
  readonly #role: 'client' | 'service';
  readonly #token: Uint8Array;
  readonly #knock: Buffer;
  readonly #alarm: Alarm;
  readonly #targets = new Map<string, Target>();
  /** The service's tokens, for each way by which it has answered. */
  readonly #answered = new Map<string, Buffer>();
  #replies = 0;

  constructor(clock: Clock, role: 'client' | 'service', token: Uint8Array) {
    this.#clock = clock;
    this.#role = role;
    this.#token = token;
    // The two ends' packets differ, so that one that comes back to its sender leads nowhere.
    this.#knock = encodePacket(token, { type: role === 'client' ? 'knock' : 'hail' });
    this.#alarm = new Alarm(clock, () => this.#repeat());
  }

  once(socket: UdpSocket, to: MappedAddress): void {
    socket.send(this.#knock, to);
  }

  /** Knocks at one of the peer's candidates, from now on. */
  aim(socket: UdpSocket, to: MappedAddress): void {
    if (this.#targets.size < MAX_CANDIDATES) this.#add(socket, to);
  }

  /** Reads a packet. At the service, the one that shows the way is the path's first. */
  receive(socket: UdpSocket, bytes: Buffer, from: MappedAddress): Way | undefined {
    const key = wayOf(socket, from);
    const given = this.#answered.get(key);
    if (given && decodePacket(given, bytes)?.type === 'numbered') return { socket, peer: from, pathToken: given };
    const packet = decodePacket(this.#token, bytes);
    if (this.#role === 'client' && packet?.type === 'answer') {
      return { socket, peer: from, pathToken: Buffer.from(packet.pathToken) };
    }
    if (packet?.type !== (this.#role === 'client' ? 'hail' : 'knock') || ++this.#replies > MAX_REPLIES)
      return undefined;
    if (this.#role === 'service') {
      const pathToken = given ?? randomBytes(TOKEN_SIZE);
      this.#answered.set(key, pathToken);
      socket.send(encodePacket(this.#token, { type: 'answer', pathToken }), from);
    } else if (this.#targets.has(key) || this.#targets.size >= 2 * MAX_CANDIDATES) this.once(socket, from);
    else this.#add(socket, from);
    return undefined;
  }

  stop(): void {
    this.#alarm.stop();
  }

  #add(socket: UdpSocket, to: MappedAddress): void {
    const key = wayOf(socket, to);
    if (!this.#targets.has(key)) this.#targets.set(key, { socket, to, dueAt: -Infinity, gapMs: FIRST_GAP_MS });
    this.#repeat();
  }

  #repeat(): void {
    const now = this.#clock.now();
    for (const target of this.#targets.values()) {
      if (now >= target.dueAt) {
        this.once(target.socket, target.to);
        target.dueAt = now + target.gapMs;
        target.gapMs = Math.min(2 * target.gapMs, MAX_GAP_MS);
      }
      this.#alarm.by(target.dueAt);
    }
  }
}

function wayOf(socket: UdpSocket, peer: MappedAddress): string {
  return `${socket.port} ${keyOf(peer)}`;
}
