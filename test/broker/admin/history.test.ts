import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LinkLog } from '../../../src/broker/sites/link-log.js';
import { trimLinks } from '../../../src/broker/store/links.js';
import { OUTAGES_PER_SERVICE } from '../../../src/broker/store/outages.js';
import { recordPresence, retireNode } from '../../../src/broker/store/presence.js';
import { plainStructure } from '../../support/raw-peer.js';
import { connectPair, startPair } from '../../support/site.js';
import { addHome, recordingLogger } from '../support.js';
import { startNodes } from './support.js';

const TIME = expect.stringMatching(/^\d{4}-.*Z$/);

async function fleet(count = 1) {
  const nodes = await startNodes(count);
  const home = await addHome(nodes.admin, true);
  const service = await nodes.joinAt(home.device.uri);
  const client = await nodes.joinAt(home.owner.uri);
  const links = async (options = {}) => (await nodes.admin.listLinks('home', options)).items;
  return { ...nodes, ...home, service, client, links };
}

/** Opens a route, and returns its number and its link's id. */
async function open(client, service, { linkId = randomBytes(16), resume = false } = {}) {
  client.lastRoute = (client.lastRoute ?? 0) + 1;
  const route = client.lastRoute;
  client.send('openRoute', { route, serviceId: service.welcome.accountId, linkId, resume });
  await service.next('offerRoute');
  return { route, linkId };
}

async function openAndClose(client, service) {
  const { route } = await open(client, service);
  client.send('closeRoute', { route, reason: 'Interrupted' });
  await service.next('closeRoute');
}

