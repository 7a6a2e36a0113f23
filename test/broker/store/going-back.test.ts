// The broker is never told of a restore: the rows of every table are simply put back, as pg_restore or a snapshot does.
import { join } from 'node:path';
import { sql } from 'kysely';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { RawPeer } from '../../support/raw-peer.js';
import { eventStructure, joinClient, joinService, numbered, textsOf } from '../events/support.js';
import { rounds } from '../rounds.js';
import { addHome } from '../support.js';

const TABLES =
  `counters sites users services clients tokens enrolments changes audit event_sites event_runs event_queues
  event_batches event_subscriptions event_cursors`.split(/\s+/);

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const HOUR = 3_600_000;
const realNow = Date.now;
/** Makes the clock run on from another time. */
function setClock(time) {
  const error = time - realNow();
  vi.spyOn(Date, 'now').mockImplementation(() => realNow() + error);
}

async function start(multiService = false) {
  const file = join(temporaryFolder(), 'broker.db');
  let store = await Store.open(sqliteDialect(file));
  const settings = checkBrokerOptions({ port: await freePort(), tls: false });
  const open = () => openNode(settings, { store });
  const world = {
    broker: await open(),
    async restart(between = async () => {}) {
      await world.broker.close();
      await between();
      await store.close();
      store = await Store.open(sqliteDialect(file));
      const stoppedAt = Date.now();
      await expect.poll(() => Date.now()).toBeGreaterThan(stoppedAt + 10);
      world.broker = await open();
    },
    /** Resolves to what restores it. */
    async backUp() {
      const copy = await store.snapshot((db) =>
        Promise.all(TABLES.map((table) => db.selectFrom(table).selectAll().execute())),
      );
      return () =>
        store.db.transaction().execute(async (db) => {
          for (const table of TABLES.toReversed()) await sql`delete from ${sql.table(table)}`.execute(db);
          for (const [index, rows] of copy.entries()) {
            for (const row of rows) await db.insertInto(TABLES[index]).values(row).execute();
          }
        });
    },
  };
  onTestFinished(async () => {
    await world.broker.close();
    await store.close();
  });
  const home = await addHome(world.broker.admin, multiService);
  await world.broker.admin.updateSite('home', { guestsAllowed: true });
  return { world, ...home };
}

/** Takes `count` events as a client of any release does, and returns them with its position and what it missed. */
async function read(client, count) {
  const result = { texts: [], missed: 0, positions: [] };
  while (result.texts.length < count) {
    const delivery = await client.next('deliverEvents');
    const { queueId, from, position, events } = delivery;
    client.acknowledge(delivery);
    result.texts.push(...textsOf(delivery));
    result.missed += position - from;
    result.positions = [{ queueId, position: position + events.length }];
  }
  return result;
}

async function resume(uri, positions, count) {
  const client = await joinClient(uri);
  await client.subscribe('log', { resume: positions.length > 0, positions });
  const result = await read(client, count);
  expect(await client.settled()).toEqual([]);
  return result;
}

const raise = async (device, texts, log = {}) =>
  (await joinService(device.uri, eventStructure(log))).raise('log', texts);

