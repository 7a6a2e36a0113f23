import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect, createAgent, serve } from '../../src/net/index.js';
import { startTestNetwork } from '../../src/testing/index.js';
import { certificateFor } from '../support/certificate.js';
import { sha256 } from '../support/hash.js';
import { next, readAll } from '../support/site.js';

let network;
let identity;
let nextPort = 1000;
beforeAll(async () => {
  [network, identity] = await Promise.all([startTestNetwork({ client: { path: 'proxy' } }), certificateFor('device')]);
});
afterAll(() => network.close());

function served(server, port = nextPort++) {
  serve(network.service, port, server, { name: 'test' });
  onTestFinished(() => void server.close());
  return port;
}

const secured = (socket, more = {}) => tls.connect({ socket, servername: 'device', ca: identity.cert, ...more });
const tellAddress = (request, response) => response.end(request.socket.remoteAddress);
const get = async (client, ...args) => text((await once(client.get(...args), 'response'))[0]);

test('an agent reaches a server by name, keeps its connection, and reports a refusal', async () => {
  const server = http.createServer((request, response) => response.end(`${request.socket.remotePort}`));
  served(server, 80);
  const agent = createAgent(network.client, { keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const first = await get(http, 'http://device/', { agent });
  expect([first, server.listening]).toEqual([expect.stringMatching(/^\d+$/), false]);
  expect(await get(http, 'http://device/again', { agent })).toBe(first);
  expect(await get(http, { agent })).not.toBe(first);
  await expect(get(http, 'http://device.softnet:81/', { agent })).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test.each(['http', 'https'])("an %s server's headersTimeout fires", async (scheme) => {
  const options = { headersTimeout: 20, connectionsCheckingInterval: 10 };
  const server = scheme === 'http' ? http.createServer(options) : https.createServer({ ...options, ...identity });
  const plain = connect(network.client, { port: served(server) });
  const socket = scheme === 'http' ? plain : secured(plain);
  socket.write('GET / HTTP/1.1\r\n');
  expect(String(await readAll(socket))).toMatch(/^HTTP\/1.1 408/);
});

test('https and http2 servers see a remoteAddress', async () => {
  const open = (port, more) => secured(connect(network.client, { port }), more);
  const port = served(https.createServer(identity, tellAddress));
  expect(await get(https, { createConnection: () => open(port) })).toBe('127.0.0.1');
  const [plain, secure] = [http2.createServer(tellAddress), http2.createSecureServer(identity, tellAddress)];
  for (const socket of [
    connect(network.client, { port: served(plain) }),
    open(served(secure), { ALPNProtocols: ['h2'] }),
  ]) {
    const session = http2.connect('http://device', { createConnection: () => socket });
    expect(await text(session.request())).toBe('127.0.0.1');
    await new Promise((resolve) => session.close(resolve));
  }
});

test('TLS starts on a connection that has carried plain text, and takes bulk and a half-close', async () => {
  const inner = tls.createServer(identity, async (socket) => socket.end(await readAll(socket)));
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    socket.once('data', () => {
      socket.write('go');
      inner.emit('connection', socket);
    });
  });
  const plain = connect(network.client, { port: served(server), allowHalfOpen: true });
  plain.write('STARTTLS');
  await once(plain, 'data');
  const data = randomBytes(2 ** 20);
  expect(sha256(await buffer(secured(plain).end(data)))).toBe(sha256(data));
});

test('a reset reaches the TLS socket above as ECONNRESET', async () => {
  const server = tls.createServer(identity, (socket) => socket.on('error', () => {}).write('hello'));
  const accepted = once(server, 'connection');
  const socket = secured(connect(network.client, { port: served(server) }));
  await once(socket, 'data');
  (await accepted)[0].resetAndDestroy();
  expect(await next(socket, 'error')).toMatchObject({ code: 'ECONNRESET' });
});

test('maxConnections holds, a reset that nobody watches harms nothing, and closing the server frees the port', async () => {
  const server = Object.assign(net.createServer(), { maxConnections: 1 });
  const port = served(server);
  const first = connect(network.client, { port });
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(first, 'connect')]);
  const dropped = next(server, 'drop');
  expect(await next(connect(network.client, { port }), 'error')).toMatchObject({ code: 'ECONNRESET' });
  expect(await dropped).toMatchObject({ localPort: port });
  first.resetAndDestroy();
  expect(await next(accepted, 'close')).toBe(true);
  await next(server.close(), 'close');
  expect(await next(connect(network.client, { port }), 'error')).toMatchObject({ code: 'ECONNREFUSED' });
});

test('a server counts its connections, and its close refuses new ones and waits for the open ones', async () => {
  const server = http.createServer(tellAddress);
  const [port, second] = [served(server), served(server)];
  const agent = createAgent(network.client);
  const seen = [];
  server.on('close', () => seen.push('close'));
  const [[first]] = await Promise.all([once(server, 'connection'), get(http, { agent, port })]);
  if (!first.closed) await once(first, 'close');

  const slow = get(http, { agent, port });
  const [, response] = await once(server.off('request', tellAddress), 'request');
  expect(await promisify(server.getConnections).call(server)).toBe(1);
  const closed = promisify(server.close).call(server);
  await expect(get(http, { agent, port: second })).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  seen.push('answer');
  response.end('late');
  expect([await slow, await closed, seen]).toEqual(['late', undefined, ['answer', 'close']]);
});
