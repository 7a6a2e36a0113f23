/** The memory of a connection and its socket, when they hold no data. */
export const CHANNEL_COST = 2048;

/** An amount of memory that connections share. What is drawn on it is drawn on its parent too. */
export class Budget {
  size: number;
  #used = 0;
  #streams = 0;
  readonly #parent: Budget | undefined;

  constructor(size: number, parent?: Budget) {
    this.size = size;
    this.#parent = parent;
  }

  get used(): number {
    return this.#used;
  }

  /** Negative when the smallest windows, which are never denied, have overdrawn it. */
  get free(): number {
    return Math.min(this.size - this.#used, this.#parent?.free ?? Infinity);
  }

  /**
   * A fair first window for one more stream. Credit cannot be taken back from a stream that never uses it, so shares
   * fall as 1/n: those of a million streams add up to less than the whole.
   */
  get share(): number {
    return Math.min(this.size / 16 / (this.#streams + 1), this.#parent?.share ?? Infinity);
  }

  /** For `Claim`. Negative numbers give back. */
  draw(bytes: number, streams: number): void {
    this.#used += bytes;
    this.#streams += streams;
    this.#parent?.draw(bytes, streams);
  }
}

const abandoned = new FinalizationRegistry<Claim>((claim) => claim.release());

/** The part of a budget that one holder has. */
export class Claim {
  readonly budget: Budget;
  readonly #streams: number;
  #bytes = 0;
  #released = false;

  /** A claim for a stream's window makes the shares of later streams smaller. */
  constructor(budget: Budget, purpose: 'window' | 'data' = 'data') {
    this.budget = budget;
    this.#streams = purpose === 'window' ? 1 : 0;
    budget.draw(0, this.#streams);
  }

  /** Takes `bytes` more, if the budget has them. */
  add(bytes: number): boolean {
    if (bytes > this.budget.free) return false;
    this.set(this.#bytes + bytes);
    return true;
  }

  subtract(bytes: number): void {
    this.set(this.#bytes - bytes);
  }

  /** Takes or gives back the difference, whether or not the budget has it. */
  set(bytes: number): void {
    if (this.#released) return;
    this.budget.draw(bytes - this.#bytes, 0);
    this.#bytes = bytes;
  }

  /** Gives all back, for good. Repeatable. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.budget.draw(-this.#bytes, -this.#streams);
  }

  /** An application may drop a closed socket without reading it. The claim must not outlive the data then. */
  releaseWith(holder: object): void {
    if (!this.#released) abandoned.register(holder, this);
  }
}