describe('the log of links', () => {
  it('says who reached which device, from where and for how long, and no port', async () => {
    const { site, service, client } = await startPair({ path: 'proxy' });
    await connectPair({ service, client });
    await connectPair({ service, client });
    const [{ id, address }] = (await site.admin.listClients('site')).items;
    const entry = { user: 'Owner', clientId: id, serviceId: 0, hostname: 'device', address, openedAt: TIME };
    expect(await site.admin.listLinks('site')).toEqual({ items: [{ ...entry, closedAt: null }], next: null, total: 1 });
    await client.close();
    await expect.poll(async () => (await site.admin.listLinks('site')).items).toEqual([{ ...entry, closedAt: TIME }]);
    expect(await site.admin.getService('site', 'device')).toMatchObject({
      address: '127.0.0.1',
      platform: `${process.platform} ${process.arch}, Node ${process.versions.node}`,
    });
  });

  it('is paged and filtered, also by a user or a service that is gone', async () => {
    const { admin, joinAt, service, client, links } = await fleet();
    await admin.addUser('home', 'Contractor');
    const contractor = await joinAt((await admin.addClient('home', { user: 'Contractor' })).uri);
    const pump = await joinAt((await admin.addService('home', 'pump')).uri);
    await open(client, service);
    await open(contractor, pump);
    await open(contractor, service);
    const names = async (options) => (await links(options)).map(({ user, hostname }) => `${user} ${hostname}`);
    const { next, total } = await admin.listLinks('home', { limit: 2 });
    expect([total, await names({ after: next })]).toEqual([3, ['Owner boiler']]);
    await admin.removeUser('home', 'Contractor');
    await admin.removeService('home', 'pump');
    await admin.updateService('home', 'boiler', { hostname: 'heater' });
    expect(await names({ user: 'Contractor' })).toEqual(['Contractor boiler', 'Contractor pump']);
    expect(await names({ service: 'pump' })).toEqual(['Contractor pump']);
    expect(await names({ service: 'heater', user: 'Owner' })).toEqual(['Owner boiler']);
    expect((await links()).map(({ closedAt }) => closedAt)).toEqual([TIME, TIME, null]);
    for (const options of [{ user: 'Nobody' }, { service: 'nothing' }]) {
      await expect(links(options)).rejects.toMatchObject({ code: 'NotFound' });
    }
    await expect(links({ after: '1' })).rejects.toThrow('invalid options.after');
    await admin.removeSite('home');
    await admin.addSite('home');
    expect(await links()).toEqual([]);
  });

  it('names no user for a guest, and no client for a stateless one', async () => {
    const { admin, joinAt } = await startNodes();
    const { device, guestUri } = await addHome(admin);
    const structure = plainStructure();
    structure.setStatelessGuestSupport();
    await admin.updateSite('home', { guestsAllowed: true });
    const service = await joinAt(device.uri, undefined, { structure });
    await open(await joinAt(guestUri), service);
    expect((await admin.listLinks('home')).items).toMatchObject([{ user: null, clientId: null, hostname: 'boiler' }]);
  });

  it('keeps one entry for a link that resumes on another node, whichever node writes last', async () => {
    const { nodes, joinAt, owner, service, client, links } = await fleet(2);
    const { linkId } = await open(client, service);
    const [before] = await links();
    const moved = await joinAt(owner.uri, nodes[1], client.again());
    await client.closed;
    await open(moved, service, { linkId, resume: true });
    await nodes[1].admin.listLinks('home');
    expect(await links()).toEqual([before]);
    await nodes[1].close();
    expect(await links()).toEqual([{ ...before, closedAt: TIME }]);
  });

  it('lets no client hide a link by calling it a resumed one', async () => {
    const { admin, joinAt, service, client, links } = await fleet();
    const { linkId } = await open(client, service);
    await open(await joinAt((await admin.addClient('home')).uri), service, { linkId, resume: true });
    await open(client, service, { resume: true });
    await open(client, service, { linkId });
    expect(await links()).toHaveLength(4);
  });

  it('closes the entries of a node that died', async () => {
    const { db, service, client, links } = await fleet();
    await open(client, service);
    await links();
    await retireNode(db, await db.selectFrom('nodes').selectAll().executeTakeFirstOrThrow());
    expect(await links()).toMatchObject([{ closedAt: TIME }]);
  });

  it('stores many links with one write', async () => {
    const { service, client, links, writes } = await fleet();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    for (let count = 0; count < 50; count++) await openAndClose(client, service);
    expect(writes).not.toContain('links');
    vi.advanceTimersByTime(1000);
    vi.useRealTimers();
    await expect.poll(() => writes).toContain('links');
    expect(await links()).toHaveLength(50);
    expect(writes.filter((table) => table === 'links')).toHaveLength(1);
  });

  it('keeps nobody out on a full disk, and catches up afterwards', async () => {
    const { admin, faults, joinAt, device, owner, service: first, links } = await fleet();
    await links();
    faults.full = true;
    await first.close();
    const [service, client] = [await joinAt(device.uri), await joinAt(owner.uri)];
    await openAndClose(client, service);
    expect(await links()).toEqual([]);
    await open(await joinAt(owner.uri), service);
    faults.full = false;
    expect((await links()).map(({ closedAt }) => closedAt)).toEqual([null, TIME]);
    expect((await admin.listOutages('home')).items).toMatchObject([{ endedAt: TIME }]);
  });

  it('holds no more than 20,000 entries while a retry waits for a store that is down', async () => {
    let fail: (error: Error) => void;
    const execute = vi
      .fn()
      .mockRejectedValueOnce(new Error('the store is down'))
      .mockReturnValueOnce(new Promise((_resolve, reject) => (fail = reject)));
    const log = new LinkLog({ transaction: () => ({ execute }) } as never, 'node', recordingLogger());
    const mirror = { services: new Map([[0, {}]]), userOf: () => ({ id: 0 }) };
    const client = { site: { mirror }, identity: {}, connection: {}, logFields: () => ({}) };
    const link = { serviceId: 0, linkId: randomBytes(16), resume: false };
    const taken = (count) =>
      Array.from({ length: count }, () => log.open(client as never, link)).filter(Boolean).length;
    expect(taken(19_990)).toBe(19_990);
    await vi.waitFor(() => expect(execute).toHaveBeenCalledTimes(2));
    expect(taken(20)).toBe(10);
    fail(new Error('the store is down'));
    await log.save();
    expect(taken(20)).toBe(20);
    await log.close();
  });

  it('is shortened at the cost of the user who filled it, and keeps open links', async () => {
    const { admin, db, joinAt, service, client, links } = await fleet();
    await admin.addUser('home', 'Flood');
    const flood = await joinAt((await admin.addClient('home', { user: 'Flood' })).uri);
    await open(flood, service);
    for (let count = 0; count < 2; count++) await openAndClose(client, service);
    for (let count = 0; count < 10; count++) await openAndClose(flood, service);
    const all = await links();
    await trimLinks(db, 6);
    expect(await links()).toEqual([...all.slice(0, 4), ...all.slice(10)]);
  });
});

