import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Program, startRestartableBroker } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

const PARTY = fileURLToPath(new URL('party.js', import.meta.url));
const TOTAL = 10_000;
/** Each life of the service numbers its events from the next multiple of this, so that no number is raised twice. */
const LIFE = 100_000;

it('delivers every raised event in order while the broker, the service and the client are killed', async () => {
  const { broker, restart, serviceUri, clientUri } = await startRestartableBroker();
  const folder = temporaryFolder();
  const [raisedFile, seenFile] = ['raised', 'seen'].map((name) => join(folder, name));
  for (const file of [raisedFile, seenFile]) writeFileSync(file, '');
  const rows = (file) =>
    readFileSync(file, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split(' ').map(Number));
  const party = (role, uri, file, ...more) =>
    new Program([process.execPath, PARTY, role, uri, join(folder, role), file, ...more]);
  let lives = 0;
  const starters = {
    broker: restart,
    client: () => party('client', clientUri, seenFile),
    service() {
      const first = ++lives * LIFE;
      return party('service', serviceUri, raisedFile, String(first), String(first + LIFE - 1));
    },
  };
  const running = { broker, client: starters.client(), service: starters.service() };
  const [plan] = fc.sample(
    fc.tuple(
      fc.shuffledSubarray(
        Object.keys(starters).flatMap((name) => [name, name, name]),
        { minLength: 9 },
      ),
      fc.array(fc.noBias(fc.integer({ min: 100, max: 1500 })), { minLength: 9, maxLength: 9 }),
    ),
    1,
  );
  for (const [index, victim] of plan[0].entries()) {
    // Each kill comes once that many more events have gone all the way, so all three parties are at work.
    const [raisedBefore, step] = [rows(raisedFile).at(-1)?.[0] ?? 0, plan[1][index]];
    const fresh = () => rows(seenFile).filter(([number]) => number > raisedBefore).length;
    await expect.poll(fresh, { timeout: 120_000, interval: 40 }).toBeGreaterThan(step);
    expect(await running[victim].stop('SIGKILL')).toBe('SIGKILL');
    running[victim] = await starters[victim]();
  }
  await expect.poll(() => rows(raisedFile).length, { timeout: 120_000, interval: 100 }).toBeGreaterThan(TOTAL);
  expect(await running.service.stop('SIGKILL')).toBe('SIGKILL');
  const last = String(++lives * LIFE);
  party('service', serviceUri, raisedFile, last, last);
  await expect.poll(() => rows(seenFile).at(-1)?.[0], { timeout: 120_000, interval: 100 }).toBe(Number(last));

  const seen = rows(seenFile);
  // A client that dies between its listener's end and the record of it sees that one event again in its next life.
  const once = seen.filter(([number, , pid], index) => number !== seen[index - 1]?.[0] || pid === seen[index - 1][2]);
  const numbers = once.map(([number]) => number);
  expect(numbers.findIndex((number, index) => number <= numbers[index - 1])).toBe(-1);
  const delivered = new Set(numbers);
  expect(rows(raisedFile).filter(([number]) => !delivered.has(number))).toEqual([]);
  expect(seen.filter(([, missed]) => missed > 0)).toEqual([]);
}, 400_000);
