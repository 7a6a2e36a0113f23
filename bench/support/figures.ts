import { expect } from 'vitest';

/** SOFTNET_QUICK=1 takes one sample of everything: enough to tune by, not to publish. */
export const QUICK = Boolean(process.env.SOFTNET_QUICK);

const rounds = (usual: number) => (QUICK ? 1 : Number(process.env.SOFTNET_ROUNDS ?? usual));

export function percentile(samples: number[], percent: number) {
  return samples.toSorted((a, b) => a - b)[Math.ceil((samples.length * percent) / 100) - 1];
}

export const median = (samples: number[]) => percentile(samples, 50);

/**
 * Lets the contenders take turns, after one round to warm up, and gives each one's samples. Those that start `fresh`
 * processes for each sample have nothing to warm up, and take three turns.
 */
export async function interleave(contenders: Record<string, () => Promise<number>>, { fresh = false } = {}) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = fresh ? 1 : 0; round <= rounds(fresh ? 3 : 5); round++) {
    for (const [name, run] of Object.entries(contenders)) {
      const sample = await run();
      if (round > 0) samples[name].push(sample);
    }
  }
  return samples;
}

const format = (value: number) => value.toLocaleString('en', { maximumSignificantDigits: 3 });
const print = (name: string, text: string) => process.stdout.write(`  ${name.padEnd(62)}${text}\n`);

/** Prints a median with its spread. */
export function show(name: string, samples: number | number[], unit: string) {
  const all = [samples].flat();
  const spread = all.length > 1 ? ` (${format(Math.min(...all))} to ${format(Math.max(...all))})` : '';
  print(name, `${format(median(all))} ${unit}${spread}`);
}

/** Prints a figure beside its target, and fails the run if it misses. */
export function judge(name: string, value: number, unit: string, { min = -Infinity, max = Infinity }) {
  const met = value >= min && value <= max;
  print(
    name,
    `${format(value)}${unit}, target ${max === Infinity ? `at least ${min}` : `at most ${max}`}${unit}: ${met ? 'met' : 'MISSED'}`,
  );
  expect.soft(met, name).toBe(true);
}

/** `judge` for the ratio of two contenders' medians. */
export function compare(samples: Record<string, number[]>, ours: string, theirs: string, target) {
  judge(`${ours} / ${theirs}`, median(samples[ours]) / median(samples[theirs]), '×', target);
}

/** `show` for every contender. */
export function showAll(measure: string, samples: Record<string, number[]>, unit: string) {
  for (const [name, each] of Object.entries(samples)) show(`${measure}: ${name}`, each, unit);
}
