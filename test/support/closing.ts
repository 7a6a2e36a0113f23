// The usual ways of closing a connection, for any kind of socket. One end acts; its peer reads, at once or late.
import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { readAll, tcpClient, tcpServer } from './local-sockets.js';

const REPLY = Buffer.alloc(60_000, 'reply');
const [FIRST, SECOND] = [REPLY.subarray(0, 1000), REPLY.subarray(1000)];
const WHOLE = 'whole, then the end';
const NOTHING = 'nothing, then the end';
const CUT = 'a part, then the end';
const FAILED = 'an error';

const write = (socket, data) => new Promise((resolve) => socket.write(data, resolve));
async function consume(socket) {
  for await (const _ of socket);
}
function fail(): never {
  throw new Error('broken');
}

/** Like a target that answers and closes, whatever it is sent. */
function upstream() {
  const target = new PassThrough({ allowHalfOpen: false });
  for (let start = 0; start < REPLY.length; start += 10_000) target.push(REPLY.subarray(start, start + 10_000));
  target.push(null);
  return target;
}

/**
 * `act` runs as the socket's handler. The peer first sends `request`, if there is one, and ends.
 * `seen` is what the peer observes; `overTcp` is given where a `net.Socket` lets a failure pass for success.
 * `mended` marks what release 1 gets wrong as the acting end.
 */
export const CLOSINGS = {
  'end()': { seen: WHOLE, act: (socket) => socket.end(REPLY) },
  'end() without a byte': { seen: NOTHING, act: (socket) => socket.end() },
  'end() with a request unread': { seen: WHOLE, request: 'request', act: (socket) => socket.end(REPLY) },
  'destroySoon()': { seen: WHOLE, act: (socket) => socket.end(REPLY).destroySoon() },
  'destroy() at finish': { seen: WHOLE, act: (socket) => socket.end(REPLY, () => socket.destroy()) },
  'destroy() after end()': { seen: WHOLE, mended: true, act: (socket) => socket.end(REPLY).destroy() },
  'destroy() after end(), with a request unread': {
    seen: WHOLE,
    mended: true,
    request: 'request',
    act: (socket) => once(socket, 'readable').then(() => socket.end(REPLY).destroy()),
  },
  'destroy(error) after end()': { seen: WHOLE, mended: true, act: (socket) => socket.end(REPLY).destroy(new Error()) },
  'destroy() in answer to a goodbye': {
    seen: NOTHING,
    request: 'goodbye',
    act: (socket) => once(socket.resume(), 'end').then(() => socket.destroy()),
  },
  'destroy() in mid-reply': {
    seen: FAILED,
    overTcp: CUT,
    act: (socket) => socket.write(FIRST, () => socket.destroy()),
  },
  'destroy(error) in mid-reply': {
    seen: FAILED,
    overTcp: CUT,
    act: (socket) => socket.write(FIRST, () => socket.destroy(new Error())),
  },
  'resetAndDestroy()': { seen: FAILED, act: (socket) => socket.write(FIRST, () => socket.resetAndDestroy()) },
  'a write after end()': { seen: FAILED, overTcp: CUT, act: (socket) => socket.end(FIRST).write(SECOND) },
  'a pipeline from a source that ends': {
    seen: WHOLE,
    act: (socket) => pipeline(Readable.from([FIRST, SECOND]), socket),
  },
  'a pipeline from a source that fails': {
    seen: FAILED,
    overTcp: CUT,
    act: (socket) =>
      pipeline(async function* () {
        await write(socket, FIRST);
        yield fail();
      }, socket),
  },
  'a pipeline through an upstream that answers and closes': {
    seen: WHOLE,
    mended: true,
    act: (socket) => pipeline(socket, upstream(), socket),
  },
  'for await, and no more': { seen: NOTHING, request: 'request', act: consume },
  'for await, then a reply': {
    seen: WHOLE,
    overTcp: NOTHING,
    request: 'request',
    act: (socket) => consume(socket).then(() => socket.end(REPLY)),
  },
  'for await, then a reply in two halves with a pause': {
    seen: WHOLE,
    overTcp: NOTHING,
    mended: true,
    request: 'request',
    async act(socket) {
      await consume(socket);
      socket.write(FIRST);
      await sleep(10);
      socket.write(SECOND);
    },
  },
  'for await, then a slow source piped in': {
    seen: WHOLE,
    overTcp: NOTHING,
    mended: true,
    request: 'request',
    async act(socket) {
      await consume(socket);
      const source = new PassThrough();
      source.pipe(socket);
      void sleep(10).then(() => source.end(REPLY));
    },
  },
  'for await, a pause and a throw': {
    seen: FAILED,
    overTcp: NOTHING,
    mended: true,
    request: 'request',
    act: (socket) =>
      consume(socket)
        .then(() => sleep(10))
        .then(fail),
  },
  'a throw inside for await': {
    seen: FAILED,
    overTcp: NOTHING,
    mended: true,
    request: 'request',
    async act(socket) {
      for await (const _ of socket) fail();
    },
  },
};

/** What `socket` observes. A late reader starts when other connections have made some round trips. */
async function observe(socket, { request }, late, roundTrip) {
  const failed = new Promise((resolve) => socket.on('error', () => resolve({ outcome: 'error' })));
  if (request) socket.end(request);
  for (let round = 0; late && round < 3; round++) await roundTrip();
  // With nothing before it, an end is reported although nobody reads.
  if (socket.readableEnded) return NOTHING;
  const { bytes, outcome } = await Promise.race([failed, readAll(socket)]);
  socket.destroy();
  if (outcome !== 'end') return FAILED;
  if (bytes.length === 0) return NOTHING;
  return bytes.equals(REPLY) ? WHOLE : CUT;
}

/** Plays a closing over TCP on loopback. */
export async function closeOverTcp(closing, late) {
  const port = await tcpServer((socket) => Promise.resolve(closing.act(socket)).catch(() => socket.destroy()));
  const echo = await tcpServer((socket) => socket.pipe(socket));
  return observe(tcpClient(port), closing, late, () => readAll(tcpClient(echo).end('?')));
}

let lastPort = 2000;

/** Plays a closing between two endpoints. With `window`, the peer has room for only so much of the reply. */
export async function closeOverLink({ service, client }, closing, { actor, late, window = 0 }) {
  const port = ++lastPort;
  const options = { tcpOptions: { receiveBufferSize: window } };
  const peer = await new Promise((resolve, onError) => {
    if (actor === 'service') {
      service.tcpListen(port, (_, socket) => closing.act(socket));
      client.tcpConnect(port, options).then(resolve, onError);
    } else {
      service.tcpListen(port, options, (_, socket) => resolve(socket));
      client.tcpConnect(port, { onSuccess: (_, socket) => closing.act(socket), onError });
    }
  });
  return observe(peer, closing, late, () => client.ping());
}

/** Every way in which `closeOverLink` can play a closing. */
export const VARIANTS = ['service', 'client'].flatMap((actor) => [
  { actor, late: false },
  { actor, late: true },
  { actor, late: true, window: 5000 },
]);
