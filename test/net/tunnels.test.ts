import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { connect, expose, forward } from '../../src/net/index.js';
import { startTestNetwork } from '../../src/testing/index.js';
import { temporaryFolder } from '../support/folder.js';
import { ask, exchange, readAll, tcpClient, tcpServer, udpSocket } from '../support/local-sockets.js';
import { freePort } from '../support/port.js';
import { next } from '../support/site.js';

vi.mock('node:dns/promises', () => ({ lookup: vi.fn() }));

let network;
let nextPort = 1;
beforeAll(async () => {
  network = await startTestNetwork({ client: { path: 'proxy' } });
});
afterAll(() => network.close());

async function tunnel(protocol, target, exposing = {}, forwarding = {}) {
  const port = nextPort++;
  const listener = expose(network.service, { protocol, port, target, ...exposing });
  const local = await forward(network.client, { protocol, port, ...forwarding });
  onTestFinished(local.close);
  return { listener, local, port: local.address().port };
}

const echo = (socket) => socket.pipe(socket);
const addressOf = (socket) => `${socket.address().address}:${socket.address().port}`;

/** Answers each datagram that `socket` gets with `label` before it, from `sender`. */
function answer(socket, label, sender = socket) {
  return socket.on('message', (datagram, from) => sender.send(`${label} ${datagram}`, from.port, from.address));
}

test('forward listens on loopback, tells of connections and failures, and frees its port', async () => {
  const seen = [];
  const { listener, local, port } = await tunnel(
    'tcp',
    `localhost:${await tcpServer(echo)}`,
    { name: 'echo', onConnection: ({ user }, { mode }) => seen.push(`${user.getName()} ${mode}`) },
    { onConnection: ({ address }) => seen.push(address), onError: ({ code }) => seen.push(code) },
  );
  expect(local.address()).toEqual({ address: '127.0.0.1', family: 'IPv4', port });
  const open = tcpClient(port);
  open.write('a');
  await once(open, 'data');
  listener.close();
  expect((await exchange(port, '')).outcome).toBe('ECONNRESET');
  expect(await readAll(open.end('b'))).toEqual({ bytes: Buffer.from('b'), outcome: 'end' });
  expect(seen).toEqual(['Owner Proxy', '127.0.0.1', 'ECONNREFUSED']);

  const again = () => forward(network.client, { protocol: 'tcp', port: 1, listen: `localhost:${port}` });
  await expect(again()).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await Promise.all([local.close(), local.close()]);
  await (await again()).close();
});

test("expose's signal resets its own connections, and no others", async () => {
  const target = `127.0.0.1:${await tcpServer(echo)}`;
  const controller = new AbortController();
  const tunnels = [await tunnel('tcp', target, { signal: controller.signal }), await tunnel('tcp', target)];
  const [removed, kept] = tunnels.map(({ port }) => tcpClient(port));
  for (const socket of [removed, kept]) {
    socket.write('a');
    await once(socket, 'data');
  }
  controller.abort();
  expect((await readAll(removed)).outcome).toBe('ECONNRESET');
  expect(await readAll(kept.end('b'))).toEqual({ bytes: Buffer.from('b'), outcome: 'end' });
});

const failing = (code) => Object.assign(new Error(code), { code });

test("a target that is away fails one connection before any 'connect', with Node's code at both ends", async () => {
  vi.mocked(lookup).mockRejectedValueOnce(failing('ENOTFOUND')).mockRejectedValueOnce(failing('ETIMEDOUT'));
  const seen = [];
  const onConnection = () => seen.push('accepted');
  const onError = ({ code }) => seen.push(`device ${code}`);
  const targets = [`127.0.0.1:${await freePort()}`, `unix:${join(temporaryFolder(), 'none')}`, 'a.test:1', 'b.test:1'];
  for (const target of targets) {
    const port = nextPort++;
    expose(network.service, { protocol: 'tcp', port, target, onConnection, onError });
    const { code, cause } = await next(connect(network.client, { port }, onConnection), 'error');
    seen.push(`client ${code}`);
    expect(cause).toMatchObject({ code: 'PortUnreachable', message: expect.stringMatching(/cannot reach its target/) });
  }
  expect(seen).toEqual([
    ...['device ECONNREFUSED', 'client ECONNREFUSED', 'device ENOENT', 'client ECONNREFUSED'],
    ...['device ENOTFOUND', 'client EHOSTUNREACH', 'device ETIMEDOUT', 'client ETIMEDOUT'],
  ]);
});

