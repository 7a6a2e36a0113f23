import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { PostgresAdapter, sql } from 'kysely';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { readEvents } from '../../../src/broker/events/batches.js';
import { Committer } from '../../../src/broker/events/committer.js';
import { commitRun } from '../../../src/broker/events/runs.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { temporaryFolder } from '../../support/folder.js';
import { addHome, testBroker } from '../support.js';
import { eventSite, eventStructure, joinClient, joinService, numbered } from './support.js';

/** Two nodes on one store and one bus. Their periodic work runs only when the test says so. */
async function twoNodes(structure = eventStructure()) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'] });
  const store = await Store.open(sqliteDialect());
  const bus = new LocalBus();
  const settings = checkBrokerOptions({ port: 0, handOffSeconds: 0, tls: false });
  const near = await openNode(settings, { store, bus });
  const far = await openNode(settings, { store, bus: new LocalBus(bus) });
  onTestFinished(async () => {
    await Promise.all([near.close(), far.close()]);
    await store.close();
    vi.useRealTimers();
  });
  const home = await addHome(near.admin);
  const service = await joinService(home.device.uri, structure);
  const rows = (table) => store.db.selectFrom(table).selectAll().execute();
  return { db: store.db, rows, bus, admin: near.admin, far: { port: far.port }, service, ...home };
}

/** Makes inserts into a table fail, until the returned function is called. */
async function breakTable(db, table) {
  if (db.getExecutor().adapter instanceof PostgresAdapter) {
    await sql.raw(`alter table ${table} add constraint broken check (false) not valid`).execute(db);
    return () => sql.raw(`alter table ${table} drop constraint broken`).execute(db);
  }
  await sql.raw(`create trigger broken before insert on ${table} begin select raise(abort, 'full'); end`).execute(db);
  return () => sql`drop trigger broken`.execute(db);
}

describe('on two nodes', () => {
  it('events cross the bus, and those that it drops come with the next round', async () => {
    const { bus, far, service, owner } = await twoNodes();
    const client = await joinClient(owner.uri, far);
    await client.subscribe('log');
    await service.raise('log', ['a']);
    expect(await client.receive(1)).toEqual(['a']);
    vi.spyOn(bus, 'publish').mockImplementation(() => {});
    await service.raise('log', ['b']);
    expect(await client.settled()).toEqual([]);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await client.receive(1)).toEqual(['b']);
  });

  it("a service that moves is not stored twice, and its new node's commit does not pass an unheard one", async () => {
    const { bus, far, service, device, owner } = await twoNodes();
    const client = await joinClient(owner.uri, far);
    await client.subscribe('log');
    vi.spyOn(bus, 'publish').mockImplementation(() => {});
    await service.raise('log', ['a', 'b']);
    const moved = Object.assign(await joinService(device.uri, undefined, far), { run: service.run });
    await moved.raise('log', ['a', 'b', 'c']);
    expect(await client.receive(3)).toEqual([...'abc']);
  });
});

describe('when the store fails', () => {
  it('a service is told to retry, and nothing later is committed', async () => {
    const { db, service, device, owner } = await twoNodes();
    const mend = await breakTable(db, 'event_batches');
    service.post('log', ['a']);
    service.post('other', ['b']);
    await service.expectGoodbye('Retry');
    expect(service.log.map(({ type }) => type)).not.toContain('eventsCommitted');
    await mend();
    await Object.assign(await joinService(device.uri), { run: service.run }).raise('log', ['a']);
    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    expect(await client.receive(1)).toEqual(['a']);
  });

  it('a client is never told that its position is stored', async () => {
    const { db, service, owner } = await twoNodes();
    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    await service.raise('log', ['a']);
    await breakTable(db, 'event_cursors');
    client.acknowledge(await client.next('deliverEvents'));
    client.send('store', 1);
    await client.expectGoodbye('Retry');
    expect(client.log.map(({ type }) => type)).not.toContain('stored');
  });
});

