// Punching between simulated NATs, in virtual time. No packet leaves the process.
import { describe, expect, test } from 'vitest';
import { BROKER, PacketNetwork } from '../../../support/packet-network.js';
import { seedRandom } from '../../../support/seeded-random.js';
import { simulate } from '../../../support/simulation.js';
import { VirtualClock } from '../../../support/virtual-clock.js';

function between(clientNat, serviceNat, change = (_) => {}) {
  seedRandom(1);
  const prepare = (media) => {
    media.udp.hosts.client.nat = clientNat;
    media.udp.hosts.service.nat = serviceNat;
    change(media);
  };
  const simulation = simulate({ direct: ['udp'], prepare });
  return { ...simulation, hosts: Object.values(simulation.media.udp.hosts) };
}

const toPeer = (host) => host.knocks.filter(({ to }) => to.address !== BROKER);
const spread = (host) => new Set(toPeer(host).map(({ port, to }) => `${port} ${to.port}`)).size;

test.each([
  ['cone', 'cone', 200],
  ['fullcone', 'symmetric', 200],
  ['symmetric', 'fullcone', 200],
  ['cone', 'symmetric', 10_000],
  ['symmetric', 'cone', 10_000],
])(
  'a client behind %s reaches a service behind %s within %d ms, and each keeps one socket',
  (atClient, atService, ms) => {
    const { clock, client, service, hosts } = between(atClient, atService);
    clock.run(ms, () => client.link.isDirect && service.link.isDirect);
    expect([client.link.isDirect, service.link.isDirect]).toEqual([true, true]);
    clock.run(2000);
    expect(hosts.map(({ sockets }) => sockets.size)).toEqual([1, 1]);
    if (ms < 1000) expect(Math.max(...hosts.map(spread))).toBeLessThan(16);
  },
);

test('punching gets through a line that loses a third of all packets', () => {
  const { clock, client } = between('cone', 'cone', ({ udp }) => Object.assign(udp, { loss: 0.33 }));
  clock.run(5000, () => client.link.isDirect);
  expect(client.link.isDirect).toBe(true);
});

test.each([
  ['symmetric', 'symmetric'],
  ['cone', 'noudp'],
])('nobody searches for ports between %s and %s, and no socket is left', (...nats) => {
  const { clock, client, hosts } = between(...nats);
  clock.run(60_000);
  expect(client.link.isDirect).toBe(false);
  expect(Math.max(...hosts.map(spread))).toBeLessThan(16);
  expect(hosts.map(({ sockets }) => sockets.size)).toEqual([0, 0]);
});

describe('a search for ports', () => {
  const blocked = ({ udp }) => Object.assign(udp, { tamper: () => [] });

  test('comes after plain knocks, keeps to 200 a second and 2,000 in all, and pauses ever longer', () => {
    const { clock, hosts, openStream } = between('cone', 'symmetric', blocked);
    const [near] = openStream();
    near.send(Array(600).fill(Buffer.of(1)), 1000);
    clock.run(600_000);
    const [cone, symmetric] = hosts;
    const knocks = toPeer(cone).filter(({ to }) => to.address === symmetric.publicAddress);
    const attempts = [...new Set(knocks.map(({ port }) => port))].map((port) =>
      knocks.filter((each) => each.port === port),
    );
    const searches = attempts.filter((each) => each.length > 100);
    expect(Math.max(...attempts.map(({ length }) => length))).toBeLessThanOrEqual(2000);
    expect(Math.min(...knocks.slice(200).map(({ at }, index) => at - knocks[index].at))).toBeGreaterThanOrEqual(1000);
    expect(searches[0][20].at).toBeGreaterThan(1000);
    const pauses = searches.slice(1).map((search, index) => search[20].at - searches[index].at(-1).at);
    expect(pauses.length).toBeGreaterThan(1);
    expect(pauses.filter((pause, index) => pause < 30_000 * 2 ** index)).toEqual([]);
  });

  test.each([
    ['no address', undefined],
    ['another address than the peer names', '198.51.100.7'],
  ])('is not made when the broker vouches for %s', (_, address) => {
    const { clock, hosts } = between('cone', 'symmetric', ({ proxy }) =>
      Object.assign(proxy, { vouches: () => address }),
    );
    clock.run(9000);
    expect(Math.max(...hosts.map(spread))).toBeLessThan(4);
  });
});

/** A service whose clients are played by hand. */
function serviceAlone(changes = {}) {
  const clock = new VirtualClock();
  const network = new PacketNetwork(clock);
  const transport = network.transport('service', changes);
  const begin = (peerAddress = undefined) =>
    transport.begin({
      role: 'service',
      number: 1,
      peerAddress: () => peerAddress,
      signal() {},
      established() {},
      failed() {},
    });
  const offer = (candidates, mapping = undefined) => ({
    type: 'udpOffer',
    value: { token: Buffer.alloc(8), candidates, mapping },
  });
  return { clock, host: network.hosts.service, transport, begin, offer };
}

test('a peer gets plain knocks sent to 16 unicast candidates at most, however many offers it makes', () => {
  const { clock, host, begin, offer } = serviceAlone();
  const attempt = begin();
  clock.run(1);
  const forbidden = ['169.254.169.254', '224.0.0.1', '255.255.255.255', '0.0.0.0', '127.0.0.1', 'localhost'];
  attempt.receive(offer(forbidden.map((address) => ({ address, port: 80 }))));
  for (let port = 1; port < 100; port++) attempt.receive(offer([{ address: '198.51.100.7', port }]));
  clock.run(10_000);
  expect(new Set(toPeer(host).map(({ to }) => to.address))).toEqual(new Set(['198.51.100.7']));
  expect(spread(host)).toBe(16);
  expect(toPeer(host).length).toBeLessThan(16 * 16);
});

test('an endpoint makes one search at a time', () => {
  const { clock, host, begin, offer } = serviceAlone();
  const peers = ['198.51.100.7', '198.51.100.8'];
  for (const address of peers) {
    const attempt = begin(address);
    attempt.receive(offer([{ address, port: 5000 }], 'Varying'));
    attempt.receive({ type: 'udpPortsOpen', value: null });
  }
  clock.run(9000);
  expect(peers.map((address) => toPeer(host).filter(({ to }) => to.address === address).length > 100)).toEqual([
    true,
    false,
  ]);
});

test('searches that a peer cuts short cause a pause only once they add up', () => {
  const { clock, host, begin, offer } = serviceAlone();
  const address = '198.51.100.7';
  const searched = Array.from({ length: 8 }, () => {
    const before = toPeer(host).length;
    const attempt = begin(address);
    attempt.receive(offer([{ address, port: 5000 }], 'Varying'));
    attempt.receive({ type: 'udpPortsOpen', value: null });
    clock.run(2200);
    attempt.close();
    return toPeer(host).length - before > 100;
  });
  expect(searched).toEqual([true, true, true, true, true, false, false, false]);
});

test('addresses are gathered during the handshake, and their socket is closed if no attempt follows', () => {
  const { clock, host, transport, begin } = serviceAlone();
  transport.prepare();
  clock.run(100);
  const attempt = begin();
  clock.run(100);
  expect([host.sockets.size, host.knocks.length]).toEqual([1, 2]);
  attempt.close();
  transport.prepare();
  clock.run(6000);
  expect([host.sockets.size, clock.pending]).toEqual([0, 0]);
});
