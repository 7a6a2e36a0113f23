import type { Departure } from './delivery-rate.js';

/** Reno needs a round trip for each packet of room that it is given. Loss that is back sooner has another cause. */
const ROUNDS_PER_PACKET = 0.5;
/** A flight of fewer packets cannot make enough room to tell by. */
const MIN_PACKETS = 12;
const MAX_TRIAL_ROUNDS = 14;
const FIRM_MS = 8000;
const FIRM_ROUNDS = 30;
/** No rival causes this much loss for long; a line that has slowed down does. */
const COLLAPSE = 0.3;
/** The recent loss is that of about so many flights. */
const MEMORY_FLIGHTS = 3;

/**
 * Finds out whether giving way to congestion helps. A flow that gives way to loss starves beside one that does not, such
 * as Linux's BBR. So when loss returns right after this sender has made room, it stands firm for a while.
 */
export class Standoff {
  #trial: { readonly from: number; readonly until: number } | undefined;
  #firmUntil = -Infinity;
  #recentLoss = 0;
  #peakFlight = 0;

  isFirm(now: number): boolean {
    return now < this.#firmUntil;
  }

  /** The fate of any packet. */
  count({ size, inFlight }: Departure, lost: boolean): void {
    this.#recentLoss += ((Number(lost) - this.#recentLoss) * size) / inFlight / MEMORY_FLIGHTS;
    if (!lost) this.#peakFlight = Math.max(this.#peakFlight, inFlight);
    if (this.#recentLoss > COLLAPSE) this.#firmUntil = -Infinity;
  }

  /** The sender makes room, because `packet` was lost. */
  gaveWay({ size, inFlight }: Departure, rttMs: number, now: number): void {
    if (this.#trial && now < this.#trial.until) return;
    // A sender that has been pushed down to a few packets judges by what the line once took.
    const packets = Math.max(inFlight, this.#peakFlight / 3) / size;
    const rounds = Math.min(ROUNDS_PER_PACKET * (packets - MIN_PACKETS), MAX_TRIAL_ROUNDS);
    this.#trial = { from: now + rttMs, until: now + (rounds - 1) * rttMs };
  }

  /** A packet was lost that the sender did not risk by probing. True if the sender now stands firm. */
  beginsWith(packet: Departure, rttMs: number, now: number): boolean {
    const trial = this.#trial;
    if (!trial || packet.at <= trial.from || packet.at > trial.until || this.#recentLoss > COLLAPSE) return false;
    this.#trial = undefined;
    this.#firmUntil = now + Math.max(FIRM_MS, FIRM_ROUNDS * rttMs);
    return true;
  }
}
