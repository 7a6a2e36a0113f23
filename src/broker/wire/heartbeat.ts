const SLOT_MS = 50;

/** Something with a deadline. */
export interface Watched {
  /** Belongs to the heartbeat. */
  heartbeatSlot: number;
  /** Called at or soon after the time that was asked for, with `performance.now()`. */
  check(now: number): void;
}

/** One timer for the deadlines of all connections. A tick costs only as much as the deadlines that are due. */
export class Heartbeat {
  readonly #slots = new Map<number, Set<Watched>>();
  #done = Math.floor(performance.now() / SLOT_MS);
  // Checking after the poll phase means that a broker that was itself held up first reads what its peers have sent.
  readonly #timer = setInterval(() => {
    const now = performance.now();
    setImmediate(() => this.#tick(now));
  }, SLOT_MS);

  /** Has `watched` checked at `time`, instead of at any time asked for before. */
  schedule(watched: Watched, time: number): void {
    this.cancel(watched);
    const slot = Math.max(Math.ceil(time / SLOT_MS), this.#done + 1);
    watched.heartbeatSlot = slot;
    this.#slots.set(slot, (this.#slots.get(slot) ?? new Set()).add(watched));
  }

  cancel(watched: Watched): void {
    this.#slots.get(watched.heartbeatSlot)?.delete(watched);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#slots.clear();
  }

  #tick(now: number): void {
    const first = this.#done + 1;
    this.#done = Math.floor(now / SLOT_MS);
    for (let slot = first; slot <= this.#done; slot++) {
      for (const watched of this.#slots.get(slot) ?? []) watched.check(now);
      this.#slots.delete(slot);
    }
  }
}
