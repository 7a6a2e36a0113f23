import { format } from 'node:util';
import type { Command } from 'commander';
import type { Logger } from '../../index.js';
import { safeLine } from './text.js';

/** The flags that every command takes. */
export interface GlobalFlags {
  json?: boolean;
  verbose?: boolean;
}

/** A reader that stalls loses lines rather than filling our memory. */
const MAX_UNREAD_BYTES = 1024 * 1024;
const REPEAT_WINDOW_MS = 10_000;
const MAX_REMEMBERED_WARNINGS = 100;

/** Where a command speaks: results and events on stdout, logs on stderr. */
export class Output {
  readonly #flags: GlobalFlags;
  readonly #warnedAt = new Map<string, number>();

  constructor(command: Command, flags: GlobalFlags = command.optsWithGlobals()) {
    this.#flags = flags;
  }

  /** Prints `data` under `--json` and `text` otherwise; either may be absent. */
  print(data: object | undefined, text?: string): void {
    const line = this.#flags.json ? data && JSON.stringify(data) : text;
    if (line !== undefined) writeLine(process.stdout, line);
  }

  /** Logs a change that the operator may want to know of. `fields` say the same under `--json`. */
  info(message: string, fields?: object): void {
    this.#log('info', message, fields);
  }

  /** Logs the failure of something that the operator asked for, each time. */
  error(message: string, fields?: object): void {
    this.#log('error', message, fields);
  }

  /** Logs a problem. A repeat within seconds is left out, since each packet of a flood may cause one. */
  warn(message: string): void {
    const now = performance.now();
    if (now - (this.#warnedAt.get(message) ?? -Infinity) < REPEAT_WINDOW_MS) return;
    if (this.#warnedAt.size >= MAX_REMEMBERED_WARNINGS) this.#warnedAt.clear();
    this.#warnedAt.set(message, now);
    this.#log('warn', message);
  }

  /** A logger for the SDK: its warnings, and under `--verbose` all that it says. */
  sdkLogger(): Logger {
    const debug = (fields: object, message: string): void => {
      if (this.#flags.verbose) this.#log('debug', withFields(message, fields));
    };
    // Entries with a `code` are about the broker connection, which the commands report themselves, with a remedy.
    const warn = (fields: object, message: string): void =>
      'code' in fields ? debug(fields, message) : this.warn(withFields(message, fields));
    return { debug, info: debug, warn, error: warn };
  }

  #log(level: string, message: string, fields?: object): void {
    const time = new Date().toISOString();
    const msg = safeLine(message);
    writeLine(
      process.stderr,
      this.#flags.json ? JSON.stringify({ level, time, msg, ...fields }) : `${time} ${level} ${msg}`,
    );
  }
}

function writeLine(stream: NodeJS.WriteStream, line: string): void {
  if (stream.writableLength < MAX_UNREAD_BYTES) stream.write(`${line}\n`);
}

function withFields(message: string, fields: object): string {
  return [message, ...Object.entries(fields).map(([name, value]) => `${name}=${format('%s', value)}`)].join(' ');
}