test('a port that closes while its target is dialled refuses the client, and drops the target', async () => {
  let atTarget;
  const target = `slow.test:${await tcpServer((socket) => (atTarget = next(socket.resume(), 'close')))}`;
  const port = nextPort++;
  const listener = expose(network.service, { protocol: 'tcp', port, target });
  vi.mocked(lookup).mockImplementationOnce(async () => {
    listener.close();
    return [{ address: '127.0.0.1' }];
  });
  expect(await next(connect(network.client, { port }), 'error')).toMatchObject({ code: 'ECONNREFUSED' });
  await expect.poll(() => atTarget).toBe(true);
});

test.skipIf(process.platform === 'win32')(
  'a Unix socket is a target, and is closed when the client aborts',
  async () => {
    const path = join(temporaryFolder(), 'app.sock');
    const server = createServer(echo).listen(path);
    onTestFinished(() => void server.close());
    const { port } = await tunnel('tcp', `unix:${path}`);
    expect(await exchange(port, 'hello')).toEqual({ bytes: Buffer.from('hello'), outcome: 'end' });
    const client = tcpClient(port);
    const [accepted] = await once(server, 'connection');
    client.resetAndDestroy();
    await once(accepted, 'close');
  },
);

// Other systems have only one loopback address.
const linux = test.runIf(process.platform === 'linux');

linux("a live flow follows its target's name to a new address, and outlasts a name server", async () => {
  const port = await freePort();
  const before = answer(await udpSocket('127.0.0.1', port), 'old');
  answer(await udpSocket('127.0.0.2', port), 'new');
  vi.mocked(lookup).mockResolvedValue([{ address: '127.0.0.1' }]);
  const onConnection = vi.fn();
  const local = await tunnel('udp', `sensor.test:${port}`, { onConnection });
  const socket = await udpSocket();
  expect(String(await ask(socket, local.port, '1'))).toBe('old 1');

  before.removeAllListeners('message');
  vi.mocked(lookup)
    .mockResolvedValue([{ address: '127.0.0.2' }])
    .mockRejectedValueOnce(new Error('no name server'));
  const asking = setInterval(() => socket.send('2', local.port, '127.0.0.1'), 50);
  onTestFinished(() => clearInterval(asking));
  expect(String((await once(socket, 'message'))[0])).toBe('new 2');
  expect(onConnection).toHaveBeenCalledOnce();
});

test('a target that only sends from another port goes on getting requests at its own', async () => {
  const target = answer(await udpSocket(), 'got', await udpSocket());
  const { port } = await tunnel('udp', addressOf(target));
  const socket = await udpSocket();
  for (const text of ['1', '2', '3']) expect(String(await ask(socket, port, text))).toBe(`got ${text}`);
});

test('an exchange follows the port that answered, and a new TFTP request goes to the first again', async () => {
  const transfer = answer(await udpSocket(), 'transfer');
  const { port } = await tunnel('udp', addressOf(answer(await udpSocket(), 'first', transfer)));
  const socket = await udpSocket();
  const request = '\0\x01boot.img\0octet\0';
  const answers = [];
  for (const text of ['hello', 'more', request, 'ack', request]) answers.push(String(await ask(socket, port, text)));
  expect(answers.map((text) => text.split(' ')[0])).toEqual(['first', 'transfer', 'first', 'transfer', 'first']);
});

linux('datagrams from another host are dropped', async () => {
  const [target, stranger] = [await udpSocket(), await udpSocket('127.0.0.2')];
  target.on('message', (_, from) => {
    stranger.send('stranger', from.port, from.address, () =>
      setTimeout(() => target.send('target', from.port, from.address), 20),
    );
  });
  const { port } = await tunnel('udp', addressOf(target));
  expect(String(await ask(await udpSocket(), port, 'hello'))).toBe('target');
});
