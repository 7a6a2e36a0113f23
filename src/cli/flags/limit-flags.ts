import type { BrokerLimits } from '../../broker/index.js';
import { UsageError } from '../terminal/errors.js';

const UNITS: Readonly<Record<string, number>> = { kB: 1e3, MB: 1e6, GB: 1e9, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };

/** Reads the values of `--limit NAME=NUMBER[UNIT]`. The broker checks the names and the ranges. */
export function parseLimits(flags: readonly string[]): Partial<BrokerLimits> {
  const entries = flags.map((flag) => {
    const [, name, number, unit] = /^([a-z]+)=(\d+(?:\.\d+)?)([kMG]B|[KMG]iB)?$/i.exec(flag) ?? [];
    const factor = unit === undefined ? 1 : UNITS[unit];
    if (!name || !factor) {
      throw new UsageError(`--limit '${flag}' must be NAME=NUMBER, with an optional kB, MB, GB, KiB, MiB or GiB`);
    }
    return [name, unit ? Math.round(Number(number) * factor) : Number(number)];
  });
  return Object.fromEntries(entries);
}
