import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { pipeline } from 'node:stream/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SoftnetException } from '../../src/index.js';
import { connect, createAgent, createSocket, expose, forward, serve } from '../../src/net/index.js';
import { startTestNetwork } from '../../src/testing/index.js';
import { sha256 } from '../support/hash.js';
import { serve as listen } from '../support/servers.js';
import { next, readAll, startSite } from '../support/site.js';

let network;
let nextPort = 1;
beforeAll(async () => {
  network = await startTestNetwork({ client: { path: 'proxy' } });
});
afterAll(() => network.close());

function served(server, options = {}) {
  serve(network.service, nextPort, server, options);
  return nextPort++;
}

/** What a socket emits, up to and with `close`. */
async function story(socket) {
  const events = [];
  for (const name of ['connect', 'ready', 'end', 'timeout']) socket.on(name, () => events.push(name));
  socket.on('error', ({ code }) => events.push(code));
  let text = '';
  socket.on('data', (chunk) => {
    text += chunk;
  });
  events.push(`close ${await next(socket, 'close')}`);
  return { events, text, bytesRead: socket.bytesRead, bytesWritten: socket.bytesWritten };
}

const onData = (action) => (socket) => socket.once('data', () => action(socket));
const hello = (socket) => socket.write('hello');

describe('does as a real socket does when', () => {
  test.each([
    ['the server ends', hello, onData((socket) => socket.end('bye'))],
    ['the client ends before it has connected', (socket) => socket.end('héllo'), () => {}],
    ['the server is destroyed', hello, onData((socket) => socket.destroy())],
    ['the server writes twice and is destroyed', hello, onData((s) => [s.write('a'), s.write('b'), s.destroy()])],
    ['the server closes soon', (s) => s.end('?'), (s) => s.on('end', () => s.end('bye').destroySoon()), true],
    ['the server resets', hello, onData((socket) => socket.resetAndDestroy())],
    ['the client resets', onData((socket) => socket.resetAndDestroy()), hello],
    [
      'the client is destroyed with an error',
      onData((s) => s.destroy(Object.assign(new Error(), { code: 'X' }))),
      hello,
    ],
    ['the client writes after the end', (s) => s.on('end', () => setImmediate(hello, s)), (socket) => socket.end()],
    ['the client is idle', (s) => s.once('data', () => s.setTimeout(5, () => s.end())), hello],
    [
      'a half-open server replies late',
      (s) => s.end('?'),
      (s) => s.on('end', () => setImmediate(() => s.end('!'))),
      true,
    ],
  ])('%s', async (_, onClient, onServer, allowHalfOpen = false) => {
    async function run(open) {
      const server = net.createServer({ allowHalfOpen });
      const atServer = new Promise((resolve) => {
        server.on('connection', (socket) => {
          resolve(story(socket));
          onServer(socket);
        });
      });
      const socket = await open(server);
      const atClient = story(socket);
      onClient(socket);
      return { client: await atClient, server: await atServer };
    }
    const real = await run(async (server) => net.connect(await listen(server), '127.0.0.1'));
    expect(await run(async (server) => connect(network.client, { port: served(server) }))).toEqual(real);
  });
});

test('has the state and the addresses of a net.Socket', async () => {
  const server = net.createServer();
  const port = served(server);
  const socket = createSocket(network.client);
  expect(socket).toBeInstanceOf(net.Socket);
  expect(socket).toMatchObject({ pending: true, connecting: false, allowHalfOpen: false, remoteAddress: undefined });
  socket.setNoDelay().setKeepAlive(true, 1000).unref().ref().connect(`${port}`, 'Device.softnet');
  expect(socket).toMatchObject({ pending: true, readyState: 'opening' });
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  const remote = { remoteAddress: '127.0.0.1', remoteFamily: 'IPv4' };
  expect(socket).toMatchObject({ pending: false, readyState: 'open', remotePort: port, ...remote });
  expect(accepted).toMatchObject({ pending: false, localPort: port, remotePort: expect.any(Number), ...remote });
  expect(socket.address()).toEqual({ address: '0.0.0.0', family: 'IPv4', port: socket.localPort });
  socket.destroy();
});

