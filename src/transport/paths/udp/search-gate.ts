import type { Clock } from '../../clock.js';

/** After a failed search, none at all for this long; none at that address for much longer, and longer each time. */
const PAUSE_MS = 10_000;
const FIRST_ADDRESS_PAUSE_MS = 30_000;
const MAX_ADDRESS_PAUSE_MS = 3_600_000;
const MAX_ADDRESSES = 1024;

/** A search for ports looks like a scan, so an endpoint makes one at a time, and pauses when one fails. */
export class SearchGate {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #failed = new Map<string, { readonly pauseMs: number; readonly until: number }>();
  #pausedUntil = -Infinity;
  #busy = false;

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
    return true;
  }

  leave(address: string, found: boolean): void {
    const now = this.#clock.now();
    const last = this.#failed.get(address);
    this.#busy = false;
    this.#failed.delete(address);
    if (found) return;
    const pauseMs = last ? Math.min(2 * last.pauseMs, MAX_ADDRESS_PAUSE_MS) : FIRST_ADDRESS_PAUSE_MS;
    this.#pausedUntil = now + PAUSE_MS;
    this.#failed.set(address, { pauseMs, until: now + pauseMs });
    const [oldest] = this.#failed.keys();
    if (oldest !== undefined && this.#failed.size > MAX_ADDRESSES) this.#failed.delete(oldest);
  }
}
