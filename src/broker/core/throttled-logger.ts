import type { Logger } from '../../protocol/logger.js';

const PERIOD_MS = 10_000;
const LINES_PER_PERIOD = 10;

/** Passes on a few lines of each message in a period, and then how many it left out. Messages must be constants. */
export class ThrottledLogger implements Logger {
  readonly #logger: Logger;
  readonly #seen = new Map<string, { readonly level: keyof Logger; count: number }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  debug(fields: object, message: string): void {
    this.#write('debug', fields, message);
  }

  info(fields: object, message: string): void {
    this.#write('info', fields, message);
  }

  warn(fields: object, message: string): void {
    this.#write('warn', fields, message);
  }

  error(fields: object, message: string): void {
    this.#write('error', fields, message);
  }

  /** Ends the period. */
  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const [message, { level, count }] of this.#seen) {
      if (count > LINES_PER_PERIOD) this.#logger[level]({ suppressed: count - LINES_PER_PERIOD }, message);
    }
    this.#seen.clear();
  }

  #write(level: keyof Logger, fields: object, message: string): void {
    this.#timer ??= setTimeout(() => this.flush(), PERIOD_MS).unref();
    const seen = this.#seen.get(message) ?? { level, count: 0 };
    this.#seen.set(message, seen);
    if (++seen.count <= LINES_PER_PERIOD) this.#logger[level](fields, message);
  }
}
