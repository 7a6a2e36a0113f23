import { isLoopbackHost } from '../paths/addresses.js';
import type { Path } from '../paths/path.js';
import { Timing } from '../timing.js';

/** `proving` until the first echo; `silent` from when answers stop until the next echo. */
export type PathHealth = 'proving' | 'usable' | 'silent';

/** A round trip up to this is a LAN's. */
const NEAR_MS = 5;
/** The first round trips include the time that both ends take to set a path up, so a few follow at once. */
const FIRST_SAMPLES = 3;
/** A probe's stamp is rounded to the microsecond. */
const ROUNDING_MS = 0.002;

/** One path, and what its probes and traffic say about it. */
export class WatchedPath {
  readonly path: Path;
  health: PathHealth = 'proving';
  /** When `health` last changed. */
  since: number;
  /** The smoothed round trip of probes. */
  rttMs = 0;
  /** When the peer was last heard on it. */
  heardAt = -Infinity;
  /** Whether the peer is on this LAN. It never changes back, so that queues cannot make the choice of paths swing. */
  isNear: boolean;
  #samples = 0;
  /** Since when only a full-size probe counts, and when one last came back. */
  #fullSizeSince: number | undefined;
  #fullSizeAt = -Infinity;
  #probedAt = -Infinity;
  #measuredAt = -Infinity;
  /** When something that calls for an answer was first sent after the peer was last heard. */
  #waitingSince: number | undefined;
  #carriedPayload = false;
  /** Since when the path has reported progress, but no authentic record has come of it. */
  #unprovenSince: number | undefined;

  constructor(path: Path, now: number) {
    this.path = path;
    this.since = now;
    this.isNear = isLoopbackHost(path.remoteAddress.address);
  }

  /** Whether it has yet to show that large packets get through. */
  get needsFullSize(): boolean {
    return this.#fullSizeSince !== undefined;
  }

  get isWaiting(): boolean {
    return this.#waitingSince !== undefined;
  }

  /** When a usable path will count as silent, unless something is heard first. */
  get silentAt(): number {
    if (this.health !== 'usable') return Infinity;
    const patience = this.#patience;
    return Math.min((this.#waitingSince ?? Infinity) + patience, (this.#fullSizeSince ?? Infinity) + 2 * patience);
  }

  /** Whether a usable path has used up half of its time to answer. */
  isOverdue(now: number): boolean {
    return now >= this.silentAt - this.#patience / 2;
  }

  /** When the next probe is due. `idleMs` is the interval while nothing happens. */
  probeAt(idleMs: number): number {
    if (this.health === 'silent') return this.#probedAt + Timing.probeWhileSilent;
    const retry = Math.max(Timing.probeRetry, 2 * this.rttMs);
    if (this.health === 'proving') return this.#probedAt + Math.max(retry, (this.#probedAt - this.since) / 2);
    if (this.#fullSizeSince !== undefined) return this.#probedAt + retry;
    if (this.#samples < FIRST_SAMPLES && !this.isNear && this.path.kind !== 'proxy') {
      return this.#probedAt < this.#measuredAt ? this.#measuredAt : this.#probedAt + retry;
    }
    if (this.#waitingSince !== undefined) return Math.max(this.#waitingSince, this.#probedAt) + retry;
    return this.#carriedPayload ? this.#probedAt + Timing.probeWhileBusy : Math.max(this.heardAt, this.since) + idleMs;
  }

  become(health: PathHealth, now: number): void {
    this.health = health;
    this.since = now;
  }

  heard(now: number, payload: boolean): void {
    this.heardAt = now;
    this.#waitingSince = undefined;
    this.#unprovenSince = undefined;
    this.#carriedPayload ||= payload;
  }

  /** Part of a record, or the like, has arrived. Anyone on the way can forge that, so it counts only for a while. */
  progressed(now: number): void {
    this.#unprovenSince ??= now;
    if (now - this.#unprovenSince > Timing.unprovenProgress) this.#waitingSince ??= now;
    else {
      this.heardAt = now;
      this.#waitingSince = undefined;
    }
  }

  sentPayload(now: number): void {
    this.#waitingSince ??= now;
    this.#carriedPayload = true;
  }

  /** From now on, probes are full-size until one comes back. */
  demandFullSize(now: number): void {
    this.#fullSizeSince ??= now;
  }

  /** A large record has left that nothing will acknowledge, so only a probe can show that such records arrive. */
  sentLargeLossy(now: number): void {
    if (now - this.#fullSizeAt > Timing.probeFullSize) this.demandFullSize(now);
  }

  sentProbe(now: number): void {
    this.#waitingSince ??= now;
    this.#probedAt = now;
    this.#carriedPayload = false;
  }

  /** Takes the round trip of a probe that left at `sentAt`. */
  measure(sentAt: number, now: number): void {
    if (sentAt + ROUNDING_MS >= (this.#fullSizeSince ?? Infinity)) {
      this.#fullSizeSince = undefined;
      this.#fullSizeAt = now;
    }
    this.isNear ||= now - sentAt <= NEAR_MS;
    this.#samples++;
    // One bounded sample for each round trip: after an outage, a run of old probes comes back all at once.
    if (sentAt + ROUNDING_MS < this.#measuredAt || sentAt > now) return;
    const sample = now - sentAt;
    if (this.#measuredAt === -Infinity) this.rttMs = sample;
    else this.rttMs += (Math.min(sample, this.#patience) - this.rttMs) / (sample < this.rttMs ? 2 : 4);
    this.#measuredAt = now;
  }

  /** This process was not running for `ms`, which is not the path's fault. */
  excuse(ms: number, now: number): void {
    if (this.#waitingSince !== undefined) this.#waitingSince = Math.min(now, this.#waitingSince + ms);
    if (this.#fullSizeSince !== undefined) this.#fullSizeSince = Math.min(now, this.#fullSizeSince + ms);
  }

  get #patience(): number {
    return Math.min(Math.max(Timing.silence, 4 * this.rttMs), Timing.maxSilence);
  }
}
