import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { beforeEach, describe, expect, it } from 'vitest';
import { runs } from '../../support/fuzz.js';
import { heal, linkSurvives } from '../../support/random-network.js';
import { seedRandom } from '../../support/seeded-random.js';
import { endless, simulate } from '../../support/simulation.js';

beforeEach(() => seedRandom(1));

// The system tests try many more networks.
it('a link in a random network loses, repeats and reorders nothing, and leaves no timer behind', () => {
  fc.assert(linkSurvives(), runs(300));
}, 3_600_000);

/** A steady trickle from the client, echoed by the service, from 2 s after the link opened. */
function echoing(options) {
  const simulation = simulate(options);
  simulation.clock.run(2000);
  const [near, far] = simulation.openStream();
  far.onData = (chunk) => far.stream.write([chunk], () => {});
  near.send(endless(100), 50);
  simulation.clock.run(1000);
  return { ...simulation, near, far };
}

describe('a link in virtual time', () => {
  it('prefers tcp for streams and ice for datagrams', () => {
    const { channels } = echoing({}).client.link;
    expect([channels.streamPath.kind, channels.datagramPath.kind]).toEqual(['tcp', 'ice']);
  });

  it.each([[['tcp']], [['udp']], [['ice']], [['tcp', 'ice']], [['tcp', 'udp', 'ice']]])(
    'leaves %j within 2 s of a silent cut, and returns',
    (direct) => {
      const { clock, media, near, far } = echoing({ direct });
      for (const kind of direct) media[kind].stalled = true;
      clock.run(90_000);
      expect([near.modes, far.modes]).toEqual([['Proxy'], ['Proxy']]);
      expect(near.longestStall).toBeLessThan(2000);
      for (const kind of direct) media[kind].resume();
      clock.run(30_000);
      expect(near.modes).toEqual(['Proxy', 'P2P']);
      expect(far.modes).toEqual(['Proxy', 'P2P']);
    },
  );

  it('stalls no longer when a cut takes two direct paths than when it takes the only one', () => {
    const [one, two] = [['tcp'], ['tcp', 'ice']].map((direct) => {
      const { clock, media, near } = echoing({ direct });
      for (const kind of direct) media[kind].stalled = true;
      clock.run(5000);
      return near.longestStall;
    });
    expect(two).toBeLessThan(one + 50);
  });

  it('moves to the other direct path when a cut spares it', () => {
    const { clock, media, near, client } = echoing({});
    media.tcp.stalled = true;
    clock.run(5000);
    expect([near.modes, client.link.channels.streamPath.kind]).toEqual([[], 'ice']);
  });

  it('does not stall on a direct path while the broker is away', () => {
    const { clock, media, near, client } = echoing({});
    media.proxy.stalled = true;
    clock.run(300_000);
    expect([near.modes, client.ended]).toEqual([[], undefined]);
    expect(near.longestStall).toBeLessThan(60);
  });

  it('fails both ends with ConnectionLost after a blackout beyond resumeSeconds, and not before', () => {
    const { clock, media, near, far } = echoing({ resumeMs: 30_000 });
    for (const medium of Object.values(media)) medium.stalled = true;
    clock.run(30_000);
    expect([near.error, far.error]).toEqual([undefined, undefined]);
    clock.run(8000);
    expect([near.error?.code, far.error?.code, near.ended, far.ended]).toEqual([
      'ConnectionLost',
      'ConnectionLost',
      false,
      false,
    ]);
  });

  it('keeps payload off the proxy when that is forbidden, even with no other path', () => {
    const { clock, media, near, far } = echoing({ direct: ['tcp'], proxyAllowed: false });
    const types = new Set();
    media.proxy.tamper = (record) => types.add(record[0]) && [record];
    media.tcp.stalled = true;
    clock.run(20_000);
    media.tcp.reset();
    media.tcp.resume();
    const before = near.bytes;
    clock.run(30_000);
    expect(near.bytes).toBeGreaterThan(before);
    expect([[...types], near.modes, far.modes]).toEqual([[4], [], []]);
  });

  it('closes only the path on which a record was forged', () => {
    const { clock, media, near, client } = echoing({ direct: ['tcp'] });
    media.tcp.tamper = () => {
      heal(media.tcp);
      return [randomBytes(40)];
    };
    clock.run(5000);
    expect([near.modes, near.error, client.ended]).toEqual([['Proxy', 'P2P'], undefined, undefined]);
  });

  it('carries a one-way transfer at 64 kbit/s without doubting its path', () => {
    const prepare = ({ proxy }) => Object.assign(proxy, { bytesPerMs: 8, delayMs: 150 });
    const { clock, client, service, openStream } = simulate({ direct: [], prepare });
    const [near, far] = openStream();
    near.send(endless(65_536));
    clock.run(300_000);
    expect([...client.changes, ...service.changes]).toEqual(['proxy proven', 'proxy proven']);
    expect(far.bytes / 300_000).toBeGreaterThan(7.4);
  });

  it('fills a long, fast path, and again after the path has grown much longer', () => {
    const prepare = ({ proxy }) => Object.assign(proxy, { bytesPerMs: 5000, delayMs: 10 });
    const { clock, media, openStream } = simulate({ direct: [], prepare });
    const [near, far] = openStream();
    near.send(endless(65_536));
    const rateAfter = (settleMs) => {
      clock.run(settleMs);
      const before = far.bytes;
      clock.run(2000);
      return (far.bytes - before) / 2000;
    };
    expect(rateAfter(500)).toBeGreaterThan(4800);
    media.proxy.delayMs = 150;
    expect(rateAfter(8000)).toBeGreaterThan(4500);
  });

  it.each([
    ['one way', false, 0.95],
    // Acknowledgements then wait behind data and come in bunches, which costs some of the capacity.
    ['both ways', true, 0.8],
  ])('adds little delay beside bulk that flows %s at 10 Mbit/s', (_, bothWays, share) => {
    const prepare = ({ proxy }) => Object.assign(proxy, { bytesPerMs: 1250, delayMs: 10 });
    const { clock, openStream } = simulate({ direct: [], prepare });
    const [[bulk, bulkFar], [near, far]] = [openStream(), openStream()];
    bulk.send(endless(65_536));
    clock.run(3000);
    if (bothWays) bulkFar.send(endless(65_536));
    clock.run(5000);
    const before = [bulk.bytes, bulkFar.bytes];
    const ping = () => near.stream.write([Buffer.alloc(32)], () => {});
    far.onData = (chunk) => far.stream.write([chunk], () => {});
    near.onData = ping;
    ping();
    clock.run(30_000);
    expect(near.longestStall).toBeLessThan(20 + 150);
    expect((bulkFar.bytes - before[1]) / 30_000).toBeGreaterThan(1250 * share);
    if (bothWays) expect((bulk.bytes - before[0]) / 30_000).toBeGreaterThan(1250 * share);
  });

  it('costs an idle link a few bytes a second', () => {
    const { clock, media } = simulate({ direct: [] });
    clock.run(600_000);
    expect(media.proxy.carried / 600).toBeLessThan(20);
  });
});
