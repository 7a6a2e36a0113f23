import { type Ack, MAX_ACK_RANGES } from './packet.js';
import { type Range, RangeSet } from './range-set.js';
import { GRANULARITY_MS, MAX_ACK_DELAY_MS } from './round-trip.js';

/** Older ranges are forgotten, and packets among them count as repeats. */
const MAX_RANGES = 512;
/** A packet is named in this many acknowledgements, since those are lost too. */
const REPEATS = 8;
/** Every second packet is acknowledged while a path starts; then every tenth, which spares a thin uplink. */
const STARTING_PACKETS = 100;
const PACKETS_PER_ACK = 10;
const BYTES_PER_ACK = 16 * 1024;

/** Which packets have arrived, and when the peer is to be told. */
export class Arrivals {
  /** When an acknowledgement must leave; Infinity if none is owed. */
  dueAt = Infinity;
  readonly #numbers = new RangeSet();
  /** The lowest number that was new in each of the last acknowledgements. */
  readonly #lowestReported: number[] = [];
  #lowest = Infinity;
  #floor = 0;
  #highest = -1;
  #highestAt = 0;
  #packets = 0;
  #bytes = 0;

  isRepeat(number: number): boolean {
    return number <= this.#highest && (number < this.#floor || this.#numbers.has(number));
  }

  note(number: number, size: number, rttMs: number, now: number): void {
    const { ranges } = this.#numbers;
    this.#numbers.add(number, number + 1);
    if (ranges.length > MAX_RANGES) this.#floor = ranges.shift()?.end ?? 0;
    this.#lowest = Math.min(this.#lowest, number);
    this.#bytes += size;
    const enough = ++this.#packets >= (number < STARTING_PACKETS ? 2 : PACKETS_PER_ACK) || this.#bytes >= BYTES_PER_ACK;
    // The sender wants to hear of a loss at once, but under steady reordering every packet looks like one.
    const urgent = enough || (number > this.#highest + 1 && this.#packets > 1) || number === 0;
    const wait = urgent ? 0 : Math.min(Math.max(rttMs / 8, GRANULARITY_MS), MAX_ACK_DELAY_MS);
    this.dueAt = Math.min(this.dueAt, now + wait);
    if (number < this.#highest) return;
    this.#highest = number;
    this.#highestAt = now;
  }

  /** The acknowledgement that is owed. Call `reported` if it leaves. */
  ack(delivered: number, now: number): Ack | undefined {
    if (this.dueAt === Infinity) return undefined;
    const lowest = Math.min(this.#lowest, ...this.#lowestReported);
    const all = this.#numbers.ranges;
    const ranges: Range[] = [];
    for (let index = all.length - 1; ranges.length < MAX_ACK_RANGES; index--) {
      const range = all[index];
      if (!range || (range.end <= lowest && ranges.length > 0)) break;
      ranges.push(range);
    }
    return { ranges, delivered, delayMs: now - this.#highestAt };
  }

  reported(): void {
    if (this.#lowestReported.push(this.#lowest) >= REPEATS) this.#lowestReported.shift();
    this.#lowest = Infinity;
    this.dueAt = Infinity;
    this.#packets = 0;
    this.#bytes = 0;
  }
}
