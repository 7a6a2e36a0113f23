import type { MappedAddress } from '../../../protocol/stun.js';
import { Alarm } from '../../clock.js';
import type { UdpSurroundings } from './gathering.js';
import type { SearchGate } from './search-gate.js';
import type { UdpSocket } from './udp-network.js';

/** With so many ports open among 64,512, one knock in 250 finds one. */
const OPEN_PORTS = 256;
/** With the plain knocks that go on meanwhile, these stay within 200 a second and 2,000 in all. */
const KNOCKS_PER_TICK = 4;
const TICK_MS = 22;
const MAX_KNOCKS = 1900;
const FIRST_PORT = 1024;

/** One end's part in a search. The address is always the one at which the broker sees the peer. */
export type SearchPart =
  /** Behind a NAT that picks a port for each destination: open many towards the peer's one. */
  | { readonly type: 'open'; readonly address: string; readonly port: number }
  /** Behind one that keeps its port: knock at random until one of those is found. */
  | { readonly type: 'knock'; readonly address: string; readonly socket: UdpSocket };

/** What a search needs from its attempt. */
export interface SearchHost {
  /** It was this search's turn. */
  begun(): void;
  knock(socket: UdpSocket, to: MappedAddress): void;
  packet(socket: UdpSocket, bytes: Buffer, from: MappedAddress): void;
}

/** Gets through a NAT whose public port cannot be known, by the birthday paradox. */
export class PortSearch {
  readonly #around: UdpSurroundings;
  readonly #gate: SearchGate;
  readonly #part: SearchPart;
  readonly #host: SearchHost;
  readonly #alarm: Alarm;
  readonly #sockets: UdpSocket[] = [];
  #state: 'queued' | 'running' | 'closed' = 'queued';
  #left: number;

  constructor(around: UdpSurroundings, gate: SearchGate, part: SearchPart, host: SearchHost) {
    this.#around = around;
    this.#gate = gate;
    this.#part = part;
    this.#host = host;
    // Half of a port range is left to the endpoint's other links.
    const [first, last] = around.settings.portRange ?? [0, Infinity];
    this.#left = part.type === 'knock' ? MAX_KNOCKS : Math.min(OPEN_PORTS, Math.floor((last - first) / 2));
    this.#alarm = new Alarm(around.clock, () => this.#tick());
    this.#alarm.by(around.clock.now());
  }

  /** Closes every socket but `found`, the one on which a path was made. */
  close(found?: UdpSocket): void {
    if (this.#state === 'running') this.#gate.leave(this.#part.address, found !== undefined);
    this.#state = 'closed';
    this.#alarm.stop();
    for (const socket of this.#sockets.splice(0)) if (socket !== found) socket.close();
  }

  #tick(): void {
    const part = this.#part;
    if (this.#left > 0) this.#alarm.by(this.#around.clock.now() + TICK_MS);
    if (this.#state === 'queued') {
      if (!this.#gate.enter(part.address)) return;
      this.#state = 'running';
      this.#host.begun();
    }
    for (let count = 0; count < KNOCKS_PER_TICK && this.#left > 0; count++, this.#left--) {
      if (part.type === 'open') this.#around.network.open(4, (socket) => this.#opened(socket, part));
      else {
        const port = FIRST_PORT + Math.floor(Math.random() * (65_536 - FIRST_PORT));
        this.#host.knock(part.socket, { address: part.address, port });
      }
    }
  }

  #opened(socket: UdpSocket | Error, to: MappedAddress): void {
    if (socket instanceof Error) this.#left = 0;
    else if (this.#state === 'closed') socket.close();
    else {
      this.#sockets.push(socket);
      socket.onPacket = (bytes, from) => this.#host.packet(socket, bytes, from);
      this.#host.knock(socket, to);
    }
  }
}
