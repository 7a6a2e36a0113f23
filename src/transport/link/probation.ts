import type { PathKind } from '../../protocol/link-messages.js';
import { Timing } from '../timing.js';

interface Term {
  readonly waitMs: number;
  readonly until: number;
}

/**
 * Remembers the kinds of path that have failed under load. Such a path may answer small probes for ever, so without
 * this a link would return to it, stall, and leave it again every few seconds.
 */
export class Probation {
  readonly #kinds = new Map<PathKind, Term & { readonly at: number; readonly before: Term | undefined }>();
  #excusedUntil = -Infinity;

  failed(kind: PathKind, now: number): void {
    if (now < this.#excusedUntil) return;
    const last = this.applies(kind, now) ? this.#kinds.get(kind) : undefined;
    const waitMs = last ? Math.min(2 * last.waitMs, Timing.maxProbation) : Timing.firstProbation;
    const before = last && { waitMs: last.waitMs, until: last.until };
    this.#kinds.set(kind, { waitMs, until: now + waitMs, at: now, before });
  }

  /**
   * No path answers, or none did until now. That is the line's fault, so failures around this time do not count:
   * paths fall silent one after another, and the peer's reports of that come late.
   */
  excuse(now: number): void {
    this.#excusedUntil = now + Timing.maxSilence;
    for (const [kind, { at, before }] of this.#kinds) {
      if (now - at > Timing.maxSilence) continue;
      if (before) this.#kinds.set(kind, { ...before, at: -Infinity, before: undefined });
      else this.#kinds.delete(kind);
    }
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
