import { beforeEach, describe, expect, test } from 'vitest';
import { encodePacket, TOKEN_SIZE } from '../../../src/transport/paths/udp/carrier/packet.js';
import { seedRandom } from '../../support/seeded-random.js';
import { endless, simulate } from '../../support/simulation.js';

beforeEach(() => seedRandom(1));

const ALL = ['tcp', 'udp', 'ice'];
const chosen = ({ link }) => [link.channels.streamPath.kind, link.channels.datagramPath.kind];

function linked(direct, delayMs, change = (_) => {}) {
  const prepare = (media) => {
    for (const kind of ALL) media[kind].delayMs = delayMs;
    change(media);
  };
  const simulation = simulate({ direct, prepare });
  simulation.clock.run(3000);
  const [near, far] = simulation.openStream();
  return { ...simulation, near, far };
}

describe('the choice', () => {
  test.each([
    [1, [], ['tcp', 'udp']],
    [10, [], ['udp', 'udp']],
    [1, ['tcp'], ['udp', 'udp']],
    [10, ['udp'], ['tcp', 'ice']],
    [10, ['udp', 'ice'], ['tcp', 'tcp']],
    [10, ['udp', 'tcp'], ['ice', 'ice']],
    [10, ALL, ['proxy', 'proxy']],
  ])('at %d ms each way and without %j, streams and datagrams take %j', (delayMs, blocked, kinds) => {
    const { client, service } = linked(ALL, delayMs, (media) => {
      for (const kind of blocked) media[kind].stalled = true;
    });
    expect([chosen(client), chosen(service)]).toEqual([kinds, kinds]);
  });

  test('a stream stays on tcp when a LAN builds a queue', () => {
    const { clock, media, client, near } = linked(ALL, 1);
    near.send(endless(100), 50);
    media.tcp.delayMs = 40;
    clock.run(20_000);
    expect(chosen(client)).toEqual(['tcp', 'udp']);
  });

  test('nothing is tried that would not be chosen, until udp is lost', () => {
    const { clock, media, client, near } = linked(ALL, 10, ({ tcp }) => Object.assign(tcp, { stalled: true }));
    near.send(endless(100), 500);
    clock.run(120_000);
    expect([media.tcp.attempts.length, media.ice.attempts.length, client.link.isTryingDirect]).toEqual([1, 0, false]);
    media.udp.stalled = true;
    clock.run(5000);
    expect([media.tcp.attempts.length, chosen(client)]).toEqual([2, ['ice', 'ice']]);
  });

  test('a peer without udp gets ice at once', () => {
    expect(linked(['tcp', 'ice'], 10).media.ice.attempts[0]).toBeLessThan(50);
  });
});

describe('a path that drops large packets', () => {
  const dropLarge = (record) => (record.length > 1200 ? [] : [record]);

  test('is never chosen if it is ice', () => {
    const { clock, client, service, near } = linked(['ice'], 10, ({ ice }) =>
      Object.assign(ice, { tamper: dropLarge }),
    );
    near.send(endless(100), 500);
    clock.run(60_000);
    expect([...client.changes, ...service.changes]).not.toContain('ice proven');
  });

  test('is left when large datagrams stop arriving on ice, and is not taken again', () => {
    const { clock, media, client, service } = linked(['ice'], 10);
    const [near, far] = [client, service].map(({ link }) => link.channels.openFlow(9));
    const arrivals = () => {
      const before = far.counts.datagramsReceived;
      for (let count = 0; count < 100; count++) {
        near.send(Buffer.alloc(1300));
        clock.run(100);
      }
      return far.counts.datagramsReceived - before;
    };
    expect([arrivals(), near.path.kind]).toEqual([100, 'ice']);
    media.ice.tamper = dropLarge;
    arrivals();
    expect([arrivals(), arrivals(), arrivals(), near.path.kind]).toEqual([100, 100, 100, 'proxy']);
  });

  test('is not taken again if it is ice, even when it fell silent with no load', () => {
    const { clock, media, near } = linked(['ice'], 10);
    near.send(endless(100), 500);
    Object.assign(media.ice, { stalled: true, tamper: dropLarge });
    clock.run(2500);
    media.ice.resume();
    clock.run(30_000);
    expect(near.modes).toEqual(['Proxy']);
  });

  test('is left for good when it has stalled a stream, though small probes would cross a new one', () => {
    const { clock, media, near, far } = linked(['tcp'], 10);
    // As in a TCP connection, all that is behind a packet that never arrives waits too.
    media.tcp.tamper = (record) => {
      if (record.length <= 1200) return [record];
      clock.soon(() => media.tcp.reset());
      return [];
    };
    near.send(endless(5000), 100);
    clock.run(120_000);
    expect(near.modes).toEqual(['Proxy']);
    expect(far.bytes).toBeGreaterThan(5000 * 1150);
  });
});