describe('events after a restore', () => {
  it.each([
    ['a stateful client', 5, false],
    ['a stateful client', 15, true],
    ['a stateless guest', 5, true],
    ['a stateless guest', 15, false],
  ])('reach %s that had read beyond the backup (%i new, restarts between: %s)', async (who, count, restarts) => {
    const { world, device, owner, guestUri } = await start();
    const uri = who.includes('guest') ? guestUri : owner.uri;
    await raise(device, ['kept']);
    const restore = await world.backUp();
    if (restarts) await world.restart();
    await raise(device, numbered(10));
    const { positions } = await resume(uri, [], 11);

    await world.restart(restore);
    await raise(device, numbered(count - 1, 100));
    if (restarts) await world.restart();
    await raise(device, ['last']);
    const after = await resume(uri, positions, count);
    expect(after).toMatchObject({ texts: [...numbered(count - 1, 100), 'last'], missed: 0 });

    await raise(device, ['next']);
    expect(await resume(uri, after.positions, 1)).toMatchObject({ texts: ['next'], missed: 0 });
  });

  it('counts exactly what overflowed across a restart, also when it is sent again', async () => {
    const { world, device, guestUri } = await start();
    await raise(device, ['a'], { maxQueueSize: 2 });
    const { positions } = await resume(guestUri, [], 1);
    await raise(device, ['b', 'c'], { maxQueueSize: 2 });
    await world.restart();
    await raise(device, ['d', 'e', 'f'], { maxQueueSize: 2 });
    const client = await joinClient(guestUri);
    const id = await client.subscribe('log', { resume: true, positions });
    const { queueId, from } = await client.next('deliverEvents');
    client.send('redeliver', { id, queueId, position: from, delayMs: 0 });
    expect(await read(client, 2)).toMatchObject({ texts: ['e', 'f'], missed: 3 });
  });

  it('keeps the positions of a subscription that ends before the store has answered it', async () => {
    const { world, device, owner } = await start();
    await raise(device, ['a']);
    await world.restart();
    await raise(device, ['b']);
    const first = await joinClient(owner.uri);
    await first.subscribe('log');
    await first.next('deliverEvents');
    const { queueId, position } = await first.next('deliverEvents');
    await raise(device, ['c']);
    const brief = await joinClient(owner.uri);
    brief.socket.cork();
    brief.send('subscribe', { id: 1, name: 'log', resume: true });
    brief.send('acknowledge', { id: 1, positions: [{ queueId, position: position + 1 }], credit: 0 });
    brief.send('unsubscribe', { id: 1, forget: false });
    brief.send('store', 2);
    brief.socket.uncork();
    await brief.next('stored');
    expect((await resume(owner.uri, [], 1)).texts).toEqual(['c']);
  });

  it('reach a subscriber that stayed connected while the store went back', async () => {
    const { world, device, owner } = await start();
    const service = await joinService(device.uri);
    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    await service.raise('log', ['kept']);
    const restore = await world.backUp();
    await service.raise('log', numbered(10));
    await read(client, 11);
    await restore();
    await service.raise('log', ['new']);
    expect(await read(client, 1)).toMatchObject({ texts: ['new'], missed: 0 });
  });
});

describe('a board without a battery clock', () => {
  const LONG = { lifetimeSeconds: 30 * 24 * 3600 };

  it.each([
    ['behind the backup', -HOUR, false, 'stays wrong'],
    ['behind the backup', -HOUR, true, 'stays wrong'],
    ['at the time of the backup', 1000, true, 'stays wrong'],
    ['at the time of the backup', 1000, true, 'stays wrong over a restart'],
    ['at the time of the backup', 1000, true, 'is set'],
  ])('skips no event if it starts %s (%i ms, restart before the loss: %s), and its clock %s', async (...row) => {
    const [, error, restarts, then] = row;
    const { world, device, guestUri } = await start();
    await raise(device, ['kept'], LONG);
    await world.restart();
    await raise(device, ['kept'], LONG);
    const restore = await world.backUp();
    setClock(realNow() + HOUR);
    if (restarts) await world.restart();
    await raise(device, numbered(10), LONG);
    const { positions } = await resume(guestUri, [], 12);

    setClock(realNow() + error);
    await world.restart(restore);
    await raise(device, numbered(5, 100), LONG);
    if (then === 'is set') setClock(realNow() + 2 * HOUR);
    if (then.includes('restart')) await world.restart();
    const client = await joinClient(guestUri);
    await client.subscribe('log', { resume: true, positions });
    await raise(device, ['last'], LONG);
    const texts = [];
    while (texts.at(-1) !== 'last') texts.push(...(await client.receive(1)));
    // Where nothing shows how far the subscriber had come, it gets a restored event again.
    expect(restarts ? texts.filter((text) => text !== 'kept') : texts).toEqual([...numbered(5, 100), 'last']);
  });

  it.each([
    ['in 1970', () => 30_000],
    ['behind its data', () => Date.UTC(2026, 0)],
  ])('gives out no id again if every start is %s', async (name, boot) => {
    const { world } = await start();
    const addClients = () => Promise.all(numbered(20).map(async () => (await world.broker.admin.addClient('home')).id));
    const reboot = (between?) => {
      vi.restoreAllMocks();
      return world.restart(between).then(() => vi.spyOn(Date, 'now').mockReturnValue(boot()));
    };
    if (name === 'behind its data') {
      await world.restart();
      await addClients();
    }
    const restore = await world.backUp();
    await reboot();
    const lost = await addClients();
    await reboot(restore);
    expect((await addClients()).filter((id) => lost.includes(id))).toEqual([]);
  });
});

