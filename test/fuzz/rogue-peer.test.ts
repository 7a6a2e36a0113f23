import { describe, expect, it } from 'vitest';
import { RemoteProcedure } from '../../src/index.js';
import { FrameType } from '../../src/transport/link/frames.js';
import { closed } from '../support/site.js';
import { PORT, startRogueSite } from './rogue-site.js';
import { accept, answer, call, open } from './rogue-steps.js';

describe('a client with valid keys', () => {
  it.each([
    ['ignores credit', [open(1, PORT.stalled), ...Array(8).fill([FrameType.data, 1, Buffer.alloc(60_000)])]],
    ['uses a request id twice', [call(1, 'echo'), call(1, 'echo')]],
    ['answers what was not asked', [answer(1, 'accepted', { window: 1 })]],
    ['never finishes a message', Array(2).fill([FrameType.message, 1, Buffer.alloc(60_000)])],
  ])('loses its link when it %s', async (_, frames) => {
    const site = await startRogueSite();
    const link = await site.dial();
    for (const frame of frames) await link.send('reliable', frame);
    await link.sync();
    expect([link.closedFor, link.isCut]).toEqual(['Violation', true]);
    await site.expectOthersServed();
  });

  it('has a replayed record acted on once', async () => {
    const site = await startRogueSite();
    const link = await site.dial();
    const record = link.seal('reliable', [call(1, 'echo')]);
    for (let round = 0; round < 100; round++) await link.sendRecord(record);
    await link.sync();
    expect([site.calls.count, link.isCut]).toEqual([1, false]);
  });

  it.each([
    ['forges a record', (link) => link.seal('loose', [[FrameType.probe, 0]]).fill(0, 10)],
    ['replays its handshake inside the link', (link) => link.hello],
  ])('loses only the path on which it %s', async (_, recordFor) => {
    const site = await startRogueSite();
    const link = await site.dial();
    await link.sendRecord(recordFor(link));
    await link.sync();
    expect([link.closedFor, link.isCut]).toEqual([undefined, true]);
    link.route = ++link.peer.lastRoute;
    link.peer.send('openRoute', { route: link.route, serviceId: site.target.id, linkId: link.linkId, resume: true });
    await link.send('reliable', call(1, 'echo'));
    expect((await link.message(0)).value).toMatchObject({ id: 1, body: { type: 'result' } });
    await site.expectOthersServed();
  });

  it('gets nothing by replaying a whole earlier link, and its present link stays', async () => {
    const site = await startRogueSite();
    const earlier = await site.dial();
    const request = earlier.seal('reliable', [call(1, 'echo')]);
    await earlier.sendRecord(request);
    await earlier.message(0);
    const present = await site.dial();
    const { peer, linkId } = earlier;
    earlier.route = ++peer.lastRoute;
    peer.send('openRoute', { route: earlier.route, serviceId: site.target.id, linkId, resume: false });
    for (const record of [earlier.hello, request]) await earlier.sendRecord(record);
    await peer.until(() => earlier.isCut);
    await present.sync();
    expect([site.calls.count, present.isCut]).toEqual([1, false]);
  });
});

describe('a service with valid keys', () => {
  it.each([
    ['ignores credit', Array(8).fill([FrameType.data, 1, Buffer.alloc(60_000)])],
    ['makes a request', [call(1, 'echo')]],
    ['answers a call as if it were a connection', [answer(2, 'accepted', { window: 1 })]],
  ])('loses its link when it %s', async (_, frames) => {
    const site = await startRogueSite();
    const { link, socket } = await accept(site);
    const outcomes = [closed(socket), site.client.call(site.rogue, new RemoteProcedure('echo')).catch((e) => e)];
    await link.message(1);
    for (const frame of frames) await link.send('reliable', frame);
    expect(await Promise.all(outcomes)).toMatchObject([{ code: 'ConnectionLost' }, { code: 'ConnectionLost' }]);
    await site.expectOthersServed();
  });

  it('loses only the path on which it forges a record', async () => {
    const site = await startRogueSite();
    const { link, socket } = await accept(site);
    await link.sendRecord(link.seal('reliable', [[FrameType.end, 1]]).fill(0, 10));
    expect(await link.peer.next('offerRoute')).toMatchObject({ resume: true });
    expect([link.isCut, socket.destroyed, socket.readableEnded]).toEqual([true, false, false]);
  });
});