test('fails a write before any call of connect', async () => {
  const socket = createSocket(network.client);
  socket.write('early');
  expect(await next(socket, 'error')).toMatchObject({ code: 'ERR_SOCKET_CLOSED' });
});

test('runs listeners in the async context of whoever connected, though all share one link', async () => {
  const port = served(
    net.createServer(onData((s) => s.on('data', (d) => d.at(-1) === 1 && s.resetAndDestroy()).write('!'))),
  );
  const storage = new AsyncLocalStorage();
  async function contextsSeen() {
    const seen = [];
    const socket = connect(network.client, { port });
    for (const name of ['connect', 'data', 'drain', 'error']) socket.on(name, () => seen.push(storage.getStore()));
    socket.once('data', () => socket.write(Buffer.alloc(2 ** 20))).once('drain', () => socket.write(Buffer.of(1)));
    socket.write('?');
    await next(socket, 'close');
    return seen.join('');
  }
  expect(await Promise.all(['a', 'b'].map((name) => storage.run(name, contextsSeen)))).toEqual(['aaaa', 'bbbb']);
});

test('connects again after a failure and after a close', async () => {
  const port = served(net.createServer((socket) => socket.pipe(socket)));
  const socket = createSocket(network.client);
  expect((await story(socket.connect(9999))).events).toEqual(['ECONNREFUSED', 'close true']);
  for (const text of ['first', 'second']) {
    socket.connect({ port, host: 'localhost' }).write(text);
    expect(await story(socket.end())).toMatchObject({ text, events: ['connect', 'ready', 'end', 'close false'] });
  }
});

test('carries bulk both ways with backpressure, and lets a writer use its buffer again', async () => {
  const port = served(net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));
  const socket = connect(network.client, { port });
  const echoed = readAll(socket);
  const data = randomBytes(2 ** 20);
  const scratch = Buffer.alloc(100_000);
  for (let at = 0, turn = 0; at < data.length; turn++) {
    const size = data.copy(scratch, 0, at, at + (turn % 2 ? 100 : scratch.length));
    await new Promise((resolve) => socket.write(scratch.subarray(0, size), resolve));
    at += size;
  }
  socket.end();
  expect(sha256(await echoed)).toBe(sha256(data));
});

test.each([
  ['this socket', (port) => connect(network.client, { port })],
  ['a TunnelSocket', (port) => network.client.tcpConnect(port)],
])("a reader that reads once for each 'readable' gets every byte from %s", async (_, open) => {
  const socket = await open(served(net.createServer((socket) => socket.write(Buffer.alloc(2 ** 20)))));
  let received = 0;
  socket.on('readable', () => {
    received += socket.read(null)?.length ?? 0;
  });
  await expect.poll(() => received).toBe(2 ** 20);
  socket.destroy();
});

test('a reader that has paused holds the sender back, and then gets all that was sent before the close', async () => {
  const data = randomBytes(4 * 2 ** 20);
  const server = net.createServer((socket) => pipeline([data], socket).then(() => socket.destroy()));
  const socket = connect(network.client, { port: served(server) });
  const [accepted] = await once(server, 'connection');
  await expect.poll(() => socket.readableLength).toBeGreaterThan(0);
  await network.client.ping();
  expect([socket.readableLength < 2 ** 18, accepted.writableFinished]).toEqual([true, false]);
  expect(sha256(await readAll(socket))).toBe(sha256(data));
});

test('writing on to a peer that has closed is an error', async () => {
  const port = served(net.createServer((socket) => socket.destroy()));
  const socket = connect(network.client, { port, allowHalfOpen: true });
  const events = story(socket);
  await once(socket, 'end');
  await expect.poll(() => new Promise((resolve) => socket.write('x'.repeat(100), resolve))).toBeInstanceOf(Error);
  expect((await events).events.slice(-2)).toEqual([expect.stringMatching(/EPIPE|ECONNRESET/), 'close true']);
});

test('a signal destroys a socket before, while and after it connects', async () => {
  const port = served(net.createServer());
  for (const moment of ['before', 'while', 'after']) {
    const controller = new AbortController();
    if (moment === 'before') controller.abort();
    const socket = connect(network.client, { port, signal: controller.signal });
    const events = story(socket);
    if (moment === 'after') await once(socket, 'connect');
    controller.abort();
    expect((await events).events).toEqual([
      ...(moment === 'after' ? ['connect', 'ready'] : []),
      'ABORT_ERR',
      'close true',
    ]);
  }
});

