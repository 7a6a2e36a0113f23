import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadIceTransport } from '../../../../src/transport/paths/ice/ice-transport.js';
import { begin, connectDirect, negotiate, settings, udpListener } from '../attempts.js';
import { pathSuite } from '../path-suite.js';

const transport = (changes?) => loadIceTransport(settings(changes));
const candidate = (port) => `a=candidate:1 1 UDP 2114977791 127.0.0.1 ${port} typ host`;
const stun = ({ port }, host = '127.0.0.1') => ({ protocol: 'stun', host, port });

pathSuite('ice', async (take) => connectDirect(await transport(), take));

/** The description of a client that hears nothing. */
async function offered() {
  const client = begin(await transport(), 'client');
  await expect.poll(() => client.steps.length).toBe(1);
  return client.steps[0];
}

async function connected(options?) {
  const { client, service } = negotiate(await transport(), await transport(), options);
  await expect.poll(() => client.ends.length + service.ends.length).toBe(2);
  return { client, service };
}

test('records tell which lane they came by', async () => {
  const { client, service } = await connected();
  client.ends[0].path.send([Buffer.of(1)], true);
  await expect.poll(() => service.ends[0].lossy).toEqual([true]);
});

test('the remote address is the port that the other end announced', async () => {
  const { client, service } = await connected();
  const { value } = service.steps.find(({ type }) => type === 'iceCandidate');
  expect(value).toContain(` 127.0.0.1 ${client.ends[0].path.remoteAddress.port} `);
});

test('a candidate may come before the description, and a second description changes nothing', async () => {
  const target = await udpListener();
  const description = await offered();
  const service = begin(await transport(), 'service');
  service.attempt.receive({ type: 'iceCandidate', value: candidate(target.port) });
  service.attempt.receive(description);
  service.attempt.receive({ type: 'iceDescription', value: 'x' });
  await expect.poll(() => target.heard.length).toBeGreaterThan(0);
  expect(service.failures).toEqual([]);
});

test('a malformed description fails the attempt', async () => {
  const service = begin(await transport(), 'service');
  service.attempt.receive({ type: 'iceDescription', value: 'v=0\r\n' });
  expect(service.failures).toEqual(['the description from the peer is malformed']);
});

test('a port range that is taken fails the attempt, on either end', async () => {
  const { port } = await udpListener();
  const blocked = await transport({ portRange: [port, port] });
  const [client, service] = [begin(blocked, 'client'), begin(blocked, 'service')];
  service.attempt.receive(await offered());
  await expect.poll(() => [client.failures.length, service.failures.length]).toEqual([1, 1]);
});

test('an exception from a sink ends that path, not the process', async () => {
  const { client, service } = await connected();
  service.ends[0].onRecord = () => {
    throw new Error('a bug');
  };
  client.ends[0].path.send([Buffer.of(1)], false);
  await expect.poll(() => [client.ends[0].closed, service.ends[0].closed]).toEqual([1, 1]);
});

test('only 16 candidates are checked, counting those inside the description', async () => {
  const targets = await Promise.all(Array.from({ length: 18 }, udpListener));
  const lines = targets.map(({ port }) => candidate(port));
  const description = await offered();
  const service = begin(await transport(), 'service');
  service.attempt.receive({ ...description, value: description.value + lines.slice(0, 9).join('\r\n') });
  for (const value of lines) service.attempt.receive({ type: 'iceCandidate', value });
  // By its second check, every candidate has had its first.
  await expect.poll(() => targets[15].heard.length).toBeGreaterThan(1);
  expect(targets.map(({ heard }) => heard.length > 0)).toEqual(targets.map((_, index) => index < 16));
});

