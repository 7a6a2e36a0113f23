import { ProtocolViolation } from '../../protocol/violation.js';
import { type Budget, CHANNEL_COST, Claim } from './budget.js';

const KiB = 1024;
const MiB = 1024 * KiB;
/** The largest window of one stream. */
export const MAX_STREAM_WINDOW = 16 * MiB;
/** However short memory is, a stream that is read keeps moving, and does not wait for those that are not. */
const MIN_WINDOW = 4 * KiB;

/** What all the streams of one link may add to their first windows. */
export class WindowBudget {
  #free = 32 * MiB;

  /** A new stream's window: generous on a quiet link, small among thousands. */
  static first(openStreams: number): number {
    return Math.floor(Math.min(256 * KiB, Math.max(8 * KiB, (4 * MiB) / (openStreams + 1))));
  }

  /** Up to `wanted` bytes, but never more than half of what is left, so that later streams can grow too. */
  take(wanted: number): number {
    const taken = Math.min(wanted, Math.floor(this.#free / 2));
    this.#free -= taken;
    return taken;
  }

  give(bytes: number): void {
    this.#free += bytes;
  }
}

/**
 * The credit that one stream grants. It follows the reader, and grows while the window alone holds the stream back.
 * All of it is claimed from the memory budget beforehand, so a peer is held back and never has to be cut off.
 */
export class ReceiveWindow {
  /** The total number of bytes that the peer may send. */
  limit: number;
  received = 0;
  #consumed = 0;
  #size: number;
  readonly #wanted: number;
  readonly #claim: Claim;
  #borrowed = 0;
  readonly #growth: WindowBudget | undefined;
  #lapStart = 0;
  #lapStartedAt: number;
  #closed = false;

  /** Without `growth`, the window never exceeds `size`. It starts smaller if `memory` is short. */
  constructor(size: number, growth: WindowBudget | undefined, memory: Budget, now: number) {
    const affordable = Math.floor(Math.min(growth ? memory.share : Infinity, memory.free / 2));
    this.#size = Math.min(size, Math.max(MIN_WINDOW, affordable));
    this.limit = this.#size;
    this.#wanted = size;
    this.#growth = growth;
    this.#lapStartedAt = now;
    this.#claim = new Claim(memory, 'window');
    this.#claim.set(this.#size);
  }

  /** Bytes that have arrived and that the reader has not taken. */
  get unread(): number {
    return this.received - this.#consumed;
  }

  arrive(bytes: number): void {
    this.received += bytes;
    if (this.received > this.limit) throw new ProtocolViolation('stream data beyond its credit');
  }

  /** The reader took `bytes`. True if it is time to `renew`. */
  consume(bytes: number): boolean {
    this.#consumed += bytes;
    if (this.#closed) this.#claimUnread();
    return !this.#closed && this.#consumed + this.#size - this.limit >= this.#size / 4;
  }

  /** Raises the limit, and returns it. */
  renew(now: number, rttMs: number): number {
    if (this.#closed) return this.limit;
    if (!this.#growth) this.#size += this.#affordable(this.#wanted - this.#size);
    else if (this.#consumed - this.#lapStart >= this.#size) {
      // A window that is used up within a few round trips is what limits the stream. It grows fourfold, to stay ahead
      // of a sender that doubles its rate in each round trip.
      if (now - this.#lapStartedAt < 3 * rttMs + 5) {
        const more = this.#growth.take(this.#affordable(Math.min(3 * this.#size, MAX_STREAM_WINDOW - this.#size)));
        this.#size += more;
        this.#borrowed += more;
      }
      this.#lapStart = this.#consumed;
      this.#lapStartedAt = now;
    }
    this.#claim.set(this.#size);
    this.limit = this.#consumed + this.#size;
    return this.limit;
  }

  /** Nothing more will arrive. What is unread goes on counting, for as long as `holder` has it. */
  close(holder: object): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#growth?.give(this.#borrowed);
    this.#claimUnread();
    this.#claim.releaseWith(holder);
  }

  /** What is unread has been thrown away, and so will be all that still arrives. */
  discard(): void {
    this.#claim.release();
  }

  /** Never more than half of what is left, so that later streams get some too. */
  #affordable(bytes: number): number {
    return Math.max(0, Math.min(bytes, Math.floor(this.#claim.budget.free / 2)));
  }

  #claimUnread(): void {
    if (this.unread > 0) this.#claim.set(this.unread + CHANNEL_COST);
    else this.#claim.release();
  }
}
