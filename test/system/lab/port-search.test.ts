import { setTimeout as sleep } from 'node:timers/promises';
import { describe, test } from 'vitest';
import { PUBLIC_HOST } from './nat-lab.js';
import { openTunnel } from './tunnel.js';

/** The first UDP packet to a port that the host has not sent to lately. */
const NEW_PORT = 'meta l4proto udp ct status & confirmed == 0';

/** A few more than the addresses in the offers of all plain attempts. */
const PLAIN_KNOCKS = 20;

describe.concurrent('a search for a port that never answers', () => {
  for (const [searcher, side, networks, peerAddress, peerHost] of [
    ['service', 'a', ['cone', 'symmetric'], '203.0.113.12', '10.2.0.2'],
    ['client', 'b', ['symmetric', 'cone'], '203.0.113.11', '10.1.0.2'],
  ]) {
    test(`keeps to its limits at the ${searcher}'s router, and then pauses`, async (context) => {
      const counts = {};
      const prepare = (lab) => {
        // At the far router, since this one remembers only the packets that it lets out.
        lab.cut(side === 'a' ? 'b' : 'a', 'peer');
        counts.knocks = lab.count(side, `ip daddr ${peerAddress} ${NEW_PORT}`);
        counts.tooFast = lab.count(side, `ip daddr ${peerAddress} limit rate over 200/second burst 40 packets`);
        counts.ownOffers = lab.count(side, `ip daddr ${peerHost} ${NEW_PORT}`);
        counts.strays = lab.count(side, `ip daddr != { ${PUBLIC_HOST}, ${peerAddress}, ${peerHost} }`);
      };
      const tunnel = await openTunnel(context, { networks, prepare, options: { directPaths: ['udp'] } });
      await context.expect.poll(counts.knocks).toBeGreaterThan(200);
      // The rest of the search, and long enough for several plain attempts after it.
      await sleep(20_000);
      context.expect(counts.knocks()).toBeLessThanOrEqual(2000 + PLAIN_KNOCKS);
      context.expect([counts.tooFast(), counts.strays()]).toEqual([0, 0]);
      context.expect(counts.ownOffers()).toBeLessThanOrEqual(PLAIN_KNOCKS);
      context.expect((await tunnel.finish()).client.path).toBe('proxy');
    });
  }
});
