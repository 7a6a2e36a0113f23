import type { ClientEndpoint } from '../../index.js';
import { diagnose } from '../terminal/errors.js';
import { shown } from '../terminal/table.js';

/** The SDK's experiments. */
export type Diagnostics = Awaited<ReturnType<ClientEndpoint['diagnostics']>>;

/** The outcome of one check. Further fields appear only under `--json`. */
export interface Finding {
  readonly check: string;
  /** `note` is a fact that needs no action by itself, `warn` costs speed, and `fail` stops connections. */
  readonly result: 'ok' | 'note' | 'warn' | 'fail';
  readonly message: string;
  readonly advice?: string;
  readonly [field: string]: unknown;
}

const COLUMNS = 100;
const RESULT_WIDTH = 6;
const CHECK_WIDTH = 11;
const MARGIN = ' '.repeat(RESULT_WIDTH + CHECK_WIDTH);

/** A failed check, from an error that has its remedy. */
export function failedWith(check: string, error: unknown): Finding {
  const { problem, remedy } = diagnose(error);
  return { check, result: 'fail', message: problem, advice: remedy ?? 'try again, with --verbose for details' };
}

/** A finding as a few lines for a terminal. */
export function formatFinding({ check, result, message, advice }: Finding): string {
  const label = (result === 'fail' || result === 'warn' ? result.toUpperCase() : result).padEnd(RESULT_WIDTH);
  const remedy = advice ? `\n${MARGIN}-> ${wrap(advice, `${MARGIN}   `)}` : '';
  return `${label}${check.padEnd(CHECK_WIDTH)}${wrap(message, MARGIN)}${remedy}`;
}

function wrap(text: string, margin: string): string {
  const line = new RegExp(`\\S.{0,${COLUMNS - margin.length - 1}}(?= |$)|\\S+`, 'gu');
  return (shown(text).match(line) ?? []).join(`\n${margin}`);
}
