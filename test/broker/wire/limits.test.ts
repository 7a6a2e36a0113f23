import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { networkOf } from '../../../src/broker/wire/addresses.js';
import { FailureLimit } from '../../../src/broker/wire/failure-limit.js';
import { TrustedProxies } from '../../../src/broker/wire/proxies.js';
import { RawPeer } from '../../support/raw-peer.js';
import { bearer, http, recordingLogger, scrape, testSite } from '../support.js';

const WRONG = { password: 'wrong' };
const from = (address) => ({ headers: { 'X-Forwarded-For': address } });
const failure = async (uri, options?) => (await (await RawPeer.dial(uri, WRONG, options)).next('goodbye')).reason;
const hits = async (broker, limit) => (await scrape(broker))[`softnet_limit_hits_total{limit="${limit}"}`];

async function idleSocket(broker) {
  const socket = connect(broker.port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket.resume(), 'connect');
  return socket;
}

it('with the defaults, a fleet on one address logs in at once, twice, beside a neighbour that keeps failing', async () => {
  const logger = recordingLogger();
  // The counts are the defaults. However slow the machine, no login runs out of time and the minute does not turn.
  const { broker, admin, owner } = await testSite({ logger, tls: false, limits: { loginSeconds: 600 } });
  const { allows } = FailureLimit.prototype;
  const sameMinute = vi.spyOn(FailureLimit.prototype, 'allows').mockImplementation(function (address) {
    return allows.call(this, address, 0);
  });
  onTestFinished(() => sameMinute.mockRestore());
  const fleet = await Promise.all(Array.from({ length: 300 }, () => admin.addClient('home')));
  const answers = await Promise.all(Array.from({ length: 70 }, () => failure(owner.uri)));
  expect(answers.filter((reason) => reason === 'PasswordNotMatched')).toHaveLength(60);
  expect(answers.filter((reason) => reason === 'Retry')).toHaveLength(10);
  let failing = true;
  const neighbours = Array.from({ length: 20 }, async () => {
    while (failing) await failure(owner.uri);
  });
  const peers = await Promise.all(fleet.map(({ uri }) => RawPeer.join(uri)));
  for (const peer of peers) peer.ws.terminate();
  await Promise.all(fleet.map(({ uri }, index) => RawPeer.join(uri, peers[index].again())));
  await RawPeer.join(owner.uri);
  failing = false;
  await Promise.all(neighbours);
  expect(await scrape(broker, { tls: false })).toMatchObject({ 'softnet_sessions{kind="client"}': 301 });
  await broker.close();

  const lines = (message) => logger.lines.filter((line) => line.message === message);
  expect(lines('logged in')).toHaveLength(601);
  expect(lines('login refused').length).toBeLessThan(30);
  expect(lines('login refused').reduce((sum, { suppressed = 1 }) => sum + suppressed, 0)).toBe(60);
});

it('wrong admin tokens beyond the limit get 429, and the right one still passes', async () => {
  const { broker } = await testSite({ limits: { wrongTokensPerMinute: 2 } });
  const status = async (headers) => (await http(broker, '/metrics', { headers })).status;
  const wrong = { Authorization: 'Bearer wrong' };
  const statuses = [];
  for (const headers of [{}, wrong, wrong, wrong, {}, bearer(broker)]) statuses.push(await status(headers));
  expect(statuses).toEqual([401, 401, 401, 429, 401, 200]);
  expect(await hits(broker, 'wrongTokensPerMinute')).toBe(1);
});

describe.each(['pendingConnections', 'pendingConnectionsPerAddress'])('%s', (limit) => {
  it('turns a newcomer away without a refusal, and does not count those that have logged in', async () => {
    const { broker, device, owner } = await testSite({ limits: { [limit]: 2, loginSeconds: 600 } });
    await RawPeer.join(device.uri);
    const [first] = [await RawPeer.open(owner.uri), await RawPeer.open(owner.uri)];
    await expect(RawPeer.open(owner.uri)).rejects.toMatchObject({ code: expect.stringMatching(/ECONNRESET|EPIPE/) });
    await first.logIn(owner.uri).next('welcome');
    expect(await hits(broker, limit)).toBe(1);
  });

  it('lets a newcomer displace a socket that dawdles', async () => {
    const { broker, owner } = await testSite({ limits: { [limit]: 1, loginSeconds: 600 } });
    const idle = await idleSocket(broker);
    await expect(RawPeer.open(owner.uri)).rejects.toThrow();
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 151_000);
    onTestFinished(() => clock.mockRestore());
    await Promise.all([once(idle, 'close'), RawPeer.join(owner.uri)]);
    expect(await hits(broker, limit)).toBe(2);
  });
});

