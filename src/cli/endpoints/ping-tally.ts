import type { PingResult } from '../../index.js';
import { formatMs, roundMs } from './diagnostic.js';

interface Totals {
  answered: number;
  min: number;
  sum: number;
  max: number;
}

/** The running totals of `softnet ping`. Each path has its own, since an average across paths describes none. */
export class PingTally {
  readonly #paths = new Map<string, Totals>();
  #failed = 0;

  get answered(): number {
    return [...this.#paths.values()].reduce((count, { answered }) => count + answered, 0);
  }

  addAnswer({ path, rttMs }: PingResult): void {
    const { answered, min, sum, max } = this.#paths.get(path) ?? { answered: 0, min: Infinity, sum: 0, max: 0 };
    this.#paths.set(path, {
      answered: answered + 1,
      min: Math.min(min, rttMs),
      sum: sum + rttMs,
      max: Math.max(max, rttMs),
    });
  }

  addFailure(): void {
    this.#failed++;
  }

  /** The summary, as data and as text. */
  summary(): [data: object, text: string] {
    const { answered } = this;
    const sent = answered + this.#failed;
    const paths = [...this.#paths].map(([path, { answered, min, sum, max }]) => ({
      path,
      answered,
      minMs: roundMs(min),
      avgMs: roundMs(sum / answered),
      maxMs: roundMs(max),
    }));
    const lines = paths.map(
      ({ path, answered, minMs, avgMs, maxMs }) =>
        `${path}: ${answered} answered, min ${formatMs(minMs)}, average ${formatMs(avgMs)}, max ${formatMs(maxMs)}`,
    );
    const text = ['', `${sent} sent, ${answered} answered, ${this.#failed} unanswered`, ...lines].join('\n');
    return [{ event: 'summary', sent, answered, paths }, text];
  }
}
