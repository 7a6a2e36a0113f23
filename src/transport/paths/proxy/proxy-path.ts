import { INITIAL_RELAY_CREDIT, RELAY_HEADER_SIZE, relayCost } from '../../../protocol/relay-frame.js';
import type { RouteEnd } from '../../../protocol/route-messages.js';
import { Queue } from '../../queue.js';
import type { Path, PathSink, RecordParts, SocketAddress } from '../path.js';

/** What a proxy path needs from the broker connection. */
export interface Relay {
  readonly brokerAddress: SocketAddress;
  /** `length` is that of the whole frame. */
  sendFrame(route: number, record: RecordParts, length: number): void;
  closeRoute(route: number, reason: RouteEnd): void;
  showAddress(route: number): void;
}

/** The path through the broker: one route, within the credit that the broker grants. */
export class ProxyPath implements Path {
  readonly kind = 'proxy';
  readonly remoteAddress: SocketAddress;
  backlog = 0;
  /** Where the broker sees the other end, once that end has called `showAddress`. It may be any kind of address. */
  peerAddress: string | undefined;
  readonly #route: number;
  readonly #relay: Relay;
  readonly #onEnd: (reason: RouteEnd) => void;
  readonly #waiting = new Queue<{ record: RecordParts; length: number }>();
  #sink: PathSink | undefined;
  #credit = INITIAL_RELAY_CREDIT;
  #open = true;

  /** `onEnd` learns why the broker or the peer ended the route, after the sink has. */
  constructor(route: number, relay: Relay, onEnd: (reason: RouteEnd) => void) {
    this.remoteAddress = relay.brokerAddress;
    this.#route = route;
    this.#relay = relay;
    this.#onEnd = onEnd;
  }

  get isOpen(): boolean {
    return this.#open;
  }

  /** Unlike other paths, this one is started twice: for the handshake, and then for the link. */
  start(sink: PathSink): void {
    this.#sink = sink;
  }

  send(record: RecordParts): void {
    if (!this.#open) return;
    let length = RELAY_HEADER_SIZE;
    for (const part of record) length += part.length;
    this.#waiting.push({ record, length });
    this.backlog += relayCost(length);
    this.#spend();
  }

  /** Lets the broker tell the other end of this route where it sees this one. An older broker does nothing. */
  showAddress(): void {
    if (this.#open) this.#relay.showAddress(this.#route);
  }

  close(reason: RouteEnd = 'Interrupted'): void {
    if (this.#shut()) this.#relay.closeRoute(this.#route, reason);
  }

  /** Closes it from outside the link that uses it, which is told. */
  discard(): void {
    if (!this.#open) return;
    this.close();
    this.#sink?.closed();
  }

  receive(record: Buffer): void {
    this.#sink?.record(record, false);
  }

  grant(amount: number): void {
    this.#credit += amount;
    this.#spend();
  }

  /** The route has ended at the other side. */
  end(reason: RouteEnd): void {
    if (!this.#shut()) return;
    this.#sink?.closed();
    this.#onEnd(reason);
  }

  #shut(): boolean {
    const wasOpen = this.#open;
    this.#open = false;
    this.#waiting.clear();
    this.backlog = 0;
    return wasOpen;
  }

  #spend(): void {
    for (let frame = this.#waiting.at(0); frame; frame = this.#waiting.at(0)) {
      const cost = relayCost(frame.length);
      if (cost > this.#credit) return;
      this.#credit -= cost;
      this.backlog -= cost;
      this.#waiting.shift();
      this.#relay.sendFrame(this.#route, frame.record, frame.length);
    }
  }
}
