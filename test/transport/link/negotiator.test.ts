import { expect, test } from 'vitest';
import { Negotiator } from '../../../src/transport/link/negotiator.js';
import { seedRandom } from '../../support/seeded-random.js';
import { VirtualClock } from '../../support/virtual-clock.js';

/** A client whose attempts fail after `failMs`, if ever, and all that its service gets to see. */
function client(failMs: number | undefined) {
  seedRandom(1);
  const clock = new VirtualClock();
  const [seen, failures] = [[], []];
  const begin = (host) => {
    host.signal({ type: 'tcpRequest', value: null });
    const timer = failMs && clock.after(failMs, () => host.failed('192.168.1.1 (ECONNREFUSED)'));
    return { receive() {}, close: () => timer?.cancel() };
  };
  const negotiator = new Negotiator(
    clock,
    { kind: 'tcp', begin },
    {
      role: 'client',
      canSignal: () => true,
      signal: (_kind, _number, step) => seen.push([clock.now(), step]),
      failed: (_kind, reason) => failures.push(reason),
    },
  );
  const retry = () => {
    negotiator.hurry(true);
    negotiator.want(true);
  };
  retry();
  return { clock, seen, failures, retry };
}

test("a service cannot tell from a client's signals, or from their times, what its dials met", () => {
  const [refused, unanswered] = [3, undefined].map((failMs) => {
    const { clock, ...reports } = client(failMs);
    clock.run(120_000);
    return reports;
  });
  expect(refused.failures[0]).toContain('ECONNREFUSED');
  expect(refused.seen.length).toBeGreaterThan(3);
  expect(refused.seen).toEqual(unanswered.seen);
});

test('a service that asks for retries without end gets four attempts in ten seconds', () => {
  const { clock, seen, retry } = client(3);
  for (let count = 0; count < 2990; count++) {
    clock.run(10);
    retry();
  }
  expect(seen).toHaveLength(12);
});
