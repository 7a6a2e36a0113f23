import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { localAddresses } from '../../../../src/transport/paths/addresses.js';
import { createTcpTransport } from '../../../../src/transport/paths/tcp/tcp-transport.js';
import { freePort } from '../../../support/port.js';
import { begin, connectDirect, negotiate, settings } from '../attempts.js';
import { pathSuite } from '../path-suite.js';

const REQUEST = { type: 'tcpRequest', value: null };
const transport = (changes?) => createTcpTransport(settings(changes));
// Only Linux answers on all of 127/8.
const manyLoopbacks = process.platform === 'linux';

pathSuite('tcp', (take) => connectDirect(transport(), take));

async function offering(services = transport()) {
  const service = begin(services, 'service');
  service.attempt.receive(REQUEST);
  await expect.poll(() => service.steps.length).toBe(1);
  return { service, ...service.steps[0].value };
}

async function dial(port, localAddress?) {
  const socket = connect({ port, host: '127.0.0.1', localAddress }).on('error', () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return socket.resume();
}

async function listening(accept = (_socket) => {}, host = '127.0.0.1', port = 0) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}).resume());
    accept(socket);
  }).listen(port, host);
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { server, sockets, port: server.address().port };
}

function dialling(addresses, port, changes?) {
  const client = begin(transport(changes), 'client');
  const offer = { addresses, port, knock: randomBytes(16), reply: randomBytes(16) };
  client.attempt.receive({ type: 'tcpOffer', value: offer });
  return { client, ...offer };
}

describe('the service', () => {
  test('survives an attempt that replaces another and is given up, all in one tick', async () => {
    const services = transport();
    (await offering(services)).service.attempt.close();
    const brief = begin(services, 'service');
    brief.attempt.receive(REQUEST);
    brief.attempt.close();
    await new Promise(setImmediate);
    await dial((await offering(services)).port);
    expect([brief.steps, brief.failures]).toEqual([[], []]);
  });

  test('shares one listener among its attempts, and closes it with the last', async () => {
    const services = transport();
    const [first, second] = [await offering(services), await offering(services)];
    expect(first).toMatchObject({ addresses: ['127.0.0.1'], port: second.port });
    first.service.attempt.close();
    const late = (await dial(first.port)).end(first.knock);
    await once(late, 'close');
    (await dial(second.port)).write(second.knock);
    await expect.poll(() => second.service.ends.length).toBe(1);
    expect(first.service.ends).toEqual([]);

    const stranger = await dial(second.port);
    second.service.attempt.close();
    await expect.poll(() => stranger.closed).toBe(true);
    await expect(dial(second.port)).rejects.toThrow('ECONNREFUSED');
    expect(second.service.ends[0].closed).toBe(0);
  });

  test('says nothing for an attempt that was closed while the listener opened, and serves the next', async () => {
    const services = transport();
    const closed = begin(services, 'service');
    closed.attempt.receive(REQUEST);
    closed.attempt.close();
    const { client } = negotiate(transport(), services);
    await expect.poll(() => client.ends.length).toBe(1);
    expect([closed.steps, closed.failures]).toEqual([[], []]);
  });

  test('offers the address that the broker saw and its own, unless it keeps to loopback', async () => {
    const observedAddress = () => '::ffff:203.0.113.9';
    const open = await offering(transport({ loopbackOnly: false, bindAddress: '0.0.0.0', observedAddress }));
    expect(open.addresses).toEqual(['203.0.113.9', ...localAddresses().filter((a) => !a.includes(':'))].slice(0, 16));
    expect((await offering(transport({ observedAddress }))).addresses).toEqual(['127.0.0.1']);
  });

  test('shows an IPv4 client of its dual-stack listener as IPv4', async () => {
    const { service, port, knock } = await offering(
      transport({ loopbackOnly: false, observedAddress: () => '203.0.113.9' }),
    );
    const socket = await dial(port);
    socket.write(knock);
    await expect.poll(() => service.ends.length).toBe(1);
    expect(service.ends[0].path.remoteAddress).toEqual({
      address: '127.0.0.1',
      port: socket.localPort,
      family: 'IPv4',
    });
  });

  test('keeps to its port range, and fails while that is taken', async () => {
    const { server, port } = await listening(undefined, '127.0.0.1', await freePort());
    const services = transport({ portRange: [port, port] });
    const blocked = begin(services, 'service');
    blocked.attempt.receive(REQUEST);
    await expect.poll(() => blocked.failures).toEqual([expect.stringContaining('EADDRINUSE')]);
    const wider = await offering(transport({ portRange: [port - 9, port] }));
    expect(port - wider.port).toBeOneOf([1, 2, 3, 4, 5, 6, 7, 8, 9]);
    server.close();
    expect((await offering(services)).port).toBe(port);
  });

  test('takes a knock in pieces with a record behind it, and reports progress on half a record', async () => {
    const { service, port, knock, reply } = await offering();
    const socket = (await dial(port)).setNoDelay();
    await new Promise((resolve) => socket.write(knock.subarray(0, 5), () => setImmediate(resolve)));
    socket.write(Buffer.concat([knock.subarray(5), Buffer.of(0, 0, 1, 42, 0, 0, 2, 43)]));
    expect((await once(socket, 'data'))[0]).toEqual(Buffer.from(reply));
    await expect.poll(() => service.ends[0].progress).toBeGreaterThan(0);
    expect(service.ends[0].records).toEqual([Buffer.of(42)]);
  });

  test.each([
    ['an empty', [0, 0, 0]],
    ['an oversized', [1, 0, 7]],
  ])('closes a path on %s record', async (_, prefix) => {
    const { service, port, knock } = await offering();
    const socket = await dial(port);
    socket.write(Buffer.concat([knock, Buffer.from(prefix), Buffer.of(0, 0, 1, 42)]));
    await once(socket, 'close');
    expect(service.ends).toMatchObject([{ closed: 1, records: [] }]);
  });

  test('drops a wrong knock, and in time a silent stranger, without a word', async () => {
    const { service, port } = await offering();
    const [wrong, silent] = [await dial(port), await dial(port)];
    wrong.write(randomBytes(16));
    await expect.poll(() => wrong.closed && silent.closed).toBe(true);
    expect([wrong.bytesRead, silent.bytesRead, service.ends.length]).toEqual([0, 0, 0]);
  });

  test('keeps 64 strangers at most, and still lets the client in', async () => {
    const { service, port, knock } = await offering();
    const strangers = await Promise.all(Array.from({ length: 100 }, () => dial(port)));
    const socket = await dial(port);
    socket.write(knock);
    await expect.poll(() => service.ends.length).toBe(1);
    // Well before their time is up.
    await expect.poll(() => strangers.filter((s) => !s.closed).length, { timeout: 2000 }).toBeLessThanOrEqual(64);
  });

  test.runIf(manyLoopbacks)('makes room at the cost of the address that holds the most', async () => {
    const { service, port, knock } = await offering();
    const slow = await dial(port, '127.0.0.2');
    const strangers = await Promise.all(Array.from({ length: 100 }, () => dial(port)));
    await expect.poll(() => strangers.some((socket) => socket.closed)).toBe(true);
    slow.write(knock);
    await expect.poll(() => service.ends.length).toBe(1);
  });

  test('hands over 16 paths at most for one knock', async () => {
    const { service, port, knock } = await offering();
    const sockets = await Promise.all(Array.from({ length: 20 }, () => dial(port)));
    for (const socket of sockets) socket.write(knock);
    await expect.poll(() => sockets.filter((socket) => socket.closed).length).toBe(4);
    expect(service.ends).toHaveLength(16);
  });
});

