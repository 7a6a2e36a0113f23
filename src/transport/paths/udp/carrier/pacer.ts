/** After a pause, packets may leave together for as long as this takes at the pacing rate. */
const BURST_MS = 2;
/** A timer that rings late is made up for, up to this. Without that, a busy process never reaches its rate. */
const CATCH_UP_MS = 10;

/** Spreads packets over time. Timers tick in milliseconds, so on a fast line each tick releases a few. */
export class Pacer {
  /** When the next packet may leave. */
  readyAt = -Infinity;
  #waiting = false;

  admits(now: number): boolean {
    if (this.readyAt <= now) return true;
    this.#waiting = true;
    return false;
  }

  /** Something other than the pacer holds the sender back, so it earns no credit meanwhile. */
  rest(): void {
    this.#waiting = false;
  }

  /** `rate` is in bytes a millisecond. */
  sent(size: number, rate: number, packetSize: number, now: number): void {
    const credit = Math.max(this.#waiting ? CATCH_UP_MS : BURST_MS, packetSize / rate);
    this.readyAt = Math.max(this.readyAt, now - credit) + size / rate;
  }
}
