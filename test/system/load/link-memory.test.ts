import { describe, expect, it, vi } from 'vitest';
import { budgetFor } from '../../../src/service/link-memory.js';
import { startRogueSite } from '../../fuzz/rogue-site.js';
import { call } from '../../fuzz/rogue-steps.js';
import { closed, online, PATHS, plainStructure, readAll, startSite } from '../../support/site.js';

// A quarter of it is for links.
vi.mock('node:os', async (original) => ({ ...(await original()), totalmem: () => 32 * 2 ** 20 }));

const MiB = 2 ** 20;
const UPLOAD = Buffer.alloc(200_000);
const total = (sockets) => sockets.reduce((sum, socket) => sum + socket.bytesRead, 0);

/** A service whose handlers keep their sockets without reading. */
async function start() {
  const site = await startSite({ structure: plainStructure().setStatelessGuestSupport(), broker: { tls: false } });
  const service = await site.service(PATHS.proxy);
  const kept = [];
  service.tcpListen(1, (_, socket) => void kept.push(socket));
  service.udpListen(1, (_, socket) => void kept.push(socket));
  const client = await site.client(PATHS.proxy);
  await client.ping();
  const budget = budgetFor({ isGuest: () => false });
  return { site, service, client, kept, budget, before: budget.used };
}

describe('a service with 8 MiB for its links', () => {
  it.each([
    ['closed', (socket) => socket.end(UPLOAD).destroySoon()],
    ['left open', (socket) => socket.write(UPLOAD)],
  ])('holds back 120 unread uploads that are %s, and has them all once it reads', async (_, upload) => {
    const { client, kept, budget, before } = await start();
    const sockets = [];
    while (sockets.length < 120) {
      sockets.push(await client.tcpConnect(1));
      upload(sockets.at(-1));
    }
    await client.ping();
    expect(total(kept)).toBeLessThan(4 * MiB);
    const uploads = Promise.all(kept.map(readAll));
    for (const socket of sockets) socket.end();
    expect((await uploads).map((bytes) => bytes.length)).toEqual(Array(120).fill(UPLOAD.length));
    for (const socket of kept) socket.end();
    await expect.poll(() => budget.used).toBeLessThanOrEqual(before);
  });

  it('counts what closed connections hold after their link has gone, until they are destroyed', async () => {
    const { client, kept, budget, before } = await start();
    const [socket, datagrams] = [await client.tcpConnect(1), await client.udpConnect(1)];
    // One chunk then waits in the socket's own buffer.
    kept[0].on('readable', () => {});
    socket.end(UPLOAD.subarray(0, 30_000));
    datagrams.send(UPLOAD.subarray(0, 20_000));
    await client.ping();
    await Promise.all([closed(kept[1]), client.close()]);
    expect(budget.used - before).toBeGreaterThan(50_000);
    kept[0].destroy();
    kept[1].close();
    expect(budget.used).toBeLessThanOrEqual(before);
  });

  it('turns guests away when they have used their part, and still serves members', async () => {
    const { site, service, client } = await start();
    const { guestUri } = await site.admin.updateSite('site', { guestsAllowed: true });
    await expect.poll(() => service.isGuestAllowed()).toBe(true);
    const guest = await online(site.createClient(guestUri, PATHS.proxy));
    const outcomes = await Promise.allSettled(Array.from({ length: 400 }, () => guest.tcpConnect(1)));
    expect(outcomes.at(-1).reason).toMatchObject({ code: 'ServiceBusy' });
    service.tcpListen(2, (_, socket) => socket.pipe(socket));
    expect((await readAll((await client.tcpConnect(2)).end(UPLOAD))).length).toBe(UPLOAD.length);
  });

  it('closes the heaviest links when their clients together leave too many results unread', async () => {
    const site = await startRogueSite();
    const links = [];
    while (links.length < 5) {
      const link = await site.dialAsAnother();
      link.reading = false;
      // Each link takes a little over 2 MiB before its calls are turned away.
      for (let id = 1; id <= 50; id++) await link.send('reliable', call(id, 'large'));
      await link.sync();
      links.push(link);
    }
    await expect.poll(() => links.map((link) => link.closedFor).filter(Boolean)).toEqual(['Lost', 'Lost']);
    await site.expectOthersServed();
  });
});
