// Runs every property test with many more cases than `npm test` does, and with a new seed.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const { SOFTNET_SEED = String(randomInt(2 ** 31)), SOFTNET_RUNS = '20000' } = process.env;
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((file) => file.endsWith('.test.ts') && readFileSync(file, 'utf8').includes("from 'fast-check'"));

const repeat = `To repeat this run: SOFTNET_SEED=${SOFTNET_SEED} SOFTNET_RUNS=${SOFTNET_RUNS} npm run fuzz`;
console.log(repeat);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : files;
const { status } = spawnSync(
  process.execPath,
  [
    'node_modules/vitest/vitest.mjs',
    'run',
    '--project=default',
    '--project=system',
    '--testTimeout',
    '3600000',
    ...chosen,
  ],
  { stdio: 'inherit', env: { ...process.env, SOFTNET_SEED, SOFTNET_RUNS } },
);
console.log(repeat);
process.exit(status ?? 1);
