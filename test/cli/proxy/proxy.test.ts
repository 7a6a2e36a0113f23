import { once } from 'node:events';
import { createServer } from 'node:http';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { dialService } from '../../../src/cli/proxy/destination.js';
import { listenProxy } from '../../../src/cli/proxy/server.js';
import { readSocksRequest } from '../../../src/cli/proxy/socks.js';
import { expose, serve } from '../../../src/net/index.js';
import { exchange, readAll, tcpClient, tcpServer } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';
import { echo, startSite } from '../../support/site.js';

async function startProxy() {
  const site = await startSite({ multiService: true });
  const service = await site.service({ path: 'proxy' }, 'Küche');
  await site.serviceUri('away');
  const client = await site.client({ path: 'proxy' });
  service.tcpListen(7, echo);
  const dial = (to, signal) => dialService(client, to, signal);
  const proxy = await listenProxy({ host: '127.0.0.1', port: 0 }, dial, (error) => expect.fail(error.message));
  onTestFinished(() => proxy.close());
  const { port } = proxy.address;
  return { service, client, port, ask: async (request) => (await exchange(port, request)).bytes.toString('latin1') };
}

const HOST = 'xn--kche-0ra.softnet';
const named = (host) => [3, Buffer.byteLength(host), ...Buffer.from(host)];
const socks = (address, port, command = 1) => Buffer.of(5, 1, 0, 5, command, 0, ...address, port >> 8, port & 255);
const SOCKS_SUCCESS = '\x05\0\x05\0\0\x01\0\0\0\0\0\0';

test('tunnels by SOCKS5, CONNECT and Upgrade, with the bytes that came before the answer', async () => {
  const { ask, port } = await startProxy();
  const bulk = 'x'.repeat(300_000);
  expect(await ask(Buffer.concat([socks(named('küche'), 7), Buffer.from(bulk)]))).toBe(SOCKS_SUCCESS + bulk);
  expect(await ask(`CONNECT ${HOST}:7 HTTP/1.1\r\nHost: x\r\n\r\n${bulk}`)).toBe(
    `HTTP/1.1 200 Connection established\r\n\r\n${bulk}`,
  );
  const rest = `HTTP/1.1\r\nHost: ${HOST}:7\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nframe`;
  expect(await ask(`GET http://${HOST}:7/live ${rest}`)).toBe(`GET /live ${rest}`);

  const slow = tcpClient(port).setNoDelay();
  const answer = readAll(slow);
  for (const byte of socks(named(HOST), 7))
    await new Promise((resolve) => slow.write(Buffer.of(byte), () => setImmediate(resolve)));
  slow.end('!');
  expect((await answer).bytes.toString('latin1')).toBe(`${SOCKS_SUCCESS}!`);
});

