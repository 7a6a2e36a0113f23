import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { RawPeer } from '../../support/raw-peer.js';
import { rounds } from '../rounds.js';
import { http, openRoute } from '../support.js';
import { twoNodes } from '../two-nodes.js';

/** Rounds, after which `peer` has heard all that they brought. */
async function roundsFor(peer, count, nodes = 2) {
  await rounds(count, nodes);
  await peer.sync();
}

const lastSession = (client) => client.log.findLast(({ type }) => type === 'services').value.entries[0].session;

describe('over the bus', () => {
  it('travel presence, access changes and evictions', async () => {
    const { admin, device, owner, joinFar } = await twoNodes();
    const service = await RawPeer.join(device.uri);
    const client = await joinFar(owner.uri);
    await client.until(() => lastSession(client) === 1);
    await service.close();
    await client.until(() => lastSession(client) === undefined);
    await admin.updateClient('home', owner.id, { enabled: false });
    expect((await client.next('clientState')).status).toBe('Disabled');
    await RawPeer.join(owner.uri);
    await client.expectGoodbye('DuplicateLogin');
  });
});

describe("a site's first client on a node", () => {
  it('is never told that a service on another node is offline', async () => {
    const { device, owner, joinFar } = await twoNodes();
    await RawPeer.join(device.uri);
    expect((await (await joinFar(owner.uri)).next('services')).entries[0].session).toBe(1);
  });
});

describe('a node that is shut down', () => {
  it('fails /healthz, refuses logins, and moves its services one by one without anyone seeing them offline', async () => {
    const { near, admin, joinFar } = await twoNodes({ handOffSeconds: 60 });
    await admin.addSite('fleet', { multiService: true });
    const uris = [];
    for (const name of 'abcd') uris.push((await admin.addService('fleet', name)).uri);
    const services = await Promise.all(uris.map((uri) => RawPeer.join(uri)));
    const client = await joinFar((await admin.addClient('fleet')).uri);
    const late = await RawPeer.open(uris[0]);

    const start = performance.now();
    const closing = near.close();
    expect((await http(near, '/healthz', { tls: false })).status).toBe(503);
    await late.logIn(uris[0]).expectGoodbye('Retry');
    const leftAt = await Promise.all(
      services.map(async (service, index) => {
        await service.expectGoodbye('Retry');
        const at = performance.now();
        await joinFar(uris[index], service.again());
        return at;
      }),
    );
    await closing;
    expect(Math.max(...leftAt) - start).toBeGreaterThan(700);
    const sessions = (await client.drain('services')).flatMap(({ entries }) => entries.map(({ session }) => session));
    expect(sessions).toEqual([1, 1, 1, 1, 2, 2, 2, 2]);
  });

  it('leaves a service that never arrives elsewhere to run out', async () => {
    const { near, device, owner, joinFar } = await twoNodes();
    await RawPeer.join(device.uri);
    const client = await joinFar(owner.uri);
    await near.close();
    await roundsFor(client, 2, 1);
    expect(lastSession(client)).toBe(1);
    await roundsFor(client, 3, 1);
    expect(lastSession(client)).toBeUndefined();
  });
});

it('a node whose bus is away fails /healthz and refuses logins, but takes no service for offline', async () => {
  const { bus, near, device, owner, joinFar } = await twoNodes();
  await joinFar(device.uri);
  const client = await RawPeer.join(owner.uri);
  bus.connected = false;
  vi.spyOn(LocalBus.prototype, 'publish').mockImplementation(() => {});
  onTestFinished(() => void vi.restoreAllMocks());
  await roundsFor(client, 8);
  expect(lastSession(client)).toBe(1);
  expect((await http(near, '/healthz', { tls: false })).status).toBe(503);
  expect(await (await RawPeer.dial(owner.uri)).expectGoodbye('Retry')).toMatch(/NATS/);
});

