import { randomBytes } from 'node:crypto';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Feature } from '../../../../src/protocol/link-messages.js';
import { Meetings } from '../../../../src/transport/paths/tcp/tcp-meeting.js';
import { createTcpTransport } from '../../../../src/transport/paths/tcp/tcp-transport.js';
import { freePort } from '../../../support/port.js';
import { begin, settings } from '../attempts.js';

// Nothing is dialled here, since the addresses are not this machine's. The lab's tests make real connections.
const dials = vi.hoisted(() => []);
vi.mock('../../../../src/transport/paths/tcp/tcp-dial.js', () => ({
  Dial: class {
    cancel = vi.fn();
    constructor(ends, _role, _tokens, _patienceMs, done) {
      dials.push({ ...ends, done, cancel: this.cancel });
    }
  },
}));

afterEach(() => {
  dials.length = 0;
  vi.useRealTimers();
});

const [OWN, PEER] = ['203.0.113.11', '203.0.113.12'];
const BOTH_ENDS = { features: Feature.tcp | Feature.tcpBothEnds, peerAddress: PEER };
const meet = (port) => ({ type: 'tcpMeet', value: { port } });

const transport = (changes = {}) =>
  createTcpTransport(settings({ loopbackOnly: false, observedAddress: () => OWN, ...changes }));

/** A service's attempt that has made its offer, and has then been asked to dial. */
async function asked(services, link = {}, port = 40_000) {
  const service = begin(services, 'service', { ...BOTH_ENDS, ...link });
  service.attempt.receive({ type: 'tcpRequest', value: null });
  await expect.poll(() => service.steps.length).toBe(1);
  service.attempt.receive(meet(port));
  return service;
}

/** Resolves once a meeting that begins now has dialled, by when any earlier one would have. */
async function afterAnother() {
  await asked(transport(), { peerAddress: '203.0.113.99' });
  await expect.poll(() => dials.at(-1)?.host).toBe('203.0.113.99');
  dials.pop();
}

describe('a service that is asked to dial', () => {
  test('dials the address that the broker vouches for, from its port range, and names its public port', async () => {
    const first = await freePort();
    const publicTcpPort = vi.fn(async () => 61_000);
    const service = await asked(transport({ portRange: [first, first + 9], bindAddress: '0.0.0.0', publicTcpPort }));
    service.attempt.receive(meet(40_001));
    await expect.poll(() => service.steps[1]).toEqual(meet(61_000));
    expect(dials).toMatchObject([{ host: PEER, port: 40_000, localAddress: '0.0.0.0' }]);
    expect(dials[0].localPort - first).toBeOneOf([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(publicTcpPort).toHaveBeenCalledExactlyOnceWith('0.0.0.0', dials[0].localPort, expect.any(AbortSignal));
    service.attempt.close();
    expect(dials[0].cancel).toHaveBeenCalled();
  });

  test.each([
    ['without the feature', {}, { features: Feature.tcp }],
    ['without the broker’s word', {}, { peerAddress: undefined }],
    ['its own public address', {}, { peerAddress: OWN }],
    ['a loopback address', {}, { peerAddress: '127.0.0.1' }],
    ['a link-local address', {}, { peerAddress: '169.254.0.7' }],
    ['another family of address', {}, { peerAddress: '2001:db8::2' }],
    ['while it keeps to loopback', { loopbackOnly: true }, {}],
    ['a port of the system', {}, {}, 22],
  ])('does not dial %s', async (_, changes, link, port = undefined) => {
    await asked(transport(changes), link, port);
    await afterAnother();
    expect(dials).toEqual([]);
  });

  test('dials eight times at most, and tells the client nothing of it', async () => {
    const service = await asked(transport());
    await expect.poll(() => dials.length).toBe(1);
    vi.useFakeTimers();
    for (let index = 0; index < dials.length && index < 20; index++) {
      dials[index].done('ECONNREFUSED');
      vi.advanceTimersByTime(400);
    }
    expect([dials.length, service.steps.length, service.failures]).toEqual([8, 2, []]);
  });

  test('dials 16 clients at a time, and makes room as attempts end', async () => {
    const services = transport();
    const attempts = await Promise.all(Array.from({ length: 20 }, () => asked(services)));
    await afterAnother();
    expect(dials).toHaveLength(16);
    for (const { attempt } of attempts) attempt.close();
    await asked(services);
    await expect.poll(() => dials.length).toBe(17);
  });
});

describe('a client that is offered addresses on its own network', () => {
  function offered(link) {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const client = begin(transport(), 'client', link);
    const offer = { addresses: ['192.168.1.1'], port: 80, knock: randomBytes(16), reply: randomBytes(16) };
    client.attempt.receive({ type: 'tcpOffer', value: offer });
    return client;
  }

  test('gives up as soon as its dials have, where no meeting is possible', () => {
    const client = offered({});
    dials[0].done('ECONNREFUSED');
    expect(client.failures).toEqual(['192.168.1.1 (ECONNREFUSED)']);
  });

  test('asks to meet no sooner for a dial that was refused, and gives up in the end', () => {
    const meetings = vi.spyOn(Meetings.prototype, 'begin');
    const client = offered(BOTH_ENDS);
    dials[0].done('ECONNREFUSED');
    vi.advanceTimersByTime(999);
    expect([meetings.mock.calls, client.failures]).toEqual([[], []]);
    vi.advanceTimersByTime(7001);
    expect(client.failures).toEqual(['192.168.1.1 (ECONNREFUSED), from both ends at once (no answer)']);
  });

  test('asks to meet after a second, and dials once it knows the service’s port', async () => {
    const client = offered(BOTH_ENDS);
    vi.advanceTimersByTime(1000);
    vi.useRealTimers();
    await expect.poll(() => client.steps.at(-1)?.type).toBe('tcpMeet');
    expect(dials).toHaveLength(1);
    client.attempt.receive(meet(40_000));
    expect(dials[1]).toMatchObject({ host: PEER, port: 40_000, localPort: client.steps.at(-1).value.port });
  });
});
