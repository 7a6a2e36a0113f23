/** The whole numbers from `start` up to, but without, `end`. */
export interface Range {
  start: number;
  end: number;
}

/** A set of whole numbers, as ranges that neither touch nor overlap. Its owner bounds their count. */
export class RangeSet {
  /** Lowest first. */
  readonly ranges: Range[] = [];

  has(number: number): boolean {
    return (this.ranges[this.#firstReaching(number + 1)]?.start ?? Infinity) <= number;
  }

  add(start: number, end: number): void {
    const { ranges } = this;
    const index = this.#firstReaching(start);
    const range = ranges[index];
    if (!range || range.start > end) {
      ranges.splice(index, 0, { start, end });
      return;
    }
    range.start = Math.min(range.start, start);
    range.end = Math.max(range.end, end);
    let next = index + 1;
    for (let other = ranges[next]; other && other.start <= end; other = ranges[++next]) {
      range.end = Math.max(range.end, other.end);
    }
    if (next > index + 1) ranges.splice(index + 1, next - index - 1);
  }

  removeBelow(floor: number): void {
    const gone = this.#firstReaching(floor + 1);
    if (gone > 0) this.ranges.splice(0, gone);
    const [first] = this.ranges;
    if (first && first.start < floor) first.start = floor;
  }

  /** The index of the first range whose end is `number` or more. */
  #firstReaching(number: number): number {
    let [low, high] = [0, this.ranges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.ranges[middle]?.end ?? 0) < number) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