test('a path that keeps failing under load is passed over for longer each time', () => {
  const { clock, media, client, near } = linked(['tcp'], 10);
  near.send(endless(5000), 5);
  const waits = [1, 2, 3, 4, 5].map(() => {
    clock.run(200);
    media.tcp.reset();
    const at = clock.now();
    clock.run(100_000, () => client.link.isDirect);
    return Math.round((clock.now() - at) / 1000);
  });
  expect(waits).toEqual([2, 4, 8, 16, 32]);
});

test('tcp is tried while udp answers but is passed over', () => {
  const { clock, media, client, near } = linked(['tcp', 'udp'], 10, ({ tcp }) => Object.assign(tcp, { stalled: true }));
  near.send(endless(5000), 100);
  for (let failures = 0; failures < 6; failures++) {
    clock.run(100_000, () => client.link.isDirect);
    media.udp.stalled = true;
    clock.run(2000);
    media.udp.resume();
  }
  clock.run(3000);
  expect([client.link.hasUsable('udp'), chosen(client)[0]]).toEqual([true, 'proxy']);
  media.tcp.resume();
  clock.run(30_000);
  expect(chosen(client)[0]).toBe('tcp');
});

describe('an outage of the whole line', () => {
  const outage = ({ clock, media }, ms) => {
    for (const medium of Object.values(media)) medium.stalled = true;
    clock.run(ms);
    for (const medium of Object.values(media)) medium.resume();
  };

  test.each([
    ['udp', 10],
    ['udp', 300],
    ['tcp', 10],
  ])('is not held against %s, at %d ms each way', (kind, delayMs) => {
    const ends = linked([kind], delayMs, ({ proxy }) => Object.assign(proxy, { delayMs: 1.2 * delayMs }));
    ends.near.send(endless(2000), 100);
    for (let count = 0; count < 6; count++) {
      ends.clock.run(12_000);
      outage(ends, 5000);
      ends.clock.run(5000);
      expect(chosen(ends.client)[0]).toBe(kind);
    }
  });

  test.each([12_000, 20_000, 40_000])('of %d ms is followed by a direct path at once', (ms) => {
    const ends = linked(['udp'], 10);
    ends.near.send(endless(100), 100);
    outage(ends, ms);
    ends.clock.run(1000);
    expect([chosen(ends.client)[0], chosen(ends.service)[0]]).toEqual(['udp', 'udp']);
  });
});

test('forged packets cannot hold a link on a path that carries nothing', () => {
  const { clock, media, near, far } = linked(['udp'], 10);
  let number = 1_000_000;
  // All that a forger needs is the token, which every packet shows.
  media.udp.tamper = (packet) => {
    const ping = { type: 'numbered', number: number++, content: { kind: 'ping', padding: 0 } };
    return [encodePacket(packet.subarray(1, 1 + TOKEN_SIZE), ping)];
  };
  near.send([Buffer.of(1)]);
  clock.run(35_000, () => far.bytes > 0);
  expect(far.bytes).toBe(1);
});

describe('a link with no payload', () => {
  test('only keeps its mappings alive, for under 1.3 MB a day, and closes what it does not use', () => {
    const { clock, media, client } = linked(ALL, 10);
    clock.run(60_000);
    const carried = () => Object.values(media).reduce((sum, medium) => sum + medium.carried, 0);
    const [before, times] = [carried(), []];
    media.udp.tamper = (packet) => times.push(clock.now()) && [packet];
    clock.run(3_600_000);
    expect((carried() - before) * 24).toBeLessThan(1_300_000);
    expect(Math.max(...times.slice(1).map((at, index) => at - times[index]))).toBeLessThan(26_000);
    expect([chosen(client), client.link.hasUsable('tcp')]).toEqual([['udp', 'udp'], false]);
  });

  test('tries for no direct path, until the next write', () => {
    const { clock, media, client, near } = linked(['tcp'], 10, ({ tcp }) => Object.assign(tcp, { stalled: true }));
    clock.run(40_000);
    const { length } = media.tcp.attempts;
    media.tcp.resume();
    clock.run(3_600_000);
    expect(media.tcp.attempts).toHaveLength(length);
    near.send([Buffer.of(1)]);
    clock.run(200);
    expect(chosen(client)).toEqual(['tcp', 'tcp']);
  });

  test('loses under 2 s to a path that died meanwhile', () => {
    const { clock, media, near, far } = linked(['udp'], 10);
    clock.run(300_000);
    media.udp.stalled = true;
    near.send([Buffer.of(1)]);
    clock.run(2000);
    expect(far.bytes).toBe(1);
  });

  test('still notices that its peer is gone', () => {
    const { clock, media, near, far } = linked(['udp'], 10);
    clock.run(300_000);
    for (const medium of Object.values(media)) medium.stalled = true;
    clock.run(95_000);
    expect([near.error?.code, far.error?.code]).toEqual(['ConnectionLost', 'ConnectionLost']);
  });
});
