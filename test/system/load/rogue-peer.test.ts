// These read the size of the heap, so they need a process in which no other file has left garbage.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { Feature } from '../../../src/protocol/link-messages.js';
import { FrameType } from '../../../src/transport/link/frames.js';
import { PORT, startRogueSite } from '../../fuzz/rogue-site.js';
import { accept, answer, call, open } from '../../fuzz/rogue-steps.js';
import { requestFrame, signalFrame } from '../../support/rogue-link.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
const MiB = 2 ** 20;
const ONE_BYTE = Buffer.of(1);

function memory(): number {
  collect();
  collect();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Sends what `framesFor` makes of 1 to `total`, or until the route is closed. Returns the most that memory grew. */
async function flood(link, kind, total, framesFor): Promise<number> {
  const before = memory();
  let most = 0;
  for (let done = 0; done < total && !link.isCut; ) {
    for (const stop = done + total / 4; done < stop && !link.isCut; ) {
      const frames = [];
      while (frames.length < 1000 && done < stop) frames.push(...framesFor(++done));
      await link.send(kind, ...frames);
    }
    await link.sync();
    most = Math.max(most, memory() - before);
  }
  return most / MiB;
}

describe('a client with valid keys', () => {
  const reset = (id) => [FrameType.reset, id, ONE_BYTE];
  const udp = (id) => requestFrame(id, 'udpConnect', { virtualPort: PORT.backlog });
  const attempt = (id) => signalFrame('path', { kind: 'tcp', attempt: id, step: { type: 'tcpRequest', value: null } });
  it.each([
    ['opens that it resets', 'reliable', 12_000, 6, (id) => [open(id, PORT.backlog), reset(id)]],
    ['UDP opens', 'reliable', 20_000, 8, (id) => [udp(id)]],
    ['calls with large results', 'reliable', 2000, 32, (id) => [call(id, 'large')]],
    ['signals', 'loose', 20_000, 4, (id) => [attempt(id)]],
    ['probes', 'loose', 20_000, 16, () => [[FrameType.probe, 0]]],
  ])('cannot inflate the service with %s while it acknowledges nothing', async (_, kind, total, limit, framesFor) => {
    const site = await startRogueSite();
    const link = await site.dial(Feature.tcp);
    link.reading = false;
    const grown = await flood(link, kind, total, framesFor);
    expect(grown).toBeLessThan(limit);
    await site.expectOthersServed();
  });

  it('gets 16,384 connections and no more, and loses its link if it goes on asking without reading', async () => {
    const site = await startRogueSite();
    const link = await site.dial();
    link.reading = false;
    const before = memory();
    await flood(link, 'reliable', 17_000, (id) => [open(id, PORT.stalled)]);
    expect(site.stalled).toHaveLength(16_384);
    let most = 0;
    for (let id = 17_000; id < 500_000 && !link.isCut; await link.sync()) {
      await link.send('reliable', ...Array.from({ length: 2000 }, () => requestFrame(++id, 'ping')));
      if (id === 301_000) most = memory() - before;
    }
    expect([link.closedFor, most > 0, most < 160 * MiB]).toEqual(['Violation', true, true]);
    await site.expectOthersServed();
  });

  it('pays for single bytes to a stalled stream no more than their size', async () => {
    const site = await startRogueSite();
    const link = await site.dial();
    await link.send('reliable', open(1, PORT.stalled));
    const { window } = (await link.message(0)).value.body.value;
    expect(await flood(link, 'reliable', window, () => [[FrameType.data, 1, ONE_BYTE]])).toBeLessThan(4);
    let received = 0;
    site.stalled[0].on('data', (chunk) => {
      received += chunk.length;
    });
    await expect.poll(() => received).toBe(window);
  });
});

describe('a service with valid keys', () => {
  it.each([
    ['answers to nothing', 'reliable', () => 20_000, (id) => [answer(id, 'accepted', { window: id })]],
    ['single bytes to a stalled stream', 'reliable', (window) => window, () => [[FrameType.data, 1, ONE_BYTE]]],
    ['signals', 'loose', () => 20_000, () => [signalFrame('retryPaths', null)]],
  ])('cannot inflate the client with %s', async (_, kind, totalFor, framesFor) => {
    const site = await startRogueSite();
    const { link, window, socket } = await accept(site);
    expect(await flood(link, kind, totalFor(window), framesFor)).toBeLessThan(4);
    expect(socket.destroyed).toBe(false);
    await site.expectOthersServed();
  });
});
