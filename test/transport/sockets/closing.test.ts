import { once } from 'node:events';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Timing } from '../../../src/transport/timing.js';
import { CLOSINGS, closeOverLink, closeOverTcp, VARIANTS } from '../../support/closing.js';
import { tcpClient, tcpServer } from '../../support/local-sockets.js';
import { closed, connectPair, PATHS, readAll, startPair } from '../../support/site.js';

describe('the usual ways of closing', () => {
  it('look to the peer of a net.Socket as the table says', async () => {
    for (const [name, closing] of Object.entries(CLOSINGS)) {
      for (const late of [false, true]) {
        expect.soft(await closeOverTcp(closing, late), name).toBe(closing.overTcp ?? closing.seen);
      }
    }
  });

  it('look the same to the peer of a TunnelSocket, except that no failure looks like success', async () => {
    const pair = await startPair(PATHS.proxy);
    for (const [name, closing] of Object.entries(CLOSINGS)) {
      const seen = await Promise.all(VARIANTS.map((variant) => closeOverLink(pair, closing, variant)));
      expect.soft(seen, name).toEqual(VARIANTS.map(() => closing.seen));
    }
  });
});

describe('a TunnelSocket', () => {
  it('gives a slow reader all that an upstream sent through a pipeline before it closed', async () => {
    const { service, client } = await startPair(PATHS.proxy);
    const port = await tcpServer((socket) => socket.end(Buffer.alloc(200_000)).resume());
    const done = new Promise((resolve) =>
      service.tcpListen(1, (_, socket) => {
        const upstream = Object.assign(tcpClient(port), { allowHalfOpen: false });
        return pipeline(socket, upstream, socket).finally(resolve);
      }),
    );
    const socket = await client.tcpConnect(1);
    await done;
    await client.ping();
    expect((await readAll(socket)).length).toBe(200_000);
  });

  it('is reset, and not left waiting, when it writes on to a peer that has closed with its reply unsent', async () => {
    const { near, far } = await connectPair(await startPair(PATHS.proxy));
    near.write(Buffer.alloc(1_000_000));
    far.end(Buffer.alloc(1_000_000)).destroy();
    expect(await closed(near)).toMatchObject({ code: 'ConnectionReset' });
  });

  it('is reset by a peer that closes with more of its reply unsent than it may keep', async () => {
    const { near, far } = await connectPair(await startPair(PATHS.proxy));
    far.end(Buffer.alloc(5 * 2 ** 20)).destroy();
    expect(await closed(near.resume())).toMatchObject({ code: 'ConnectionReset' });
  });
});

describe('a handler that has read to the end with for await', () => {
  async function consume(socket) {
    for await (const _ of socket);
  }

  async function replyOf(handler, timing) {
    const released = { ...Timing };
    onTestFinished(() => void Object.assign(Timing, released));
    Object.assign(Timing, { handlerCheck: 5, ...timing });
    const { service, client } = await startPair(PATHS.proxy);
    service.tcpListen(1, (_, socket) => handler(socket));
    return String(await readAll((await client.tcpConnect(1)).end('request')));
  }

  it.each([
    ['close', (socket) => once(socket, 'close')],
    ['finish', (socket) => once(socket, 'finish')],
    ['finished()', finished],
  ])('and then waits for %s has its socket ended', async (_, wait) => {
    const handler = (socket) => consume(socket).then(() => socket.write('reply') && wait(socket));
    expect(await replyOf(handler, { awaitedClose: 10, watchedClose: Infinity })).toBe('reply');
  });

  it('has its socket ended in the end if it began to wait for the close before', async () => {
    const handler = (socket) => Promise.all([once(socket, 'close'), consume(socket)]);
    expect(await replyOf(handler, { watchedClose: 10 })).toBe('');
  });

  it('may take its time over the reply although it watches for the close', async () => {
    const handler = async (socket) => {
      await consume(socket.on('close', () => {}));
      await sleep(50);
      socket.write('late');
    };
    expect(await replyOf(handler, { awaitedClose: 10 })).toBe('late');
  });

  it('has its socket ended although it still listens for drain', async () => {
    expect(await replyOf((socket) => consume(socket.on('drain', () => {})), {})).toBe('');
  });
});

describe.each(['service', 'client'])('when the %s has half-closed and shut down', (leaver) => {
  async function leave(reply) {
    const pair = await startPair(PATHS.proxy);
    const { near, far } = await connectPair(pair);
    const [going, staying] = leaver === 'service' ? [far, near] : [near, far];
    await once(going.end(reply), 'finish');
    await pair[leaver].close();
    const other = leaver === 'service' ? pair.client : pair.service;
    await expect.poll(() => other.context.hasLinks).toBe(false);
    return staying;
  }

  it('a write of 200 bytes fails, and never finishes', async () => {
    const socket = await leave('reply');
    await expect(finished(socket.end(Buffer.alloc(200)), { readable: false })).rejects.toMatchObject({
      code: 'ConnectionLost',
    });
    expect(socket.writableFinished).toBe(false);
  });

  it('a reader that is under way gets all that was sent before its write fails', async () => {
    const socket = await leave(Buffer.alloc(200_000));
    const outcome = closed(socket);
    const all = readAll(socket.once('data', () => socket.write('thanks')));
    expect([(await all).length, (await outcome)?.code]).toEqual([200_000, 'ConnectionLost']);
  });

  it('a reader that has paused to wait for its own finish is not left waiting', async () => {
    const socket = await leave(Buffer.alloc(200_000));
    await once(socket, 'readable');
    expect(await closed(socket.end('thanks'))).toMatchObject({ code: 'ConnectionLost' });
  });

  it('a socket that only reads closes cleanly', async () => {
    const socket = await leave('reply');
    const outcome = closed(socket);
    expect([String(await readAll(socket)), await outcome]).toEqual(['reply', null]);
  });
});

it('a DatagramSocket fails when the handler at its other end throws', async () => {
  const { service, client } = await startPair(PATHS.proxy);
  service.udpListen(1, () => Promise.reject(new Error('broken')));
  expect(await closed(await client.udpConnect(1))).toMatchObject({ code: 'ConnectionReset' });
});
