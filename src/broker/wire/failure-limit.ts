import { networkOf } from './addresses.js';

const MAX_NETWORKS = 16_384;
const MINUTE_MS = 60_000;

/** How long the answer to a failure beyond the limit is held back. */
export const PENALTY_MS = 1000;

/**
 * Counts failures for each network. It is asked only once a secret has proved wrong, so nobody's failures can lock out
 * a right one.
 */
export class FailureLimit {
  readonly #perMinute: number;
  /** In the order in which their minutes began. When it is full, the oldest is forgotten. */
  readonly #networks = new Map<string, { readonly since: number; failures: number }>();

  constructor(perMinute: number) {
    this.#perMinute = perMinute;
  }

  /** Counts a failure. Returns false if it is beyond the limit. */
  allows(address: string, now: number = performance.now()): boolean {
    const network = networkOf(address);
    let entry = this.#networks.get(network);
    if (!entry || now - entry.since >= MINUTE_MS) {
      this.#networks.delete(network);
      if (this.#networks.size === MAX_NETWORKS) this.#networks.delete(this.#networks.keys().next().value ?? '');
      entry = { since: now, failures: 0 };
      this.#networks.set(network, entry);
    }
    return ++entry.failures <= this.#perMinute;
  }
}
