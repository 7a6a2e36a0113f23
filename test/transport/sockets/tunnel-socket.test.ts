import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { generate } from 'selfsigned';
import { describe, expect, it } from 'vitest';
import { ConnectionLostSoftnetException, ConnectionResetSoftnetException } from '../../../src/index.js';
import { sha256 } from '../../support/hash.js';
import { closed, connectPair, deployment, echo, next, PATHS, readAll, startPair } from '../../support/site.js';

const MiB = 1024 * 1024;

/** A whole exchange on another stream: by its end, all that was sent before has arrived and been acted on. */
async function roundTrip(pair) {
  const { near, far } = await connectPair(pair);
  far.pipe(far);
  expect(String(await readAll(near.end('ping')))).toBe('ping');
}

describe.each(deployment.paths)('a TunnelSocket on the %s path', (path, options) => {
  it('echoes bytes and says how they travelled', async () => {
    const pair = await startPair(options);
    const { near, far } = await connectPair(pair);
    far.pipe(far);
    const data = randomBytes(3 * MiB);
    expect(sha256(await readAll(near.end(data)))).toBe(sha256(data));
    for (const socket of [near, far]) {
      expect(socket.mode).toBe(path === 'proxy' ? 'Proxy' : 'P2P');
      expect(socket.getStats()).toMatchObject({ path, bytesSent: data.length, bytesReceived: data.length });
      expect(socket.getStats().rttMs).toBeGreaterThan(0);
      expect(socket.remoteAddress).toBe(socket === far ? deployment.serviceHost : '127.0.0.1');
      expect(socket).toMatchObject({ remoteFamily: 'IPv4', bytesRead: data.length, bytesWritten: data.length });
      expect(socket.setKeepAlive(true, 1000).setNoDelay().unref().ref()).toBe(socket);
      expect(socket.remotePort === pair.site.broker.port).toBe(path === 'proxy');
    }
    await expect.poll(() => near.closed && far.closed).toBe(true);
    expect([near.errored, far.errored]).toEqual([null, null]);
  });

  it('delivers 10 MiB that were written and ended while the reader was paused', async () => {
    const pair = await startPair(options);
    const { near, far } = await connectPair(pair);
    const data = randomBytes(10 * MiB);
    far.end(data);
    far.destroySoon();
    await roundTrip(pair);
    expect(sha256(await readAll(near))).toBe(sha256(data));
  });

  it.each([
    ['ends', (socket) => socket.end('banner')],
    ['ends and destroys', (socket) => socket.end('banner').destroy()],
    ['destroys after finishing', (socket) => socket.end('banner', () => socket.destroy())],
  ])('gives a late reader the banner of a service that %s', async (_, greet) => {
    const pair = await startPair(options);
    pair.service.tcpListen(1, (_, socket) => greet(socket));
    const socket = await pair.client.tcpConnect(1);
    await roundTrip(pair);
    expect(String(await readAll(socket))).toBe('banner');
    expect(await closed(socket.end())).toBeNull();
  });

  it('delivers what was written just before the endpoint closed', async () => {
    const pair = await startPair(options);
    const { near, far } = await connectPair(pair);
    far.end('last words');
    await pair.service.close();
    await expect.poll(() => pair.client.isServiceOnline()).toBe(false);
    expect(String(await readAll(near))).toBe('last words');
  });

  it('delivers the whole reply after a half-close', async () => {
    const { service, client } = await startPair(options);
    service.tcpListen(1, async (_, socket) => socket.end((await buffer(socket)).reverse()));
    const data = randomBytes(MiB);
    const socket = await client.tcpConnect(1);
    expect(sha256(await buffer(socket.end(data)))).toBe(sha256(Buffer.from(data).reverse()));
  });

  it('blocks the writer of a stalled stream, and serves the others', async () => {
    const pair = await startPair(options);
    const { near, far } = await connectPair(pair);
    const chunk = Buffer.alloc(MiB);
    for (let count = 0; count < 1024; count++) near.write(chunk);
    await expect.poll(() => far.bytesRead).toBeGreaterThan(0);
    for (let count = 0; count < 5; count++) await roundTrip(pair);
    expect(near.getStats().bytesSent).toBeLessThanOrEqual(256 * 1024);
    near.destroy();
    expect(await closed(far)).toBeInstanceOf(ConnectionResetSoftnetException);
  });

  it('lets a buffer be reused once its write has called back', async () => {
    const { near, far } = await connectPair(await startPair(options));
    const received = readAll(far);
    const reused = Buffer.alloc(100_000);
    for (let fill = 0; fill < 20; fill++) await new Promise((done) => near.write(reused.fill(fill), done));
    near.end();
    const expected = Buffer.concat(Array.from({ length: 20 }, (_, fill) => Buffer.alloc(100_000, fill)));
    expect(sha256(await received)).toBe(sha256(expected));
  });

  it('turns a destroy into a reset after the last short write, with no crash for lack of a listener', async () => {
    const { near, far } = await connectPair(await startPair(options));
    const seen = [];
    far.on('data', (chunk) => seen.push(String(chunk))).on('end', () => seen.push('end'));
    near.write('bad request');
    near.destroy();
    expect(await closed(far)).toBeInstanceOf(ConnectionResetSoftnetException);
    expect(seen).toEqual(['bad request']);
  });

  it('fails a writer whose peer has closed, but forgives a short goodbye', async () => {
    const pair = await startPair(options);
    const [polite, stubborn] = [await connectPair(pair), await connectPair(pair)];
    for (const { far } of [polite, stubborn]) far.end('bye').destroy();
    await roundTrip(pair);
    expect(await closed(polite.near.end('bye').resume())).toBeNull();
    expect(await closed(stubborn.near.end(Buffer.alloc(1000)))).toBeInstanceOf(ConnectionResetSoftnetException);
  });

  it('fails, and never ends, when the peer disconnects in the middle', async () => {
    const pair = await startPair(options);
    const { near, far } = await connectPair(pair);
    const outcome = readAll(near).catch((error) => error);
    far.write('half');
    await pair.service.disconnect();
    expect(await outcome).toBeInstanceOf(ConnectionLostSoftnetException);
    await expect.poll(() => far.errored).toBeInstanceOf(ConnectionLostSoftnetException);
  });

  it("carries Node's http, with keep-alive", async () => {
    const { service, client } = await startPair(options);
    const server = http.createServer((request, response) => request.pipe(response));
    let connections = 0;
    service.tcpListen(80, (_, socket) => {
      connections++;
      server.emit('connection', socket);
    });
    const agent = new http.Agent({ keepAlive: true });
    agent.createConnection = (_, done) => void client.tcpConnect(80).then((socket) => done(null, socket), done);
    for (const size of [10, 2 * MiB, 0]) {
      const body = randomBytes(size);
      const [response] = await once(http.request({ agent, method: 'POST' }).end(body), 'response');
      expect(sha256(await buffer(response))).toBe(sha256(body));
    }
    expect(connections).toBe(1);
    agent.destroy();
  });

  it("carries Node's tls and https", async () => {
    const { service, client } = await startPair(options);
    const { cert, private: key } = await generate([{ name: 'commonName', value: 'device' }], { keyType: 'ec' });
    const body = randomBytes(MiB);
    const server = https.createServer({ cert, key }, (_, response) => response.end(body));
    service.tcpListen(443, (_, socket) => server.emit('connection', socket));
    const secure = tls.connect({ socket: await client.tcpConnect(443), ca: cert, servername: 'device' });
    const errors = [];
    secure.on('error', (error) => errors.push(error));
    const ended = next(secure, 'close');
    const [response] = await once(http.get({ createConnection: () => secure }), 'response');
    expect(sha256(await buffer(response))).toBe(sha256(body));
    await ended;
    expect([secure.authorized, errors]).toEqual([true, []]);
  });
});

