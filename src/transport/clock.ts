/** A scheduled call. */
export interface Timer {
  cancel(): void;
}

/** Time, as protocol logic sees it; tests put a simulated one in its place. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  after(ms: number, run: () => void): Timer;
  /** Runs before any more input, once the ticks that are pending have run. */
  soon(run: () => void): void;
  /** Runs once all input that is ready has been handled, and all promises that it settled. */
  afterInput(run: () => void): void;
}

function startTimer(ms: number, run: () => void, holdsProcess: boolean): Timer {
  const timeout = setTimeout(run, Math.min(Math.max(1, Math.ceil(ms)), 2 ** 31 - 1));
  if (!holdsProcess) timeout.unref();
  return { cancel: () => clearTimeout(timeout) };
}

/** The real clock. Changing the wall clock does not affect it. */
export const systemClock: Clock = {
  now: () => performance.now(),
  after: (ms, run) => startTimer(ms, run, true),
  // Not in the tick itself: Node's HTTP server loses a `drain` that comes between a write and the tick that uncorks it.
  soon: (run) => process.nextTick(queueMicrotask, run),
  afterInput: (run) => void setImmediate(run),
};

/** The real clock, with timers that do not hold the process open. */
export const backgroundClock: Clock = { ...systemClock, after: (ms, run) => startTimer(ms, run, false) };

/** Runs a piece of work, and keeps what it throws from going further. */
export type Guard = (run: () => void) => void;

/** A clock whose calls all run under `guard`. */
export function guardedClock(clock: Clock, guard: Guard): Clock {
  return {
    now: () => clock.now(),
    after: (ms, run) => clock.after(ms, () => guard(run)),
    soon: (run) => clock.soon(() => guard(run)),
    afterInput: (run) => clock.afterInput(() => guard(run)),
  };
}

/** One timer for many deadlines. It is cheap to ask often: only an earlier deadline touches the timer. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: (lateMs: number) => void;
  #deadline = Infinity;
  #timer: Timer | undefined;

  /** `ring` learns how late it was called: time in which this process could not have heard anything. */
  constructor(clock: Clock, ring: (lateMs: number) => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  /** Rings at `deadline` or before. */
  by(deadline: number): void {
    if (deadline >= this.#deadline) return;
    this.#timer?.cancel();
    const now = this.#clock.now();
    this.#deadline = deadline;
    this.#timer = this.#clock.after(deadline - now, () => {
      this.#deadline = Infinity;
      this.#ring(Math.max(0, this.#clock.now() - Math.max(now, deadline)));
    });
  }

  /** Stops it for good. */
  stop(): void {
    this.#timer?.cancel();
    this.#deadline = -Infinity;
  }
}