describe('the client', () => {
  test('fails as soon as every address has failed, and says why', async () => {
    const { client } = dialling(['127.0.0.1'], await freePort());
    await expect.poll(() => client.failures).toEqual(['127.0.0.1 (ECONNREFUSED)']);
  });

  test('takes no connection that gives the wrong reply', async () => {
    const { port } = await listening((socket) => socket.pipe(socket));
    const { client } = dialling(['127.0.0.1'], port);
    await expect.poll(() => client.failures).toEqual(['127.0.0.1 (no right reply)']);
    expect(client.ends).toEqual([]);
  });

  test('dials no name, and no loopback address unless it keeps to loopback', async () => {
    const { port } = await listening();
    const refused = ['the service offered no usable address'];
    expect(dialling(['localhost'], port).client.failures).toEqual(refused);
    expect(dialling(['127.0.0.1', '::ffff:127.0.0.1'], port, { loopbackOnly: false }).client.failures).toEqual(refused);
  });

  test.runIf(manyLoopbacks)('dials 8 addresses at once, keeps the first to reply and drops the rest', async () => {
    const addresses = Array.from({ length: 12 }, (_, index) => `127.0.0.${index + 101}`);
    const sockets = [];
    const { port } = await listening();
    for (const address of addresses) await listening((socket) => sockets.push(socket), address, port);
    const { client, reply } = dialling(addresses, port);
    await expect.poll(() => sockets.filter((socket) => socket.bytesRead === 16).length).toBe(8);
    sockets[0].destroy();
    await expect.poll(() => sockets.filter((socket) => socket.bytesRead === 16).length).toBe(9);
    expect(sockets).toHaveLength(9);

    sockets[8].write(reply);
    await expect.poll(() => sockets.filter((socket) => !socket.closed).length).toBe(1);
    expect(client.ends.map(({ path }) => path.remoteAddress.address)).toEqual(['127.0.0.109']);
    expect(client.failures).toEqual([]);
  });
});