test("errors have Node's codes, and our exception as their cause", async () => {
  const site = await startSite({ multiService: true });
  const service = await site.service({}, 'boiler');
  await site.serviceUri('away');
  const client = await site.client({ path: 'proxy' });
  service.tcpListen(1, { access: ['Admin'] }, () => {});
  service.tcpListen(2, { backlog: 0 });
  service.tcpListen(3, (_, socket) => socket.resetAndDestroy());
  service.tcpListen(4, () => {});
  const failure = async (socket) => {
    const error = await next(socket, 'error');
    expect(error.cause).toBeInstanceOf(SoftnetException);
    expect(error.errno).toBeLessThan(0);
    return `${error.code} ${error.cause.code}`;
  };
  const to = (host, port) => failure(connect(client, { host, port }));
  expect(await to('boiler', 9)).toBe('ECONNREFUSED PortUnreachable');
  expect(await to('boiler.softnet', 1)).toBe('EACCES AccessDenied');
  expect(await to('boiler', 2)).toBe('ECONNREFUSED ServiceBusy');
  expect(await to('boiler', 3)).toBe('ECONNRESET ConnectionReset');
  expect(await to('typo', 1)).toBe('ENOTFOUND ServiceNotRegistered');
  expect(await to('away', 1)).toBe('EHOSTUNREACH ServiceOffline');
  expect(() => connect(client, { port: 1 })).toThrow(/host must be given/);
  expect(await failure(connect(client, { host: 'boiler', port: 4 }, () => service.close()))).toBe(
    'ECONNRESET ConnectionLost',
  );
  const offline = site.createClient(await site.clientUri());
  expect(await failure(connect(offline, { host: 'boiler', port: 4 }))).toBe('EHOSTUNREACH ClientOffline');
});

test('a request that gets no answer fails with ETIMEDOUT', async () => {
  await network.client.ping();
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const socket = connect(network.client, { port: 9999 });
  vi.advanceTimersByTime(30_000);
  vi.useRealTimers();
  expect(await next(socket, 'error')).toMatchObject({ code: 'ETIMEDOUT', cause: { code: 'TimeoutExpired' } });
});

test.each([
  [/client must be/, () => connect(network.service, { port: 1 })],
  [/must be an object/, () => connect(network.client, 80)],
  [/port must be/, () => connect(network.client, {})],
  [/port must be/, () => connect(network.client, { port: -1 })],
  [/port must be/, () => createSocket(network.client).connect('/run/app.sock')],
  [/host must be/, () => connect(network.client, { port: 1, host: 7 })],
  [/unknown option "hostname"/, () => connect(network.client, { port: 1, hostname: 'device' })],
  [/onConnect must be/, () => connect(network.client, { port: 1 }, 'later')],
  [/signal must be/, () => createSocket(network.client, { signal: true })],
  [/must be an object/, () => createAgent(network.client, null)],
  [/service must be/, () => serve(network.client, 1, net.createServer())],
  [/server must be/, () => serve(network.service, 1, () => {})],
  [/unknown option "acess"/, () => serve(network.service, 1, net.createServer(), { acess: ['Admin'] })],
  [/access must be/, () => serve(network.service, 9000, net.createServer(), { access: 'Admin' })],
  [/protocol must be/, () => expose(network.service, { protocol: 'TCP', port: 1, target: 'localhost:1' })],
  ...['80', ':80', 'host:0', 'host:65536', '::1:80', 'http://host:80', 'unix:', 80].map((target) => [
    /target must be/,
    () => expose(network.service, { protocol: 'tcp', port: 1, target }),
  ]),
  [/Unix socket/, () => expose(network.service, { protocol: 'udp', port: 1, target: 'unix:/run/app.sock' })],
  [/listen must be/, () => forward(network.client, { protocol: 'tcp', port: 1, listen: '8080' })],
])('a wrong option is a TypeError at the call: %s', (message, call) => {
  expect(call).toThrow(TypeError);
  expect(call).toThrow(message);
});
