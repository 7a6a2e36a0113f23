import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect } from 'vitest';
import { seedRandom } from './seeded-random.js';
import { simulate } from './simulation.js';

const FAULTS = {
  stall: (medium) => {
    medium.stalled = true;
  },
  heal: (medium) => heal(medium),
  reset: (medium) => medium.reset(),
  delay: (medium, amount) => {
    medium.delayMs = amount * 800;
  },
  throttle: (medium, amount) => {
    medium.bytesPerMs = 4 + amount * 100;
  },
  drop: (medium, amount) => {
    medium.tamper = (record) => (Math.random() < amount ? [] : [record]);
  },
  dropOneWay: (medium, amount) => {
    medium.tamper = (record, to) => ((to === 'client') === amount < 0.5 ? [] : [record]);
  },
  repeat: (medium) => {
    const seen = { client: [], service: [] };
    medium.tamper = (record, to) => [record, seen[to][Math.floor(Math.random() * seen[to].push(record))]];
  },
  corrupt: (medium, amount) => {
    medium.tamper = (record) => {
      if (Math.random() < amount / 4) record[record.length - 1] ^= 1;
      return [record];
    };
  },
};

export function heal(medium) {
  Object.assign(medium, { delayMs: 10, bytesPerMs: 10_000, tamper: (record) => [record] });
  medium.resume();
}

/** The property that a link loses, repeats and reorders nothing, and leaves no timer behind, whatever its network does. */
export function linkSurvives() {
  const DATA = randomBytes(60_000);
  const fault = fc.record({
    waitMs: fc.nat(1500),
    kind: fc.constantFrom('proxy', 'tcp', 'udp', 'ice'),
    name: fc.constantFrom(...Object.keys(FAULTS)),
    amount: fc.nat(100).map((percent) => percent / 100),
  });
  const writes = fc.array(fc.oneof(fc.integer({ min: 1, max: 50 }), fc.integer({ min: 1, max: 9000 })), {
    maxLength: 6,
  });
  const scenario = fc.record({
    seed: fc.nat(),
    direct: fc.subarray(['tcp', 'udp', 'ice']),
    proxyAllowed: fc.boolean(),
    streams: fc.array(fc.record({ up: writes, down: writes, window: fc.constantFrom(undefined, 2000) }), {
      minLength: 1,
      maxLength: 2,
    }),
    faults: fc.array(fault, { minLength: 2, maxLength: 8 }),
  });

  const run = ({ seed, direct, proxyAllowed, streams, faults }) => {
    seedRandom(seed);
    const { clock, media, client, service, openStream } = simulate({
      direct,
      proxyAllowed: proxyAllowed || direct.length === 0,
    });
    const gapMs = 1 + faults.reduce((sum, { waitMs }) => sum + waitMs, 0) / 5;
    const transfers = streams.flatMap(({ up, down, window }) => {
      const [near, far] = openStream(window);
      return [
        [near, far, up],
        [far, near, down],
      ].map(([from, to, sizes]) => {
        let offset = 0;
        from.send(
          sizes.map((size) => {
            offset += size;
            return DATA.subarray(offset - size, offset);
          }),
          gapMs,
        );
        return { from, to, expected: DATA.subarray(0, offset) };
      });
    });
    for (const { waitMs, kind, name, amount } of faults) {
      clock.run(waitMs);
      FAULTS[name](media[kind], amount);
    }
    clock.run(2000);
    for (const medium of Object.values(media)) heal(medium);
    clock.run(59_000, () => transfers.every(({ from, to }) => from.finished && to.ended));
    const whole = transfers.every(
      ({ from, to, expected }) => from.finished && to.ended && Buffer.concat(to.chunks).equals(expected),
    );
    const open = client.link.channels.channelCount + service.link.channels.channelCount;
    const ended = client.ended ?? service.ended;
    for (const { link } of [client, service]) link.close('Shutdown', 'done');
    clock.run(2000);
    expect({ whole, open, ended, timers: clock.pending }).toEqual({
      whole: true,
      open: 0,
      ended: undefined,
      timers: 0,
    });
  };
  return fc.property(scenario, run);
}