describe('the log of outages', () => {
  it('has each time away with its cause, and none for a connection that was replaced', async () => {
    const { admin, broker, start, joinAt, device, service, client } = await fleet();
    const again = await joinAt(device.uri, broker, service.again());
    expect((await admin.listOutages('home')).total).toBe(0);
    await admin.updateService('home', 'boiler', { enabled: false });
    await admin.updateService('home', 'boiler', { enabled: true });
    await Promise.all([client.close(), again.close()]);
    await expect.poll(async () => (await admin.listOutages('home')).total).toBe(2);
    await joinAt(device.uri);
    await admin.listOutages('home');
    await broker.close();
    const restarted = (await start()).admin;
    const page = await restarted.listOutages('home', { service: 'boiler', limit: 2 });
    const entry = { serviceId: device.id, hostname: 'boiler', startedAt: TIME };
    expect([...page.items, ...(await restarted.listOutages('home', { after: page.next })).items]).toEqual([
      { ...entry, cause: 'BrokerStopped', endedAt: null },
      { ...entry, cause: 'Offline', endedAt: TIME },
      { ...entry, cause: 'Disabled', endedAt: TIME },
    ]);
    await restarted.removeService('home', 'boiler');
    expect((await restarted.listOutages('home')).total).toBe(0);
  });

  it("starts at a dead node's last beat, and loses only the oldest of a service that flaps", async () => {
    const { admin, db } = await startNodes();
    await addHome(admin, true);
    await admin.addService('home', 'pump');
    const [boiler, pump] = await db.selectFrom('services').selectAll().orderBy('hostname').execute();
    const note = ({ account_key, site_id, id, hostname }, status, at) => {
      return { account_key, site_id, site_name: 'home', kind: 'service', id, name: hostname, serial: 1, status, at };
    };
    await recordPresence(db, { id: 'dead', beat: 7000 }, [note(pump, 'Online', 0)]);
    await retireNode(db, { id: 'dead', beat: 7000 });
    const flaps = Array.from({ length: 500 }, (_, at) => note(boiler, at % 2 ? 'Offline' : 'Online', at));
    await recordPresence(db, { id: 'other', beat: 1 }, flaps);
    const { items } = await admin.listOutages('home', { limit: 1000 });
    const latest = Array.from({ length: OUTAGES_PER_SERVICE }, (_, index) => 499 - 2 * index);
    expect(items.map(({ startedAt }) => Date.parse(startedAt))).toEqual([...latest, 7000]);
    expect(items.at(-1)).toMatchObject({ hostname: 'pump', cause: 'BrokerStopped' });
  });
});

describe('a watch', () => {
  it('fails when the store has gone back, since it would miss the next changes', async () => {
    const { admin, db } = await fleet();
    const onReady = () => void db.updateTable('presence_head').set({ position: 0 }).execute();
    const changes = admin.watch({ onReady })[Symbol.asyncIterator]();
    await expect(changes.next()).rejects.toMatchObject({ code: 'TooSlow' });
  });
});
