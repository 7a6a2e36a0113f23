import { type Command, Option } from 'commander';
import type { Admin } from '../../../broker/index.js';
import { fromUserInput, UsageError } from '../../terminal/errors.js';
import { adminOf } from './connect.js';
import { Report } from './report.js';

const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** What a subcommand works with. */
export interface Call<Flags> {
  readonly admin: Admin;
  readonly report: Report;
  readonly flags: Flags;
}

/** A commander action that runs `work` on the broker, with the subcommand's arguments. */
export function action<Flags extends object = object>(
  work: (call: Call<Flags>, ...args: string[]) => Promise<void>,
): (this: Command) => Promise<void> {
  return async function (this: Command): Promise<void> {
    const call = { admin: await adminOf(this), report: new Report(this), flags: this.opts() as Flags };
    await fromUserInput(() => work(call, ...this.processedArgs));
  };
}

/** The flags of `withSwitch`. */
export interface SwitchFlags {
  enable?: boolean;
  disable?: boolean;
}

/** Adds `--enable` and `--disable`. */
export function withSwitch(command: Command): Command {
  return command
    .addOption(new Option('--enable', 'let it connect again').conflicts('disable'))
    .option('--disable', 'block it, and close what it has open');
}

/** True or false if one of two opposite flags was given. */
export function either(yes: boolean | undefined, no: boolean | undefined): boolean | undefined {
  return no ? false : yes;
}

/** The flags of `withFilter`. */
export interface FilterFlags {
  search?: string;
  online?: boolean;
  offline?: boolean;
}

/** Adds the flags that narrow a list of accounts. */
export function withFilter(command: Command, searched: string): Command {
  return command
    .option('--search <text>', `only those with this text in their ${searched}`)
    .addOption(new Option('--online', 'only those that are online').conflicts('offline'))
    .option('--offline', 'only those that are not');
}

/** Reads an id or a count, which an error calls `what`. */
export function wholeNumber(text: string, what: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new UsageError(`${what} must be a whole number`);
}

/** Reads a length of time, such as `12h`, that was given for `flag`. */
export function toSeconds(text: string, flag: string): number {
  const [, count, unit = ''] = /^(\d+)([smhd])$/.exec(text) ?? [];
  const seconds = Number(count) * (SECONDS[unit] ?? 0);
  if (seconds > 0) return seconds;
  throw new UsageError(`${flag} takes a time such as 90s, 30m, 12h or 7d`);
}

/** A flag that may be repeated, and gives the list of its values. */
export function listOption(flags: string, description: string): Option {
  const append = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  return new Option(flags, `${description} (repeatable)`).argParser(append);
}