test("answers each failure with the protocol's own code, and reaches nothing but the site", async () => {
  const { ask, service, client } = await startProxy();
  let strays = 0;
  const local = await tcpServer(() => strays++);
  service.tcpListen(22, { access: ['Admin'] }, echo);
  expose(service, { protocol: 'tcp', port: 81, target: `127.0.0.1:${await freePort()}` });
  const codes = async (host, port) => [
    (await ask(socks(named(host), port))).charCodeAt(3),
    ...(await Promise.all(
      [`CONNECT ${host}:${port}`, `GET http://${host}:${port}/`].map(async (line) =>
        Number((await ask(`${line} HTTP/1.1\r\nHost: x\r\n\r\n`)).slice(9, 12)),
      ),
    )),
  ];
  expect(await codes('127.0.0.1', local)).toEqual([2, 403, 403]);
  expect(await codes('localhost', local)).toEqual([2, 403, 403]);
  expect(await codes(HOST, 22)).toEqual([2, 403, 403]);
  expect(await codes('nobody.softnet', 7)).toEqual([4, 502, 502]);
  expect(await codes('away', 7)).toEqual([4, 503, 503]);
  expect(await codes(HOST, 9)).toEqual([5, 502, 502]);
  expect(await codes(HOST, 81)).toEqual([5, 502, 502]);
  service.tcpListen(82, { backlog: 0 });
  expect(await codes(HOST, 82)).toEqual([5, 503, 503]);
  service.tcpListenAfter(async () => 'TimedOut', 83, {}, echo);
  expect(await codes(HOST, 83)).toEqual([6, 504, 504]);
  expect(await codes('[::1]', local)).toEqual([2, 403, 403]);
  expect((await ask(socks([1, 127, 0, 0, 1], local))).charCodeAt(3)).toBe(2);
  expect((await ask(socks(named(HOST), 7, 3))).charCodeAt(3)).toBe(7);
  expect((await ask(socks([9], 7))).charCodeAt(3)).toBe(8);
  expect(await ask(Buffer.of(5, 1, 2))).toBe('\x05\xff');
  expect(await ask(Buffer.of(4, 1, 0, 7, 127, 0, 0, 1, 0))).toBe('\0\x5b\0\0\0\0\0\0');
  expect(await ask(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`)).toMatch(/^HTTP\/1.1 400/);
  expect(await ask(`CONNECT ${HOST} HTTP/1.1\r\nHost: x\r\n\r\n`)).toMatch(/^HTTP\/1.1 400/);
  expect(await ask('nonsense\r\n\r\n')).toMatch(/^HTTP\/1.1 400/);
  await client.disconnect();
  expect(await codes(HOST, 7)).toEqual([3, 503, 503]);
  expect(strays).toBe(0);
});

test('relays plain requests, each to its own destination, without the headers of this hop', async () => {
  const { ask, service, port } = await startProxy();
  const seen = [];
  const web = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    seen.push([request.method, request.url, request.headers, body.length]);
    response.writeHead(201, { 'Set-Cookie': ['a=1', 'b=2'] }).end('made');
  });
  serve(service, 80, web);
  service.tcpListen(81, (_, socket) => socket.resume().end('HTTP/1.0 200 OK\nServer: tiny\n\nsloppy'));
  service.tcpListen(82, (_, socket) => socket.resume().end('SSH-2.0\r\n'));
  const switched = 'HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n';
  service.tcpListen(83, (_, socket) => socket.on('error', () => {}).write(switched));
  expect(await ask(`GET http://${HOST}:83 HTTP/1.1\r\nHost: x\r\n\r\n`)).toMatch(/^HTTP\/1.1 502/);
  const hop =
    'Host: other\r\nProxy-Authorization: Basic eA==\r\nConnection: X-Hop, Content-Length\r\nX-Hop: 1\r\nX-End: 2';
  const answers = await ask(
    `PUT http://${HOST}/a/../b?c HTTP/1.1\r\n${hop}\r\nContent-Length: 200000\r\n\r\n${'x'.repeat(200_000)}` +
      `GET http://${HOST}:81 HTTP/1.1\r\nHost: x\r\n\r\nGET http://${HOST}:82 HTTP/1.1\r\nHost: x\r\n\r\n`,
  );
  expect(seen).toEqual([
    ['PUT', '/a/../b?c', { host: HOST, 'x-end': '2', 'content-length': '200000', connection: 'close' }, 200_000],
  ]);
  expect(answers).toMatch(
    /^HTTP\/1.1 201 .*Set-Cookie: a=1\r\nSet-Cookie: b=2.*made.*200 OK.*sloppy.*502 Bad Gateway/s,
  );
  expect(await ask('GET /proxy.pac HTTP/1.0\r\n\r\n')).toContain(`"PROXY 127.0.0.1:${port}" : "DIRECT"`);
});

test('a head that Node would not write costs neither the answer nor its framing', async () => {
  const { ask, service } = await startProxy();
  const answerWith = async (port, header) => {
    const answer = `HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${header}\r\n\r\nhi`;
    service.tcpListen(port, (_, socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end(answer),
    );
    return (await ask(`GET http://${HOST}:${port}/ HTTP/1.1\r\nHost: x\r\n\r\n`)).split('\r\n\r\n');
  };
  expect(await answerWith(80, 'Trailer: Expires')).toEqual([expect.stringMatching(/^HTTP\/1.1 200/), 'hi']);
  const [head, body] = await answerWith(81, 'X-Odd: a\x01b');
  expect(head).toMatch(new RegExp(`^HTTP/1.1 502.*content-length: ${body.length}\r\n`, 'is'));
  expect(await ask('GET /proxy.pac?2 HTTP/1.0\r\n\r\n')).toContain('FindProxyForURL');
});

test('an answer that is cut short does not pass for whole, and a client that leaves ends its request', async () => {
  const { service, port } = await startProxy();
  const sockets = [];
  service.tcpListen(80, (_, socket) => {
    sockets.push(socket.on('error', () => {}).resume());
    socket.write('HTTP/1.1 200 OK\r\n\r\npart');
  });
  const request = async () => {
    const client = tcpClient(port);
    client.write(`GET http://${HOST}/ HTTP/1.1\r\nHost: x\r\n\r\n`);
    await once(client, 'readable');
    return client;
  };
  const answer = readAll(await request());
  sockets[0].resetAndDestroy();
  expect((await answer).outcome).toBe('ECONNRESET');
  (await request()).resetAndDestroy();
  await expect.poll(() => sockets[1].destroyed || sockets[1].readableEnded).toBe(true);
});

test('any SOCKS request is read to its end and no further', async () => {
  const name = fc.string({ unit: 'grapheme-ascii', maxLength: 255 });
  await fc.assert(
    fc.asyncProperty(name, fc.nat(65_535), fc.uint8Array(), async (host, port, tail) => {
      let rest = Buffer.concat([socks(named(host), port), tail]);
      const read = async (count) => {
        const bytes = rest.subarray(0, count);
        rest = rest.subarray(count);
        return bytes;
      };
      expect(await readSocksRequest({ read, write: () => {} })).toEqual({ host, port });
      expect(rest).toEqual(Buffer.from(tail));
    }),
  );
});
