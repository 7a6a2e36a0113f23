import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { AUDIT_LENGTH } from '../../../src/broker/admin/audit.js';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { connectAdmin } from '../../../src/broker/index.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { Presence } from '../../../src/broker/sites/presence.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { PRESENCE_LOG_LENGTH, recordPresence } from '../../../src/broker/store/presence.js';
import { Store } from '../../../src/broker/store/store.js';
import { addTraffic, hourlyTraffic } from '../../../src/broker/store/traffic.js';
import { plainStructure, RawPeer } from '../../support/raw-peer.js';
import { rounds } from '../rounds.js';
import { addHome, openRoute } from '../support.js';

/** A store, and a maker of nodes on it, whose bus drops everything unless `lossy` is off. */
async function cluster({ lossy = true } = {}) {
  const store = await Store.open(sqliteDialect());
  const nodes = [];
  let first;
  onTestFinished(async () => {
    await Promise.all(nodes.map((node) => node.close()));
    await store.close();
    vi.useRealTimers();
    vi.restoreAllMocks();
  });
  const addNode = async ({ alone = false } = {}) => {
    const bus = new LocalBus(alone ? undefined : first);
    first ??= bus;
    if (lossy) bus.publish = () => {};
    nodes.push(await openNode(checkBrokerOptions({ port: 0 }), { store, bus }));
    return nodes.at(-1);
  };
  return { store, addNode };
}

/** Starts a watch. `next` gives its next change as "name status", or undefined at its end. */
async function watching(admin, options = {}) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  let changes;
  let pending;
  await new Promise((onReady, reject) => {
    changes = admin.watch({ ...options, signal: stop.signal, onReady })[Symbol.asyncIterator]();
    pending = changes.next();
    pending.catch(reject);
  });
  const take = async () => {
    const result = pending ?? changes.next();
    pending = undefined;
    return (await result).value;
  };
  const next = () => take().then((change) => change && `${change.name} ${change.status}`);
  return { take, next, stop };
}