describe('the stored events', () => {
  it('outlive a restart, with serials and positions', async () => {
    const data = temporaryFolder();
    const { broker, service, client, device, owner } = await eventSite({ data });
    await client.subscribe('log');
    await service.raise('log', ['a']);
    client.acknowledge(await client.next('deliverEvents'));
    await service.raise('log', ['b']);
    await client.sync();
    await broker.close();
    const { port } = await testBroker({ data, tls: false });
    await Object.assign(await joinService(device.uri, undefined, { port }), { run: service.run }).raise('log', [
      ...'abc',
    ]);
    const next = await joinClient(owner.uri, { port });
    await next.subscribe('log');
    expect(await next.receive(2)).toEqual(['b', 'c']);
  });

  it('are swept out when they expire', async () => {
    const { rows, service } = await twoNodes(eventStructure({ lifetimeSeconds: 1 }));
    await service.raise('log', numbered(200));
    await service.raise('state', ['']);
    await vi.advanceTimersByTimeAsync(5000);
    await vi.waitFor(async () => expect(await rows('event_sites')).toMatchObject([{ bytes: 64 }]), 20_000);
    expect(await rows('event_batches')).toHaveLength(1);
  });

  it('remember the last 1,024 runs', async () => {
    const { db, rows, service } = await twoNodes();
    const raiseInNewRun = () => Object.assign(service, { run: randomBytes(16) }).raise('log', ['a']);
    for (let run = 0; run < 18; run++) await raiseInNewRun();
    expect(await rows('event_runs')).toHaveLength(18);
    await db.updateTable('event_runs').set({ ordinal: 1025 }).where('ordinal', '=', 18).execute();
    await raiseInNewRun();
    expect((await rows('event_runs')).map(({ serial }) => String(serial)).sort()).toEqual(numbered(17, 3).sort());
  });

  it.each([
    ['client', (admin, id) => admin.removeClient('home', id), 0],
    ['user', (admin) => admin.removeUser('home', 'staff'), 0],
    ['service', (admin) => admin.removeService('home', 0), 1],
    ['site', (admin) => admin.removeSite('home'), 0],
  ])('go with their %s', async (_, remove, subscriptions) => {
    const { admin, rows, service } = await twoNodes();
    await admin.addUser('home', 'staff');
    const { id, uri } = await admin.addClient('home', { user: 'staff' });
    const client = await joinClient(uri);
    await client.subscribe('note');
    await service.raise('note', ['a'], { clientId: id });
    client.acknowledge(await client.next('deliverEvents'));
    client.send('store', 7);
    expect(await client.next('stored')).toBe(7);
    expect(await rows('event_cursors')).toMatchObject([{ acknowledged: 1 }]);
    await remove(admin, id);
    for (const table of ['event_queues', 'event_batches', 'event_cursors']) expect(await rows(table)).toEqual([]);
    expect(await rows('event_subscriptions')).toHaveLength(subscriptions);
    expect((await rows('event_sites')).filter(({ bytes }) => bytes !== 0)).toEqual([]);
  });

  it('are always the newest of their queue, dense, within its size and the quota, and counted exactly', async () => {
    const { db, rows } = await twoNodes(eventStructure({ maxQueueSize: 150 }));
    const [{ site_id: siteId, account_key: key }] = await rows('services');
    const quota = 30_000;
    const committer = new Committer(db, quota, () => {});
    const raised = { log: [], audit: [] };
    const run = randomBytes(16);
    let serial = 0;
    const message = fc.tuple(fc.constantFrom('log', 'audit'), fc.integer({ min: 1, max: 200 }), fc.nat(300));
    const property = fc.asyncProperty(message, async ([name, count, size]) => {
      const texts = numbered(count, serial).map((text) => text.padEnd(size));
      const events = texts.map((text) => ({
        serial: ++serial,
        name,
        clientId: 0,
        waitedMs: 0,
        data: Buffer.from(text),
      }));
      await committer.write(siteId, (ledger) => commitRun(ledger, { id: 0, key }, run, events));
      raised[name].push(...texts);
      let total = 0;
      for (const queue of await rows('event_queues')) {
        const batch = await readEvents(db, queue.id, 0, { batches: 1000, cost: Number.POSITIVE_INFINITY });
        const kept = (batch?.events ?? []).map(({ data }) => Buffer.from(data).toString());
        expect(kept).toEqual(raised[queue.name].slice(queue.head));
        expect(kept.length).toBeLessThanOrEqual(queue.max_size);
        expect(queue.bytes).toBe(kept.join('').length + 64 * kept.length);
        total += queue.bytes;
      }
      expect(await rows('event_sites')).toMatchObject([{ bytes: total }]);
      expect(total).toBeLessThanOrEqual(quota);
    });
    await fc.assert(property, { numRuns: 40 });
  });
});
