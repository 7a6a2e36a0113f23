// How endpoints come back to an account, and what keeps them from taking one that is not theirs.
import { randomBytes } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { CONTEST_MS } from '../../../src/broker/store/contests.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { temporaryFolder } from '../../support/folder.js';
import { loginFor, plainStructure, RawPeer } from '../../support/raw-peer.js';
import { online, startSite } from '../../support/site.js';
import { eventStructure, joinClient, joinService } from '../events/support.js';
import { addHome, recordingLogger, scrape, testSite } from '../support.js';

afterEach(() => vi.useRealTimers());

async function dialWith(uri, login) {
  const peer = await RawPeer.open(uri);
  peer.send('hello', { minVersion: 1, maxVersion: 1 });
  peer.send('login', login);
  return peer;
}

describe('a login that yields', () => {
  it('displaces nobody and changes nothing, but takes a free account and replaces its own instance', async () => {
    const { admin, device } = await testSite({ tls: false });
    const holder = await RawPeer.join(device.uri, { version: '2' });
    expect(holder.welcome.honoursYielding).toBe(true);
    const login = { ...loginFor(device.uri, { version: '1' }), yielding: true };
    await (await dialWith(device.uri, login)).expectGoodbye('DuplicateLogin');
    expect(await holder.drain('goodbye')).toEqual([]);
    expect(await admin.getService('home', 0)).toMatchObject({ online: true, version: '2' });

    await holder.close();
    const first = await dialWith(device.uri, { ...login, attempt: 2 });
    await first.next('welcome');
    await (await dialWith(device.uri, { ...login, attempt: 3 })).next('welcome');
    await first.closed;
  });
});

describe('on two nodes', () => {
  it('a login yields to a service on the other, and clashes on both add up to a contest', async () => {
    const store = await Store.open(sqliteDialect());
    const bus = new LocalBus();
    const settings = checkBrokerOptions({ port: 0, handOffSeconds: 0, tls: false });
    const near = await openNode(settings, { store, bus });
    const far = await openNode(settings, { store, bus: new LocalBus(bus) });
    onTestFinished(async () => {
      await Promise.all([near.close(), far.close()]);
      await store.close();
    });
    const { device } = await addHome(near.admin);
    const farUri = device.uri.replace(`:${near.port}`, `:${far.port}`);
    const first = await RawPeer.join(device.uri);
    await (await dialWith(farUri, { ...loginFor(farUri), yielding: true })).expectGoodbye('DuplicateLogin');
    expect(await first.drain('goodbye')).toEqual([]);
    await RawPeer.join(farUri);
    await first.expectGoodbye('DuplicateLogin');
    await RawPeer.join(device.uri);
    await expect.poll(async () => (await near.admin.getService('home', 0)).contested).toBe(true);
  });
});

describe('an account that two processes want', () => {
  async function start() {
    const logger = recordingLogger();
    const site = await testSite({ tls: false, logger });
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const told = [];
    const watch = async (onReady) => {
      for await (const change of site.admin.watch({ signal: stop.signal, onReady }))
        if (change.contested) told.push(change);
    };
    await new Promise((resolve, reject) => watch(resolve).catch(reject));
    const contested = async () => (await site.admin.getService('home', 0)).contested;
    const warnings = () => logger.lines.filter(({ message }) => message.includes('contested'));
    return { ...site, told, contested, warnings };
  }

  it('is contested from the second clash, in the log, its details and watch, until there has been peace', async () => {
    const { device, told, contested, warnings } = await start();
    let holder = await RawPeer.join(device.uri);
    const displace = async () => {
      const [before, next] = [holder, await RawPeer.join(device.uri)];
      holder = next;
      await before.expectGoodbye('DuplicateLogin');
      return contested();
    };
    expect([await displace(), await displace(), await displace()]).toEqual([false, true, true]);
    await expect.poll(() => told).toMatchObject([{ name: 'boiler', kind: 'service', status: 'Online' }]);
    expect(warnings()[0]).toMatchObject({ level: 'warn', name: 'boiler', address: '127.0.0.1' });
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + CONTEST_MS });
    expect(await contested()).toBe(false);
  });

  it('is contested when the displaced one keeps asking for it', async () => {
    const { device, contested } = await start();
    const holder = await RawPeer.join(device.uri);
    const ask = async () => {
      await (await dialWith(device.uri, { ...loginFor(device.uri), yielding: true })).expectGoodbye('DuplicateLogin');
      await holder.sync();
      await holder.sync();
      return contested();
    };
    expect([await ask(), await ask()]).toEqual([false, true]);
  });

  it('is not contested by a device that loses power again and again', async () => {
    const { device, contested, warnings } = await start();
    for (let boot = 0; boot < 4; boot++) await RawPeer.join(device.uri, {}, { autoPong: false });
    expect([await contested(), warnings()]).toEqual([false, []]);
  });
});