describe('what the bus drops', () => {
  it("does not keep a client's new user from the service that is offered its route", async () => {
    const { admin, device, joinFar, silenceNear } = await twoNodes();
    const service = await joinFar(device.uri);
    const earlier = await RawPeer.join((await admin.addClient('home')).uri);
    await earlier.until(() => lastSession(earlier) === 1);
    silenceNear();
    await admin.addUser('home', 'contractor');
    const client = await RawPeer.join((await admin.addClient('home', { user: 'contractor' })).uri);
    const offer = await openRoute(client, service);
    expect(service.log.slice(-2)).toMatchObject([
      { type: 'users', value: { entries: [{ id: offer.client.userId, name: 'contractor' }] } },
      { type: 'offerRoute' },
    ]);
  });

  it('does not save a session from a later login that has come and gone', async () => {
    const { device, joinFar, silenceNear } = await twoNodes();
    const first = await joinFar(device.uri);
    const silence = silenceNear();
    await (await RawPeer.join(device.uri)).close();
    silence.mockRestore();
    await rounds(1);
    await first.expectGoodbye('DuplicateLogin');
  });

  it('only delays a revocation', async () => {
    const { admin, owner, joinFar, silenceNear } = await twoNodes();
    const client = await joinFar(owner.uri);
    silenceNear();
    await admin.removeClient('home', owner.id);
    expect(await client.drain('goodbye')).toEqual([]);
    await rounds(1);
    await client.expectGoodbye('ClientNotRegistered');
  });

  it('does not let a login in on old rules', async () => {
    const { admin, owner, joinFar, silenceNear } = await twoNodes();
    await joinFar(owner.uri);
    silenceNear();
    await admin.updateSite('home', { enabled: false });
    expect((await joinFar(owner.uri)).state.status).toBe('SiteDisabled');
  });

  it('only delays an eviction, which the later login survives', async () => {
    const { device, joinFar, silenceNear } = await twoNodes();
    const first = await joinFar(device.uri);
    const silence = silenceNear();
    const second = await RawPeer.join(device.uri);
    expect(await first.drain('goodbye')).toEqual([]);
    silence.mockRestore();
    await rounds(1);
    await first.expectGoodbye('DuplicateLogin');
    expect(await second.drain('goodbye')).toEqual([]);
  });

  it('only delays presence, which lasts as long as it is repeated', async () => {
    const { device, owner, joinFar, silenceNear } = await twoNodes();
    const client = await joinFar(owner.uri);
    const silence = silenceNear();
    await RawPeer.join(device.uri);
    silence.mockRestore();
    await rounds(6);
    expect((await client.drain('services')).map(({ entries }) => entries[0].session)).toEqual([undefined, 1]);
    silenceNear();
    await roundsFor(client, 4);
    expect(lastSession(client)).toBeUndefined();
  });
});

describe('a login is told to retry, and later succeeds', () => {
  it.each([
    ['the bus fails', ({ bus }) => vi.spyOn(bus, 'subscribe').mockRejectedValue(new Error('down'))],
    ['the site cannot be read', ({ store }) => vi.spyOn(store, 'snapshot').mockRejectedValue(new Error('down'))],
    ['the login cannot be stored', ({ store }) => vi.spyOn(store, 'grouped').mockRejectedValue(new Error('full'))],
    ['the structure cannot be stored', ({ store }) => vi.spyOn(store, 'change').mockRejectedValue(new Error('full'))],
  ])('when %s', async (_, breakIt) => {
    const nodes = await twoNodes();
    const fault = breakIt(nodes);
    await (await RawPeer.dial(nodes.device.uri)).expectGoodbye('Retry');
    fault.mockRestore();
    expect((await RawPeer.join(nodes.device.uri)).state.status).toBe('Online');
  });

  it('when no query works, which /healthz and admin report too', async () => {
    const { store, near, admin, owner } = await twoNodes();
    const fault = vi.spyOn(store.db, 'selectFrom').mockImplementation(() => {
      throw new Error('disk I/O error');
    });
    await (await RawPeer.dial(owner.uri)).expectGoodbye('Retry');
    expect((await http(near, '/healthz', { tls: false })).status).toBe(503);
    await expect(admin.getSite('home')).rejects.toMatchObject({ code: 'Unavailable' });
    fault.mockRestore();
    expect((await RawPeer.join(owner.uri)).state.status).toBe('Online');
  });
});

it('a site that was unloaded while empty comes back with the changes that it missed', async () => {
  const { admin, owner } = await twoNodes();
  await (await RawPeer.join(owner.uri)).close();
  await rounds(24);
  await admin.updateService('home', 0, { hostname: 'heater' });
  expect((await (await RawPeer.join(owner.uri)).next('services')).entries[0].hostname).toBe('heater');
});
