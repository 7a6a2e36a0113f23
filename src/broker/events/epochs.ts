// Clients keep their own positions, and a restore takes the store back behind them. So that such a position can never
// pass for that of a newer event, clients see other numbers than the store: each writer that takes a queue over begins
// an epoch, whose numbers leap to the clock. A number from a stretch that the store has lost then falls into the gap
// before a leap, and counts as the last position before that gap.

import { clockNumber, leapPast } from '../core/leap.js';

/** The numbers that a millisecond sets aside: more than the events that one queue can take in that time. */
const NUMBERS_PER_MS = 1024;
/** A position from an epoch before these counts as less than it was, so events may repeat but are never skipped. */
const EPOCHS_KEPT = 128;

/** From the stored position `start` on, clients see each position with `offset` added. */
type Epoch = readonly [start: number, offset: number];

/** A number that counting from any earlier result has not reached. */
export function numberAt(now: number): number {
  return clockNumber(now, NUMBERS_PER_MS);
}

/** A queue's epochs, oldest first. */
export class Epochs {
  /** As the store has them. */
  readonly text: string;
  readonly #list: readonly [Epoch, ...Epoch[]];

  constructor(text: string) {
    this.text = text;
    this.#list = JSON.parse(text);
  }

  /** False as long as only the queue's first writer has added to it. */
  get hasLeapt(): boolean {
    return this.#list.length > 1;
  }

  /** With another epoch, which begins at the queue's end. */
  leap(tail: number, now: number): Epochs {
    const offset = leapPast(this.toClient(tail), now, NUMBERS_PER_MS) - tail;
    return new Epochs(JSON.stringify([...this.#list, [tail, offset]].slice(-EPOCHS_KEPT)));
  }

  /** The number by which clients know a stored position. */
  toClient(position: number): number {
    return position + (this.#list.findLast(([start]) => start <= position) ?? this.#list[0])[1];
  }

  /** The stored position that a client's number stands for. It may lie beyond the queue's end. */
  toStored(number: number): number {
    const index = Math.max(
      0,
      this.#list.findLastIndex(([start, offset]) => start + offset <= number),
    );
    const position = Math.max(0, number - (this.#list[index] as Epoch)[1]);
    return Math.min(position, this.#list[index + 1]?.[0] ?? position);
  }

  /** Where the numbers next leap after `position`. */
  endOf(position: number): number {
    return this.#list.find(([start]) => start > position)?.[0] ?? Number.POSITIVE_INFINITY;
  }

  /** Where the first epoch begins that is later than all of `earlier`. */
  startAfter(earlier: Epochs): number | undefined {
    const [knownStart, knownOffset] = earlier.#list.at(-1) as Epoch;
    return this.#list.find(([start, offset]) => start + offset > knownStart + knownOffset)?.[0];
  }
}
