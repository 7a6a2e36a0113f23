import { randomBytes } from 'node:crypto';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Monitor } from '../../../src/broker/core/monitor.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { Relay } from '../../../src/broker/relay/relay.js';
import { INITIAL_RELAY_CREDIT, relayCost, writeRoute } from '../../../src/protocol/relay-frame.js';
import { sha256 } from '../../support/hash.js';
import { connectPair, PATHS, readAll, startPair } from '../../support/site.js';
import { recordingLogger, scrape } from '../support.js';

/** A route whose sender spends all the credit that it gets, on frames of one size. */
function greedyRoute(relay, site, frameSize) {
  const route = { credit: INITIAL_RELAY_CREDIT, granted: 0 };
  const attach = (send) =>
    relay.attach({ writer: { hasRoom: true, writeFrame() {} }, send, roundTrip: () => false }, site);
  const table = attach(({ type, value }) => {
    expect(type).toBe('routeCredit');
    route.credit += value.amount;
    route.granted += value.amount;
  });
  table.claim(1);
  const [near, far] = [table.add(1), attach(() => {}).add(1)];
  near.connect(far);
  far.connect(near);
  const frame = Buffer.alloc(frameSize);
  writeRoute(frame, 1);
  return Object.assign(route, {
    spend() {
      while (route.credit >= relayCost(frameSize)) {
        route.credit -= relayCost(frameSize);
        table.onFrame(frame);
      }
    },
  });
}

it.each([200_000, 5_000_000])(
  'a site’s routes share %i bytes a second evenly, and other sites have their own',
  (rate) => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const { limits } = checkBrokerOptions({ limits: { relayBytesPerSecondPerSite: rate } });
    const relay = new Relay(limits, new Monitor(recordingLogger()));
    const home = { id: 'home' };
    const shared = [1500, 16_000, 65_000].map((size) => greedyRoute(relay, home, size));
    const alone = greedyRoute(relay, { id: 'other' }, 65_000);
    for (let ms = 0; ms < 30_000; ms += 5) {
      for (const route of [...shared, alone]) route.spend();
      vi.advanceTimersByTime(5);
    }
    for (const { granted } of shared) expect(granted / (rate * 10)).toBeCloseTo(1, 1);
    expect(alone.granted / (rate * 30)).toBeCloseTo(1, 1);
  },
);

it('paced links deliver everything, and no faster than the limit', async () => {
  const rate = 400_000;
  const pair = await startPair(PATHS.proxy, { broker: { limits: { relayBytesPerSecondPerSite: rate } } });
  const { near, far } = await connectPair(pair);
  const data = randomBytes(1_200_000);
  const start = performance.now();
  near.end(data);
  expect(sha256(await readAll(far))).toBe(sha256(data));
  expect((performance.now() - start) / 1000).toBeGreaterThan((data.length - INITIAL_RELAY_CREDIT) / rate - 0.25);
  const metrics = await scrape(pair.site.broker);
  expect(metrics['softnet_limit_hits_total{limit="relayBytesPerSecondPerSite"}']).toBeGreaterThan(0);
});
