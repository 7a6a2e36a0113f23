/**
 * For what a socket's listener throws. It becomes an uncaught exception, as with Node's own sockets, but only after
 * the link has finished the record in hand, and never inside a native callback.
 */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

/** Runs one of the application's handlers, and reports what it throws or rejects with. */
export function runHandler(handler: () => unknown, report: (error: unknown) => void): void {
  try {
    const result = handler();
    if (result instanceof Promise) result.catch(report);
  } catch (error) {
    report(error);
  }
}