describe('accounts after a restore', () => {
  async function addOneOfEach(admin) {
    const ids = {
      client: (await admin.addClient('home')).id,
      service: (await admin.addService('home', 'lamp')).id,
      user: (await admin.addUser('home', 'Guest of honour')).id,
      token: (await admin.addToken('home')).id,
    };
    return { ...ids, entry: (await admin.listAudit()).items[0].id };
  }

  it.each([false, true])('get no id that was used before (restart before the loss: %s)', async (restarts) => {
    const { world, device } = await start(true);
    const restore = await world.backUp();
    if (restarts) await world.restart();
    const generation = async () => {
      const { uri } = await world.broker.admin.resetPassword('home', { service: device.id });
      return (await RawPeer.join(uri)).state.generation;
    };
    const lost = { ...(await addOneOfEach(world.broker.admin)), generation: await generation() };
    await world.restart(restore);
    const fresh = { ...(await addOneOfEach(world.broker.admin)), generation: await generation() };
    for (const [kind, id] of Object.entries(fresh)) expect(id, kind).toBeGreaterThan(lost[kind]);
  });

  it('get no private event that was meant for a client that the restore took away', async () => {
    const { world, device } = await start();
    const restore = await world.backUp();
    const lost = await world.broker.admin.addClient('home');
    await world.restart(restore);
    const other = await world.broker.admin.addClient('home');
    const service = await joinService(device.uri);
    await service.raise('note', ['for the lost one'], { clientId: lost.id });
    await service.raise('note', ['for the other'], { clientId: other.id });
    const client = await joinClient(other.uri);
    await client.subscribe('note');
    expect(await client.receive(1)).toEqual(['for the other']);
  });

  it('lose a role that the store has lost, though a change follows before the next round', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const { world, device } = await start();
    const { admin } = world.broker;
    await RawPeer.join(device.uri);
    await admin.addUser('home', 'Fitter');
    const { uri } = await admin.addClient('home', { user: 'Fitter' });
    const restore = await world.backUp();
    await admin.updateUser('home', 'Fitter', { roles: ['safe'] });
    await restore();
    await admin.addClient('home');
    await rounds(1, 1);
    expect((await RawPeer.join(uri)).state.user.roles).toEqual([]);
  });

  it('follow a store that goes back under a running broker', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const { world, device } = await start();
    await RawPeer.join(device.uri);
    const restore = await world.backUp();
    await RawPeer.join(device.uri);
    await RawPeer.join(device.uri);
    const { uri } = await world.broker.admin.addClient('home');
    const lost = await RawPeer.join(uri);
    await restore();
    expect((await RawPeer.join(device.uri)).state.status).toBe('Online');
    await rounds(1, 1);
    expect(await lost.expectGoodbye('Retry')).toContain('restored');
    await (await RawPeer.dial(uri)).expectGoodbye('ClientNotRegistered');
  });
});