it('a message beyond messageBytes ends the connection without a refusal', async () => {
  const { broker, owner } = await testSite({ limits: { messageBytes: 256 * 1024 } });
  const peer = await RawPeer.join(owner.uri);
  peer.ws.send(randomBytes(256 * 1024 + 1));
  await peer.closed;
  expect(peer.log.map(({ type }) => type)).not.toContain('goodbye');
  expect(await hits(broker, 'messageBytes')).toBe(1);
});

it('failures are forgotten after a minute, or when very many other networks have failed', () => {
  const limit = new FailureLimit(1);
  expect([0, 59_999, 60_000, 60_001].map((now) => limit.allows('192.0.2.1', now))).toEqual([true, false, true, false]);
  for (let i = 0; i < 16_384; i++) limit.allows(`2001:db8:${i.toString(16)}::1`, 60_002);
  expect(limit.allows('192.0.2.1', 60_003)).toBe(true);
});

it('every spelling of an IPv6 address counts under its /64', () => {
  fc.assert(
    fc.property(fc.ipV6(), (address) => {
      const network = networkOf(address);
      expect(new TrustedProxies([network]).has(address) || network === '0:0:0:0::/64').toBe(true);
      expect(networkOf(new URL(`http://[${address}]`).hostname.slice(1, -1))).toBe(network);
    }),
  );
});

describe('trustProxy', () => {
  it('is off by default', async () => {
    const { owner } = await testSite();
    expect((await RawPeer.join(owner.uri, {}, from('192.0.2.1'))).welcome.observedAddress).toBe('127.0.0.1');
  });

  it('gives the forwarded address to the welcome, the log and the limits', async () => {
    const logger = recordingLogger();
    const limits = { failedLoginsPerMinute: 1, pendingConnectionsPerAddress: 2, loginSeconds: 600 };
    const { owner } = await testSite({ trustProxy: ['127.0.0.0/8'], limits, logger });
    expect((await RawPeer.join(owner.uri, {}, from('192.0.2.1'))).welcome.observedAddress).toBe('192.0.2.1');
    expect(logger.lines).toContainEqual(expect.objectContaining({ message: 'logged in', address: '192.0.2.1' }));
    const answers = [];
    for (const address of ['2001:db8::1', '2001:db8::2', '2001:db8:0:1::1']) {
      answers.push(await failure(owner.uri, from(address)));
    }
    expect(answers).toEqual(['PasswordNotMatched', 'Retry', 'PasswordNotMatched']);
    for (const address of ['192.0.2.2', '192.0.2.2', '192.0.2.3']) await RawPeer.open(owner.uri, from(address));
    await expect(RawPeer.open(owner.uri, from('192.0.2.2'))).rejects.toThrow('429');
  });

  it.each([
    ['10.0.0.1', '198.51.100.9, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
    ['10.0.0.1', '192.0.2.1:4711', '192.0.2.1'],
    ['::1', '[2001:db8::1]:4711', '2001:db8::1'],
    ['::1', '::ffff:192.0.2.1', '192.0.2.1'],
    ['10.0.0.1', '192.0.2.1, <b>', '10.0.0.1'],
    ['10.0.0.1', undefined, '10.0.0.1'],
    ['192.0.2.7', '192.0.2.1', '192.0.2.7'],
  ])('from %s, reads %s as %s', (peer, header, origin) => {
    expect(new TrustedProxies(['10.0.0.0/8', '::1']).originOf(peer, header)).toBe(origin);
  });

  it.each([true, '127.0.0.1', ['localhost'], ['10.0.0.0/33'], ['10.0.0.0/']].map((value) => [value]))(
    'cannot be %j',
    async (trustProxy) => {
      await expect(startBroker({ port: 0, trustProxy })).rejects.toThrow(/^trustProxy must be/);
    },
  );
});
