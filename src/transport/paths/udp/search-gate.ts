import type { Clock } from '../../clock.js';

/** After a failed search, none at all for this long; none at that address for much longer, and longer each time. */
const PAUSE_MS = 10_000;
const FIRST_ADDRESS_PAUSE_MS = 30_000;
const MAX_ADDRESS_PAUSE_MS = 3_600_000;
/** A search ends with its link, as when a short command exits. Those at one address fail once they add up to this. */
const FAILED_AFTER_MS = 5000;
const MAX_ADDRESSES = 1024;

/** How searches at one address have gone since the last that succeeded. */
interface History {
  readonly pauseMs: number;
  readonly until: number;
  /** The length of the searches since that pause. */
  readonly spentMs: number;
}

/** A search for ports looks like a scan, so an endpoint makes one at a time, and pauses when one fails. */
export class SearchGate {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #failed = new Map<string, History>();
  #pausedUntil = -Infinity;
  #busy = false;
  #enteredAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  isPaused(address: string | undefined): boolean {
    return this.#clock.now() < Math.max(this.#pausedUntil, this.#failed.get(address ?? '')?.until ?? -Infinity);
  }

  /** True if a search at this address may begin. It must then `leave`. */
  enter(address: string): boolean {
    if (this.#busy || this.isPaused(address)) return false;
    this.#busy = true;
    this.#enteredAt = this.#clock.now();
    return true;
  }

  leave(address: string, found: boolean): void {
    const now = this.#clock.now();
    const last = this.#failed.get(address) ?? { pauseMs: 0, until: -Infinity, spentMs: 0 };
    this.#busy = false;
    this.#failed.delete(address);
    if (found) return;
    const spentMs = last.spentMs + now - this.#enteredAt;
    if (spentMs < FAILED_AFTER_MS) this.#failed.set(address, { ...last, spentMs });
    else {
      const pauseMs = Math.min(2 * last.pauseMs, MAX_ADDRESS_PAUSE_MS) || FIRST_ADDRESS_PAUSE_MS;
      this.#pausedUntil = now + PAUSE_MS;
      this.#failed.set(address, { pauseMs, until: now + pauseMs, spentMs: 0 });
    }
    const [oldest] = this.#failed.keys();
    if (oldest !== undefined && this.#failed.size > MAX_ADDRESSES) this.#failed.delete(oldest);
  }
}