describe('a peer with a library of its own', () => {
  async function foreignClient() {
    const { PeerConnection } = await import('node-datachannel');
    const service = begin(await transport(), 'service');
    const peer = new PeerConnection('foreign', { iceServers: [], bindAddress: '127.0.0.1' });
    peer.onStateChange(() => {});
    peer.onLocalDescription((value) => service.attempt.receive({ type: 'iceDescription', value }));
    service.onStep = ({ type, value }) => {
      if (type !== 'iceDescription') return;
      peer.setRemoteDescription(value, 'answer');
      const [line] = /a=candidate:.*/.exec(peer.localDescription().sdp);
      service.attempt.receive({ type: 'iceCandidate', value: line });
    };
    onTestFinished(() => peer.close());
    const open = (options?) => {
      const channel = peer.createDataChannel('foreign', options);
      channel.onClosed(() => {});
      onTestFinished(() => channel.close());
      return channel;
    };
    const channel = open({ negotiated: true, id: 0 });
    await expect.poll(() => channel.isOpen() && service.ends.length).toBe(1);
    return { end: service.ends[0], channel, open };
  }

  test.each([0, 65_543])('loses its path by sending a record of %i bytes', async (size) => {
    const { end, channel } = await foreignClient();
    channel.sendMessageBinary(Buffer.alloc(size));
    await expect.poll(() => end.closed).toBe(1);
    expect(end.records).toEqual([]);
  });

  test('loses its path by opening another channel', async () => {
    const { end, open } = await foreignClient();
    open({ id: 2 });
    await expect.poll(() => end.closed).toBe(1);
  });
});

describe('off loopback', () => {
  const open = (changes) => transport({ loopbackOnly: false, bindAddress: '127.0.0.1', ...changes });

  test('the STUN addresses of the broker are used in turn, names too', async () => {
    const servers = [await udpListener(), await udpListener()];
    const clients = await open({ brokerStun: () => [stun(servers[0]), stun(servers[1], 'localhost')] });
    begin(clients, 'client', { number: 2 });
    await expect.poll(() => servers[1].heard.length).toBeGreaterThan(0);
    expect(servers[0].heard).toEqual([]);
    begin(clients, 'client', { number: 3 });
    await expect.poll(() => servers[0].heard.length).toBeGreaterThan(0);
  });

  test('a STUN server of the user replaces the broker; a TURN server does not', async () => {
    const [own, turn, broker] = [await udpListener(), await udpListener(), await udpListener()];
    const brokerStun = () => [stun(broker)];
    begin(await open({ iceServers: [stun(own)], brokerStun }), 'client');
    await expect.poll(() => own.heard.length).toBeGreaterThan(0);
    expect(broker.heard).toEqual([]);
    const iceServers = [{ ...stun(turn), protocol: 'turn', username: 'user', password: 'secret' }];
    begin(await open({ iceServers, brokerStun }), 'client');
    await expect.poll(() => turn.heard.length > 0 && broker.heard.length > 0).toBe(true);
  });

  test('no loopback candidate is checked, inside the description or apart', async () => {
    const [server, target] = [await udpListener(), await udpListener()];
    const description = await offered();
    const service = begin(await open({ iceServers: [stun(server)] }), 'service');
    service.attempt.receive({ ...description, value: description.value + candidate(target.port) });
    service.attempt.receive({ type: 'iceCandidate', value: candidate(target.port) });
    // The repeated request comes long after a first check would have.
    await expect.poll(() => server.heard.length).toBeGreaterThan(1);
    expect(target.heard).toEqual([]);
  });
});

test('on loopback no server is asked', async () => {
  const server = await udpListener();
  const ice = await transport({ iceServers: [stun(server)], brokerStun: () => [stun(server)] });
  const { client } = negotiate(ice, ice);
  await expect.poll(() => client.ends.length).toBe(1);
  expect(server.heard).toEqual([]);
});

test('there is no transport where the library does not load', async () => {
  vi.doMock('node-datachannel', () => {
    throw new Error('no binary for this platform');
  });
  onTestFinished(() => vi.doUnmock('node-datachannel'));
  expect(await transport()).toBeUndefined();
});