describe('an enrolled device', () => {
  async function start(multiService = true) {
    const site = await startSite({ multiService });
    const { admin } = site;
    const newToken = async (options = {}) => (await admin.addToken('site', options)).uri;
    const fleetToken = await newToken({ uses: 10 });
    const stateDir = temporaryFolder();
    const boot = (uri, folder = stateDir) => online(site.createService(uri, { stateDir: folder, hostname: 'image' }));
    const device = await boot(fleetToken);
    const { id } = await admin.updateService('site', 'image', { hostname: 'boiler' });
    const services = async () =>
      (await admin.listServices('site')).items.map(({ id, hostname, online }) => [id, hostname, online]);
    return { site, admin, newToken, fleetToken, stateDir, boot, device, id, services };
  }
  const needsToken = { code: 'PasswordNotMatched', message: expect.stringContaining('a new enrolment token') };

  it.each([true, false])('is the same service after a reset and a new token (account file kept: %s)', async (kept) => {
    const { admin, newToken, fleetToken, stateDir, boot, device, id, services } = await start(kept);
    const earlier = await newToken();
    await device.close();
    await admin.resetPassword('site', { service: id });
    expect((await admin.resetPassword('site', { service: id })).warning).toMatch(/locked out.*new enrolment token/);
    if (!kept) rmSync(join(stateDir, 'account.json'));
    for (const uri of [fleetToken, earlier]) {
      const refused = admin.getSite('site').then(() => boot(uri));
      await expect(refused).rejects.toMatchObject(needsToken);
    }
    await boot(await newToken());
    expect(await services()).toEqual([[id, 'boiler', true]]);
  });

  it('is the same service with a new key and a new token, but not while the old key is online', async () => {
    const { site, newToken, stateDir, boot, device, id, services } = await start();
    const copy = temporaryFolder();
    cpSync(join(stateDir, 'account.json'), join(copy, 'account.json'));
    const second = site.createService(await newToken(), { stateDir: copy });
    const refusal = new Promise((resolve) => second.on('connectivityChanged', ({ error }) => error && resolve(error)));
    const connecting = second.connect();
    expect((await refusal).message).toContain('in use');
    await device.close();
    await connecting;
    expect(await services()).toEqual([[id, 'boiler', true]]);
    await expect(boot(await newToken({ expiresInSeconds: 0.001 }))).rejects.toMatchObject(needsToken);
  });

  it('is not given to someone who has a new token and only its public key', async () => {
    const { site, admin, newToken, device, id } = await start();
    await device.close();
    await admin.resetPassword('site', { service: id });
    const publicKey = Buffer.from((await admin.getService('site', id)).publicKey, 'base64url');
    const token = new URL(await newToken()).username;
    const value = { token, password: 'mine', hostname: 'x', structure: plainStructure().compile() };
    const login = {
      account: { type: 'enrolment', value },
      instanceId: randomBytes(16),
      attempt: 1,
      publicKey,
      pingMs: 60_000,
    };
    await (await dialWith(site.broker.adminUri, login)).expectGoodbye('PasswordNotMatched');
  });

  it('is told apart from a service with a URI, whose reset needs no warning', async () => {
    const { admin } = await start();
    const { id } = await admin.addService('site', 'lamp');
    expect((await admin.listServices('site')).items).toMatchObject([{ enrolled: true }, { enrolled: false }]);
    expect(await admin.resetPassword('site', { service: id })).not.toHaveProperty('warning');
  });
});

describe('stateless guests', () => {
  it('are limited for each site, which keeps out neither members nor a guest that reconnects', async () => {
    const { broker, admin, device, owner, guestUri } = await testSite({ limits: { guestsPerSite: 2 } });
    await admin.updateSite('home', { guestsAllowed: true });
    await joinService(device.uri);
    const [first, second] = [await RawPeer.join(guestUri), await RawPeer.join(guestUri)];
    expect(await (await RawPeer.dial(guestUri)).expectGoodbye('Retry')).toContain('guests');
    expect((await scrape(broker))['softnet_limit_hits_total{limit="guestsPerSite"}']).toBe(1);
    await RawPeer.join(owner.uri);
    await RawPeer.join(guestUri, first.again());
    await second.close();
    expect((await RawPeer.join(guestUri)).state.status).toBe('Online');
  });
});

describe('a firmware that adds an event', () => {
  it('runs beside the old one once its structure is applied, while any other difference blocks', async () => {
    const { admin, device, owner } = await testSite({ tls: false, multiService: true });
    const add = async (name, structure) => joinService((await admin.addService('home', name)).uri, structure);
    const old = await joinService(device.uri);
    const updated = await add('updated', eventStructure().addReplacingEvent('door'));
    expect(updated.state.status).toBe('SiteStructureMismatch');
    await admin.applyStructure('home', 'updated');
    expect((await updated.next('serviceState')).status).toBe('Online');
    expect(await old.drain('serviceState')).toEqual([]);

    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    await old.raise('log', ['still here']);
    expect(await client.receive(1)).toEqual(['still here']);
    expect((await add('late', eventStructure())).state.status).toBe('Online');
    for (const [index, other] of [
      eventStructure({ maxQueueSize: 7 }),
      eventStructure().setRoles(['auditor', 'x']),
    ].entries()) {
      expect((await add(`other ${index}`, other)).state.status).toBe('SiteStructureMismatch');
    }

    // The old device is judged by its own structure, not by the one that it was last let in under.
    await add('odd', eventStructure().addReplacingEvent('window'));
    await admin.applyStructure('home', 'odd');
    expect((await updated.next('serviceState')).status).toBe('SiteStructureMismatch');
    expect(await old.drain('serviceState')).toEqual([]);
  });
});
