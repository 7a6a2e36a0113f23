/** The longest that a receiver holds an acknowledgement back. */
export const MAX_ACK_DELAY_MS = 25;
/** The resolution of timers. */
export const GRANULARITY_MS = 1;
/** Until the first sample. The RFC's 333 ms suits a first contact; here a knock has just come back. */
const FIRST_GUESS_MS = 100;

/** The estimate of the round trip, as in RFC 9002, section 5. */
export class RoundTrip {
  latest = FIRST_GUESS_MS;
  smoothed = FIRST_GUESS_MS;
  variation = FIRST_GUESS_MS / 2;
  #least = Infinity;

  /** What the round trip is at least, so that jitter does not pass for a queue. */
  get floor(): number {
    return this.smoothed - this.variation;
  }

  /** Section 6.2.1. */
  get probeTimeout(): number {
    return this.smoothed + Math.max(4 * this.variation, GRANULARITY_MS) + MAX_ACK_DELAY_MS;
  }

  /** Takes a sample, and returns it without the time that the peer says it held the acknowledgement. */
  measure(sampleMs: number, ackDelayMs: number): number {
    const first = this.#least === Infinity;
    const delay = Math.min(ackDelayMs, MAX_ACK_DELAY_MS);
    this.latest = sampleMs;
    this.#least = Math.min(this.#least, sampleMs);
    const adjusted = sampleMs >= this.#least + delay ? sampleMs - delay : sampleMs;
    if (first) this.smoothed = adjusted;
    this.variation = first ? adjusted / 2 : 0.75 * this.variation + 0.25 * Math.abs(this.smoothed - adjusted);
    this.smoothed += (adjusted - this.smoothed) / 8;
    return adjusted;
  }
}
