import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, isIP } from 'node:net';
import { Feature } from '../../../protocol/link-messages.js';
import { messageOf } from '../../../protocol/violation.js';
import { bindAddressOf, candidateAddress } from '../addresses.js';
import type { AttemptHost, DirectSettings, Path } from '../path.js';
import { Dial, type Tokens } from './tcp-dial.js';
import { listen } from './tcp-listener.js';

/** Meetings of one endpoint at a time. Each has one socket. */
const MAX_MEETINGS = 16;

/** A dial is refused if it reaches a host that has not begun its own, so it is repeated, this often and this far apart. */
const MAX_DIALS = 8;
const REDIAL_MS = [100, 400] as const;
const DIAL_MS = 8000;

/** NATs leave the ports below this one to servers, which a peer that shares their address must not make us dial. */
const LOWEST_PORT = 1024;

/** Decides which attempts of one endpoint may dial from both ends. */
export class Meetings {
  readonly #settings: DirectSettings;
  readonly #current = new Set<Meeting>();

  constructor(settings: DirectSettings) {
    this.#settings = settings;
  }

  /** Undefined where a meeting is not allowed, or cannot succeed. */
  begin(host: AttemptHost, tokens: Tokens, arrived: (path: Path) => void): Meeting | undefined {
    const address = this.addressFor(host);
    if (!address || this.#current.size >= MAX_MEETINGS) return undefined;
    const meeting: Meeting = new Meeting(this.#settings, host, address, tokens, {
      arrived,
      closed: () => this.#current.delete(meeting),
    });
    this.#current.add(meeting);
    return meeting;
  }

  /** What a meeting would dial, if anything: only the broker's word, so a peer cannot aim this end at its own network. */
  addressFor(host: AttemptHost): string | undefined {
    if (!(host.features & Feature.tcpBothEnds) || this.#settings.loopbackOnly) return undefined;
    const peer = candidateAddress(host.peerAddress() ?? '', false);
    const own = candidateAddress(this.#settings.observedAddress() ?? '', false);
    // One address for both is that of our own router, or of a reverse proxy that hides everybody from the broker.
    if (!peer || !own || peer === own) return undefined;
    return [own, bindAddressOf(this.#settings) ?? own].every((each) => isIP(each) === isIP(peer)) ? peer : undefined;
  }
}

interface MeetingOwner {
  arrived(path: Path): void;
  closed(): void;
}

/**
 * One end of a connection that both ends dial at once (RFC 9293, section 3.5): each one's SYN opens its own NAT or
 * firewall to the other's. It says nothing of a failure, since the peer has chosen the port.
 */
export class Meeting {
  readonly #settings: DirectSettings;
  readonly #host: AttemptHost;
  readonly #address: string;
  readonly #tokens: Tokens;
  readonly #owner: MeetingOwner;
  readonly #closed = new AbortController();
  #localPort: number | undefined;
  #peerPort: number | undefined;
  #dial: Dial | undefined;
  #dials = 0;
  #pause: NodeJS.Timeout | undefined;

  constructor(settings: DirectSettings, host: AttemptHost, address: string, tokens: Tokens, owner: MeetingOwner) {
    this.#settings = settings;
    this.#host = host;
    this.#address = address;
    this.#tokens = tokens;
    this.#owner = owner;
    this.#announce().catch((error: unknown) => {
      settings.logger.debug({ error: messageOf(error) }, 'cannot dial tcp from both ends');
    });
  }

  /** The peer dials from this public port. Only the first word counts. */
  meetAt(port: number): void {
    if (this.#peerPort !== undefined || port < LOWEST_PORT) return;
    this.#peerPort = port;
    this.#dialPeer();
  }

  /** Repeatable. A path that has arrived lives on. */
  close(): void {
    this.#closed.abort();
    this.#dial?.cancel();
    clearTimeout(this.#pause);
    this.#owner.closed();
  }

  async #announce(): Promise<void> {
    const { signal } = this.#closed;
    // Node cannot bind a socket before it connects, so a listener finds a free port and gives it up again.
    const server = await listen(this.#settings, (socket) => socket.destroy());
    const localPort = (server.address() as AddressInfo).port;
    await once(server.close(), 'close');
    if (signal.aborted) return;
    const port = await this.#settings.publicTcpPort(bindAddressOf(this.#settings), localPort, signal);
    if (signal.aborted) return;
    this.#localPort = localPort;
    this.#dialPeer();
    this.#host.signal({ type: 'tcpMeet', value: { port } });
  }

  #dialPeer(): void {
    const [localPort, port] = [this.#localPort, this.#peerPort];
    if (localPort === undefined || port === undefined || this.#closed.signal.aborted) return;
    const ends = { host: this.#address, port, localAddress: bindAddressOf(this.#settings), localPort };
    this.#dial = new Dial(ends, this.#host.role, this.#tokens, DIAL_MS, (outcome) => {
      if (typeof outcome !== 'string') this.#owner.arrived(outcome);
      // At random, so that two ends which refuse each other do not do so in step for ever.
      else if (++this.#dials < MAX_DIALS) this.#pause = setTimeout(() => this.#dialPeer(), randomInt(...REDIAL_MS));
    });
  }
}
