import { afterEach, expect, test, vi } from 'vitest';
import { RollCall } from '../../../src/broker/sites/roll-call.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** How often it asks before it gives up, if its rounds end so many milliseconds late. */
async function questions(lateness: number[]) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  let [now, asked] = [0, 0];
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const rollCall = new RollCall([1], () => asked++);
  while (vi.getTimerCount() > 0) {
    now += 250 + (lateness.shift() ?? 0);
    vi.advanceTimersByTime(250);
  }
  await rollCall.done;
  return asked;
}

test('a roll call gives up after two silent rounds', async () => {
  expect(await questions([])).toBe(2);
});

test('a round in which the node was stalled does not count', async () => {
  expect(await questions([2000, 0, 300])).toBe(4);
});

test('a node that is always stalled still lets its client in', async () => {
  expect(await questions(Array(100).fill(500))).toBe(10);
});
