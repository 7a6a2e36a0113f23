import { RequestCancelledSoftnetException } from '../protocol/exceptions.js';

/** Returns a `signal` option, checked. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw new TypeError('signal must be an AbortSignal');
}

/** The failure of whatever `signal` has cancelled. */
export function cancelledBy(signal: AbortSignal): RequestCancelledSoftnetException {
  return new RequestCancelledSoftnetException('cancelled by its signal', { cause: signal.reason });
}

/** Resolves when `work` has, or after `ms`. */
export async function atMost(ms: number, work: Promise<unknown> | undefined): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  await Promise.race([work, late]).finally(() => clearTimeout(timer));
}

type Outcome<T> = { value: T } | { error: Error };

interface Waiter<T> {
  readonly promise: Promise<T>;
  settle(outcome: Outcome<T>): void;
}

/** Callers that wait for the same thing, each with its own signal. */
export class Waiters<T = void> {
  readonly #waiters = new Set<Waiter<T>>();

  get isEmpty(): boolean {
    return this.#waiters.size === 0;
  }

  /** `onAbort` runs after this caller has been turned away by its signal. */
  wait(signal: AbortSignal | undefined, onAbort?: () => void): Promise<T> {
    if (signal?.aborted) return Promise.reject(cancelledBy(signal));
    let finish: (outcome: Outcome<T>) => void;
    const abort = (): void => {
      if (signal) waiter.settle({ error: cancelledBy(signal) });
      onAbort?.();
    };
    const waiter: Waiter<T> = {
      promise: new Promise((resolve, reject) => {
        finish = (outcome) => ('error' in outcome ? reject(outcome.error) : resolve(outcome.value));
      }),
      settle: (outcome) => {
        this.#waiters.delete(waiter);
        signal?.removeEventListener('abort', abort);
        finish(outcome);
      },
    };
    this.#waiters.add(waiter);
    signal?.addEventListener('abort', abort);
    return waiter.promise;
  }

  resolve(value: T): void {
    for (const waiter of this.#waiters) waiter.settle({ value });
  }

  reject(error: Error): void {
    for (const waiter of this.#waiters) waiter.settle({ error });
  }

  /** Rejects because the application itself stopped the work, which is no reason to crash one that never awaited it. */
  cancel(error: Error): void {
    for (const { promise } of this.#waiters) promise.catch(() => {});
    this.reject(error);
  }
}
