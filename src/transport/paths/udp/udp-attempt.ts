import { randomBytes } from 'node:crypto';
import { isIPv4 } from 'node:net';
import type { NatMapping, PathStep, UdpOffer } from '../../../protocol/link-messages.js';
import type { MappedAddress } from '../../../protocol/stun.js';
import type { Timer } from '../../clock.js';
import { candidateAddress } from '../addresses.js';
import type { Attempt, AttemptHost } from '../path.js';
import { TOKEN_SIZE } from './carrier/packet.js';
import { UdpPath } from './carrier/udp-path.js';
import type { Gathering, UdpSurroundings } from './gathering.js';
import { Knocking, type Way } from './knocking.js';
import { PortSearch, type SearchPart } from './port-search.js';
import type { SearchGate } from './search-gate.js';
import type { UdpSocket } from './udp-network.js';

/** Plain knocks have failed after this long, on top of the round trips that they take. */
const PLAIN_MS = 1000;
/** The end whose port is harder to know opens many. */
const UNCERTAINTY: Record<NatMapping, number> = { Stable: 0, Changed: 1, Varying: 2 };

/** One end of one try at a udp path: offers its candidates, knocks at the peer's, and at last searches for a port. */
export class UdpAttempt implements Attempt {
  readonly #around: UdpSurroundings;
  readonly #gate: SearchGate;
  readonly #gathering: Gathering;
  readonly #host: AttemptHost;
  /** The service learns the token from the first offer. */
  #punch: { readonly token: Uint8Array; readonly knocking: Knocking } | undefined;
  #offered = '';
  #peer: UdpOffer | undefined;
  #peerHasOpened = false;
  #plain: Timer | 'failed' | undefined;
  #search: PortSearch | undefined;
  #closed = false;

  constructor(around: UdpSurroundings, gate: SearchGate, gathering: Gathering, host: AttemptHost) {
    this.#around = around;
    this.#gate = gate;
    this.#gathering = gathering;
    this.#host = host;
    if (host.role === 'client') this.#useToken(randomBytes(TOKEN_SIZE));
    gathering.host = { changed: () => this.#advance(), packet: (...packet) => this.#receivePacket(...packet) };
    around.clock.soon(() => this.#advance());
  }

  receive(step: PathStep): void {
    if (step.type === 'udpPortsOpen') this.#peerHasOpened = true;
    else if (step.type === 'udpOffer') {
      if (!this.#punch) this.#useToken(Buffer.from(step.value.token));
      this.#peer = step.value;
    }
    this.#advance();
  }

  close(kept?: UdpSocket): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#plain !== 'failed') this.#plain?.cancel();
    this.#punch?.knocking.stop();
    this.#search?.close(kept);
    this.#gathering.close(kept);
  }

  #useToken(token: Uint8Array): void {
    this.#punch = { token, knocking: new Knocking(this.#around.clock, this.#host.role, token) };
  }

  #advance(): void {
    const gathering = this.#gathering;
    if (this.#closed || !this.#punch || !gathering.isReady) return;
    const { failure } = gathering;
    if (failure) {
      this.close();
      this.#host.failed(failure);
      return;
    }
    const { token, knocking } = this.#punch;
    for (const to of this.#peerCandidates) {
      const socket = gathering.socketFor(to);
      if (socket) knocking.aim(socket, to);
    }
    const offer = { candidates: gathering.candidates, mapping: this.#mapping };
    if (JSON.stringify(offer) !== this.#offered) this.#host.signal({ type: 'udpOffer', value: { token, ...offer } });
    this.#offered = JSON.stringify(offer);
    if (this.#plain === 'failed') this.#beginSearch(knocking);
    else if (this.#peer?.mapping && gathering.mapping) {
      this.#plain ??= this.#around.clock.after(PLAIN_MS + 2 * gathering.rttMs, () => {
        this.#plain = 'failed';
        this.#advance();
      });
    }
  }

  /** The peer is told of it only if this end would take part in a search. */
  get #mapping(): NatMapping | undefined {
    return this.#gate.isPaused(this.#vouched) ? undefined : this.#gathering.mapping;
  }

  get #vouched(): string | undefined {
    const address = candidateAddress(this.#host.peerAddress() ?? '', false);
    // A broker that sees both ends at one address is seeing a proxy in front of itself, or their common NAT.
    return address && isIPv4(address) && address !== this.#around.settings.observedAddress() ? address : undefined;
  }

  get #peerCandidates(): MappedAddress[] {
    return (this.#peer?.candidates ?? []).flatMap((candidate) => {
      const address = candidateAddress(candidate.address, this.#around.settings.loopbackOnly);
      return address ? [{ address, port: candidate.port }] : [];
    });
  }

  #beginSearch(knocking: Knocking): void {
    const part = this.#search ? undefined : this.#searchPart();
    if (!part) return;
    this.#search = new PortSearch(this.#around, this.#gate, part, {
      begun: () => part.type === 'open' && this.#host.signal({ type: 'udpPortsOpen', value: null }),
      knock: (socket, to) => knocking.once(socket, to),
      packet: (...packet) => this.#receivePacket(...packet),
    });
  }

  #searchPart(): SearchPart | undefined {
    const [own, other, address] = [this.#mapping, this.#peer?.mapping, this.#vouched];
    // A peer whose UDP leaves by another address than its broker connection cannot be found there.
    const seen = this.#peerCandidates.find((candidate) => candidate.address === address);
    const socket = seen && this.#gathering.socketFor(seen);
    if (!own || !other || !seen || !socket) return undefined;
    const tie = own === 'Changed' && other === 'Changed';
    if (UNCERTAINTY[own] > UNCERTAINTY[other] || (tie && this.#host.role === 'service'))
      return { type: 'open', ...seen };
    const harder = UNCERTAINTY[other] > UNCERTAINTY[own] || tie;
    return harder && this.#peerHasOpened ? { type: 'knock', address: seen.address, socket } : undefined;
  }

  #receivePacket(socket: UdpSocket, bytes: Buffer, from: MappedAddress): void {
    if (this.#closed || !candidateAddress(from.address, this.#around.settings.loopbackOnly)) return;
    const way = this.#punch?.knocking.receive(socket, bytes, from);
    if (way) this.#establish(way).receive(bytes);
  }

  #establish({ socket, peer, pathToken }: Way): UdpPath {
    const { clock, settings } = this.#around;
    this.close(socket);
    const path = new UdpPath(clock, socket.connect(peer), pathToken, settings.logger);
    socket.onPacket = (bytes) => path.receive(bytes);
    this.#host.established(path);
    return path;
  }
}
