import type { LinkMessage } from '../../protocol/link-messages.js';
import type { Clock, Timer } from '../clock.js';
import { Queue } from '../queue.js';
import { Timing } from '../timing.js';
import { type Budget, CHANNEL_COST, Claim } from './budget.js';
import { abortError, Channel, type PathView } from './channel.js';

/** What one flow may hold for a socket that is not listening yet. */
const MAX_HELD = 1024 * 1024;
const HELD_OVERHEAD = 256;

/** What a flow needs from its link. */
export interface FlowHost {
  readonly clock: Clock;
  readonly datagramPath: PathView;
  /** For data that no window covers. */
  readonly spare: Budget;
  sendDatagram(id: number, data: Uint8Array): boolean;
  send(message: LinkMessage): unknown;
}

/** The socket's side of a flow. None of these throws. */
export interface FlowReader {
  isListening(): boolean;
  message(data: Buffer): void;
  closed(error: Error | undefined): void;
}

/** One UDP connection on a link. */
export class Flow extends Channel {
  readonly counts = { bytesSent: 0, bytesReceived: 0, datagramsSent: 0, datagramsReceived: 0, datagramsDropped: 0 };
  readonly #host: FlowHost;
  readonly #held = new Queue<Buffer>();
  #heldBytes = 0;
  readonly #claim: Claim;
  #reader: FlowReader | undefined;
  /** The peer has closed, and datagrams that it sent before may still be on their way. */
  #linger: { expected: number; timer: Timer } | undefined;
  #failure: Error | undefined;

  constructor(id: number, host: FlowHost) {
    super(id);
    this.#host = host;
    this.#claim = new Claim(host.spare);
  }

  override get path(): PathView {
    return this.#host.datagramPath;
  }

  override get isDead(): boolean {
    return this.#failure !== undefined || (this.isClosed && !this.hasUnread);
  }

  get hasUnread(): boolean {
    return this.#held.length > 0;
  }

  attach(reader: FlowReader): void {
    this.#reader = reader;
    if (this.isClosed) reader.closed(this.#failure);
  }

  send(data: Uint8Array): boolean {
    const sent = !this.isClosed && !this.#linger && this.#host.sendDatagram(this.id, data);
    if (sent) {
      this.counts.datagramsSent++;
      this.counts.bytesSent += data.length;
    } else this.counts.datagramsDropped++;
    return sent;
  }

  /** Hands held datagrams to the socket for as long as it listens. */
  deliver(): void {
    while (this.#reader?.isListening()) {
      const data = this.#held.shift();
      if (!data) return;
      this.#heldBytes -= data.length + HELD_OVERHEAD;
      this.#claim.subtract(data.length + HELD_OVERHEAD);
      if (this.isClosed && !this.hasUnread) this.#claim.release();
      this.#reader.message(data);
    }
  }

  close(): void {
    this.#held.clear();
    this.#claim.release();
    this.#tellPeer('closed');
    this.#finish(undefined);
  }

  override abort(why: 'aborted' | 'revoked'): void {
    // What a closed flow still holds is of no use either.
    if (this.isClosed) this.close();
    this.#tellPeer(why);
    this.#finish(abortError(why));
  }

  override lose(error: Error): void {
    this.#finish(this.#linger ? undefined : error);
  }

  receive(data: Buffer): void {
    this.counts.datagramsReceived++;
    this.counts.bytesReceived += data.length;
    const cost = data.length + HELD_OVERHEAD;
    if (this.#held.length === 0 && this.#reader?.isListening()) this.#reader.message(data);
    else if (this.#heldBytes + cost > MAX_HELD || !this.#claim.add(cost)) {
      this.counts.datagramsDropped++;
    } else {
      this.#held.push(data);
      this.#heldBytes += cost;
    }
    if (this.#linger && this.counts.datagramsReceived >= this.#linger.expected) this.#finish(undefined);
  }

  receiveClose({ sent, revoked, aborted }: Extract<LinkMessage, { type: 'closeFlow' }>['value']): void {
    if (revoked || aborted) this.#finish(abortError(revoked ? 'revoked' : 'aborted'));
    else if (this.counts.datagramsReceived >= sent) this.#finish(undefined);
    else {
      const wait = Timing.flowLinger + 2 * this.path.rttMs;
      this.#linger ??= { expected: sent, timer: this.#host.clock.after(wait, () => this.#finish(undefined)) };
    }
  }

  #tellPeer(why: 'closed' | 'aborted' | 'revoked'): void {
    if (this.isClosed || this.#linger) return;
    const sent = this.counts.datagramsSent;
    const aborted = why === 'aborted' || undefined;
    this.#host.send({ type: 'closeFlow', value: { id: this.id, sent, revoked: why === 'revoked', aborted } });
  }

  #finish(error: Error | undefined): void {
    if (this.isClosed) return;
    this.#linger?.timer.cancel();
    this.#failure = error;
    if (this.hasUnread) {
      this.#claim.set(this.#heldBytes + CHANNEL_COST);
      this.#claim.releaseWith(this);
    }
    this.markClosed();
    this.#reader?.closed(error);
  }
}