async function everyPage(read, limit) {
  const items = [];
  for (let after; after !== null; ) {
    const page = await read({ limit, after });
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

describe.each([
  ['in process', (broker) => broker.admin, 'local'],
  ['over HTTPS', (broker) => connectAdmin(broker.adminUri), 'http 127.0.0.1'],
])('admin %s', (_, reach, actor) => {
  async function start() {
    const { store, addNode } = await cluster();
    const broker = await addNode();
    return { store, broker, admin: reach(broker), ...(await addHome(broker.admin, true)) };
  }

  it('pages through each list, also while it changes', async () => {
    const { admin } = await start();
    for (const name of ['c', 'a', 'd']) {
      await admin.addSite(name);
      await admin.addService('home', name);
      await admin.addUser('home', name);
      await admin.addClient('home', { user: name });
    }
    const all = async (read, key) => (await everyPage(read, 2)).map((item) => item[key]);
    expect(await all((page) => admin.listSites(page), 'name')).toEqual(['a', 'c', 'd', 'home']);
    expect(await all((page) => admin.listUsers('home', page), 'name')).toEqual(['Owner', 'a', 'c', 'd']);
    expect(await all((page) => admin.listClients('home', page), 'user')).toEqual(['Owner', 'c', 'a', 'd']);
    expect(await admin.listClients('home', { user: 'a' })).toMatchObject({ total: 1, items: [{ user: 'a' }] });
    expect(await admin.getSite('home')).toMatchObject({ services: 4, servicesOnline: 0, clients: 4 });
    const { next } = await admin.listServices('home', { limit: 2 });
    await admin.removeService('home', 'boiler');
    expect(await admin.listServices('home', { limit: 2, after: next })).toMatchObject({
      items: [{ hostname: 'c' }, { hostname: 'd' }],
      next: null,
      total: 3,
    });
    await expect(admin.listSites({ limit: 1001 })).rejects.toMatchObject({ code: 'InvalidInput' });
  });

  it('searches for literal text, in any case', async () => {
    const { admin } = await start();
    const names = [
      '100%',
      'a_b',
      'a!b',
      'a\\b',
      `<b>"it's"`,
      '-$(x)',
      'x\u202ey',
      'KÜCHE',
      'АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩ',
    ];
    for (const name of names) await admin.addService('home', name);
    for (const [index, search] of ['%', '_', '!', '\\', `"IT'`, '-$(', '\u202e', 'küche', names.at(-1)].entries()) {
      expect(await admin.listServices('home', { search })).toMatchObject({
        total: 1,
        items: [{ hostname: names[index] }],
      });
    }
    expect((await admin.listClients('home', { search: 'OWN' })).total).toBe(1);
  });

  it('shows status, last login and traffic', async () => {
    const { admin, device, owner } = await start();
    expect(await admin.getService('home', 'boiler')).toMatchObject({
      status: 'Offline',
      lastSeen: null,
      publicKey: null,
    });
    const service = await RawPeer.join(device.uri, { version: '1.2' });
    await RawPeer.join((await admin.addService('home', 'odd')).uri, { structure: plainStructure().setGuestSupport() });
    const client = await RawPeer.join(owner.uri);
    await openRoute(client, service);
    client.sendFrame(1, Buffer.alloc(1000));
    await service.next('frame');
    const [boiler] = (await admin.listServices('home', { online: true })).items;
    expect(boiler).toMatchObject({
      status: 'Online',
      version: '1.2',
      publicKey: service.login.publicKey.toString('base64url'),
    });
    expect(boiler.relayedBytes).toBeGreaterThanOrEqual(1000);
    expect((await admin.listServices('home', { online: false })).items).toMatchObject([
      { status: 'SiteStructureMismatch' },
    ]);
    expect((await admin.listSites()).items).toMatchObject([{ services: 2, servicesOnline: 1 }]);
    await service.close();
    await expect.poll(async () => (await admin.getService('home', 'boiler')).status).toBe('Offline');
    const { traffic } = await admin.getService('home', 'boiler');
    expect([traffic.length, traffic.reduce((sum, bytes) => sum + bytes)]).toEqual([24, boiler.relayedBytes]);
  });

  it('shuts out the guests of a URI that is reset, and revokes their links', async () => {
    const { admin, device, guestUri } = await start();
    const service = await RawPeer.join(device.uri, { structure: plainStructure().setStatelessGuestSupport() });
    await admin.updateSite('home', { guestsAllowed: true });
    const guest = await RawPeer.join(guestUri);
    const { linkId, client } = await openRoute(guest, service);
    await service.drain('recheckLinks');
    const reset = await admin.resetGuestUri('home');
    await guest.expectGoodbye('ClientNotRegistered');
    await service.next('recheckLinks');
    const fresh = await openRoute(await RawPeer.join(reset.guestUri), service);
    service.send('checkLinks', [
      { linkId, client },
      { linkId: fresh.linkId, client: fresh.client },
    ]);
    expect(await service.next('endLinks')).toEqual([{ linkId, reason: 'Revoked' }]);
  });

  it('audits every method that changes something, without a secret, beyond renaming and removal', async () => {
    const { broker, admin, device } = await start();
    await RawPeer.join(device.uri);
    const before = (await admin.listAudit()).total;
    const secrets = [];
    const called = [];
    const call = async (method, ...args) => {
      called.push({ actor, action: method, site: /AdminToken|Webhook/.test(method) ? null : args[0], arguments: args });
      const result = await admin[method](...args);
      if (result?.uri) secrets.push(new URL(result.uri).password || new URL(result.uri).username);
      return result;
    };
    await call('applyStructure', 'home', 'boiler');
    await call('updateSite', 'home', { name: 'house' });
    await call('resetGuestUri', 'house');
    await call('addService', 'house', 'pump');
    await call('updateService', 'house', 'pump', { enabled: false });
    await call('resetPassword', 'house', { service: 'pump' });
    await call('removeService', 'house', 'pump');
    await call('addUser', 'house', 'a');
    await call('updateUser', 'house', 'a', { name: 'b' });
    const { id } = await call('addClient', 'house', { user: 'b' });
    await call('updateClient', 'house', id, { enabled: false });
    await call('removeClient', 'house', id);
    await call('removeUser', 'house', 'b');
    await call('removeToken', 'house', (await call('addToken', 'house')).id);
    await call('addSite', 'other');
    await call('removeSite', 'other');
    await expect(admin.addSite('house')).rejects.toMatchObject({ code: 'AlreadyExists' });
    await call('addAdminToken', 'house', { role: 'viewer' });
    await call('removeAdminToken', 'house');
    await call('removeWebhook', (await call('addWebhook', 'http://127.0.0.1:1')).id);
    await call('resetAdminToken');

    const changing = Object.keys(admin).filter((method) => !/^(get|list|watch)/.test(method));
    expect(new Set(called.map(({ action }) => action))).toEqual(new Set(changing));
    const entries = await everyPage((page) => broker.admin.listAudit(page), 7);
    expect(entries.toReversed().slice(before)).toMatchObject(called);
    expect(secrets.filter((secret) => JSON.stringify(entries).includes(secret))).toEqual([]);
    expect((await broker.admin.listAudit({ site: 'other' })).total).toBe(2);
    expect((await broker.admin.listAudit({ site: 'house' })).total).toBe(entries.length - 7);
  });

  it('watches one site, by current names, until it is stopped or the broker closes', async () => {
    const { broker, admin, device, owner } = await start();
    const [home, everything] = [await watching(admin, { site: 'home' }), await watching(admin)];
    await admin.addSite('other');
    await RawPeer.join((await admin.addService('other', 'stranger')).uri);
    expect(await everything.next()).toBe('stranger Online');
    const service = await RawPeer.join(device.uri);
    expect(await home.take()).toEqual({
      site: 'home',
      kind: 'service',
      id: device.id,
      name: 'boiler',
      online: true,
      status: 'Online',
      at: expect.any(String),
    });
    await RawPeer.join(device.uri, service.again());
    await RawPeer.join(owner.uri);
    expect(await home.next()).toBe('Owner Online');
    await admin.updateService('home', 'boiler', { hostname: 'heater', enabled: false });
    await admin.removeService('home', 'heater');
    expect([await home.next(), await home.next()]).toEqual(['heater Disabled', 'heater Offline']);
    everything.stop.abort();
    expect(await everything.next()).toBeUndefined();
    const last = home.next();
    await broker.close();
    expect(await last).toBeUndefined();
  });

  it('cuts off a watch whose changes are no longer kept, and refuses an unknown site', async () => {
    const { store, admin } = await start();
    await expect(watching(admin, { site: 'nowhere' })).rejects.toMatchObject({ code: 'NotFound' });
    const watch = await watching(admin);
    const note = { account_key: 'k', site_id: 's', site_name: 's', kind: 'client', id: 1, name: 'n', serial: 1, at: 0 };
    const flaps = Array.from({ length: PRESENCE_LOG_LENGTH + 1 }, (_, n) => ({
      ...note,
      status: n % 2 ? 'Offline' : 'Online',
    }));
    await recordPresence(store.db, { id: 'other', beat: 1 }, flaps);
    await expect(watch.next()).rejects.toMatchObject({ code: 'TooSlow' });
  });
});

describe('the audit log', () => {
  it('keeps the newest entries, and a change fails with its entry', async () => {
    const { store, addNode } = await cluster();
    const { admin } = await addNode();
    const entry = { at: 0, actor: 'local', action: 'addSite', arguments: '[]' };
    await store.db
      .insertInto('audit')
      .values([1, 2, AUDIT_LENGTH].map((ordinal) => ({ id: -1 - AUDIT_LENGTH + ordinal, ordinal, ...entry })))
      .execute();
    await admin.addSite('kept');
    expect((await admin.listAudit()).items.map(({ id }) => id)).toEqual([1, -1, 1 - AUDIT_LENGTH]);
    await store.db.schema.dropTable('audit').execute();
    await expect(admin.addSite('lost')).rejects.toMatchObject({ code: 'Unavailable' });
    expect((await admin.listSites()).items).toMatchObject([{ name: 'kept' }]);
  });
});

describe('a node that serves none of a site', () => {
  async function start(options) {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const { addNode } = await cluster(options);
    const note = vi.spyOn(Presence.prototype, 'note');
    const [near, far] = [await addNode(), await addNode()];
    const { device } = await addHome(near.admin);
    const watch = await watching(near.admin);
    const service = await RawPeer.join(device.uri, {}, { port: far.port });
    expect(await watch.next()).toBe('boiler Online');
    const status = async (node = near) => (await node.admin.getService('home', 0)).status;
    return { addNode, near, far, device, service, watch, status, note };
  }

  it('knows its presence without the bus, until the other node closes', async () => {
    const { far, watch, status } = await start();
    await rounds(8);
    expect(await status()).toBe('Online');
    await far.close();
    expect([await watch.next(), await status()]).toEqual(['boiler Offline', 'Offline']);
  });

  it('gives up a silent node, which puts things right if it was not dead', async () => {
    const { watch, status, note } = await start();
    const [far] = note.mock.contexts;
    far.round = async () => {};
    await rounds(5);
    expect([await watch.next(), await status()]).toEqual(['boiler Offline', 'Offline']);
    delete far.round;
    await rounds(1);
    expect([await watch.next(), await status()]).toEqual(['boiler Online', 'Online']);
  });

  it.each([true, false])('sees no gap when a service moves to it (lossy bus: %s)', async (lossy) => {
    const { near, far, device, service, watch, status } = await start({ lossy });
    await RawPeer.join(device.uri, service.again());
    await status();
    await far.close();
    await near.admin.updateService('home', 0, { enabled: false });
    expect(await watch.next()).toBe('boiler Disabled');
  });

  it('and starts alone, as after a crash, takes nobody for online', async () => {
    const { addNode, status } = await start();
    expect(await status(await addNode({ alone: true }))).toBe('Offline');
  });
});

it('traffic moves back by the hour, and is stored for 24 of them', () => {
  const hour = (count) => (500_000 + count) * 3_600_000;
  let stored = addTraffic({ traffic: '[]', traffic_hour: 0 }, hour(0), 5);
  stored = addTraffic(addTraffic(stored, hour(2), 7), hour(1), 1);
  expect(stored.traffic).toBe('[5,0,8]');
  expect(hourlyTraffic(stored, hour(3), 2)).toEqual([...Array(20).fill(0), 5, 0, 8, 2]);
  expect(JSON.parse(addTraffic(stored, hour(25), 9).traffic)).toEqual([8, ...Array(22).fill(0), 9]);
  expect(hourlyTraffic(stored, hour(26), 0)).toEqual(Array(24).fill(0));
});
