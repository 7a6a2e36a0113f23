import { expect, it } from 'vitest';
import { Heartbeat } from '../../../src/transport/uplink/heartbeat.js';
import { VirtualClock } from '../../support/virtual-clock.js';

it.each([
  ['3 s when nothing else is heard', false, 3000],
  ['30 s while other traffic crosses the line', true, 30_000],
])('gives a doubted broker %s', (_, busy, expected) => {
  const clock = new VirtualClock();
  let deadAt;
  const dead = () => {
    deadAt = clock.now();
  };
  const heartbeat = new Heartbeat(clock, { ping() {}, dead, lineIsBusy: () => busy });
  heartbeat.start(20_000);
  heartbeat.check();
  clock.run(60_000);
  expect(deadAt).toBe(expected);
});