describe('a TunnelSocket', () => {
  it.each([
    ['clean when a goodbye is answered by a plain destroy', (far) => far.destroy(), null],
    ['a reset when half a reply comes first', (far) => far.write('half', () => far.destroy()), 'ConnectionReset'],
    ['a reset when the destroy has an error', (far) => far.destroy(new Error('broken')), 'ConnectionReset'],
  ])('has a close that is %s', async (_, answer, code) => {
    const { near, far } = await connectPair(await startPair(PATHS.proxy));
    far.once('data', () => answer(far));
    expect((await closed(near.resume().end('goodbye')))?.code ?? null).toBe(code);
  });

  it('keeps to a receiveBufferSize, and reports back-pressure at a sendBufferSize', async () => {
    const pair = await startPair(PATHS.proxy);
    const accepted = new Promise((resolve) =>
      pair.service.tcpListen(1, { tcpOptions: { receiveBufferSize: 5000 } }, (_, socket) => resolve(socket)),
    );
    const near = await pair.client.tcpConnect(1, { tcpOptions: { sendBufferSize: 100 } });
    expect([near.write(Buffer.alloc(99)), near.write(Buffer.alloc(MiB))]).toEqual([true, false]);
    await roundTrip(pair);
    expect(near.getStats().bytesSent).toBe(5000);
    near.end();
    expect((await readAll(await accepted)).length).toBe(MiB + 99);
  });

  it('emits timeout when idle, and stays open', async () => {
    const { service, client } = await startPair(PATHS.proxy);
    service.tcpListen(1, echo);
    const socket = await client.tcpConnect(1);
    await new Promise<void>((resolve) => socket.setTimeout(20, resolve));
    expect(String(await readAll(socket.end('still here')))).toBe('still here');
  });

  it('closes cleanly on both sides after being read to its end with for-await', async () => {
    const { near, far } = await connectPair(await startPair(PATHS.proxy));
    const outcomes = Promise.all([closed(near), closed(far.resume().end('reply'))]);
    near.write('request');
    expect(String(await buffer(near))).toBe('reply');
    expect(await outcomes).toEqual([null, null]);
  });

  it('reports a reset that came in the same record as the connection', async () => {
    const { service, client } = await startPair(PATHS.proxy);
    service.tcpListen(1, (_, socket) => socket.resetAndDestroy());
    const [error] = await once(await client.tcpConnect(1), 'error');
    expect(error).toMatchObject({ name: 'ConnectionResetSoftnetException', code: 'ConnectionReset' });
  });
});
