import type { PathKind } from '../../protocol/link-messages.js';
import { Timing } from '../timing.js';

/**
 * Remembers the kinds of path that have failed under load. Such a path may answer small probes for ever, so without
 * this a link would return to it, stall, and leave it again every few seconds.
 */
export class Probation {
  readonly #kinds = new Map<PathKind, { readonly waitMs: number; readonly until: number }>();

  failed(kind: PathKind, now: number): void {
    const last = this.applies(kind, now) ? this.#kinds.get(kind) : undefined;
    const waitMs = last ? Math.min(2 * last.waitMs, Timing.maxProbation) : Timing.firstProbation;
    this.#kinds.set(kind, { waitMs, until: now + waitMs });
  }

  /** Until then, any other path is preferred. */
  until(kind: PathKind): number {
    return this.#kinds.get(kind)?.until ?? -Infinity;
  }

  /** Whether its last failure is recent enough to count against it. */
  applies(kind: PathKind, now: number): boolean {
    return now < this.until(kind) + Timing.maxProbation;
  }
}
