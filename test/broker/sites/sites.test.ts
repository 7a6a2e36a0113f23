import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Limits } from '../../../src/protocol/limits.js';
import { SiteStructure } from '../../../src/protocol/structure.js';
import { plainStructure, RawPeer } from '../../support/raw-peer.js';
import { onlinePair, openRoute, testSite } from '../support.js';

const withRoles = () => plainStructure().setRoles(['Admin', 'Operator']).setOwnerRole('Admin');
const statuses = async (peer) => (await peer.drain(`${peer.login.account.type}State`)).map(({ status }) => status);
const sessions = async (client) => (await client.drain('services')).map(({ entries }) => entries[0]?.session);
const types = (peer) => peer.log.map(({ type }) => type);

describe('the structure of a site', () => {
  it('comes from exactly one of several services that log in together', async () => {
    const { admin } = await testSite({ multiService: true });
    const accounts = await Promise.all([...'abcdef'].map((name) => admin.addService('home', name)));
    const peers = await Promise.all(accounts.map(({ uri }) => RawPeer.open(uri)));
    peers.forEach((peer, i) => {
      peer.logIn(accounts[i].uri, { structure: new SiteStructure(`Type${i}`, 'Acme') });
    });
    const states = await Promise.all(peers.map(async (peer) => (await peer.next('serviceState')).status));
    expect(states.toSorted()).toEqual(['Online', ...Array(5).fill('ServiceTypeConflict')]);
    expect((await admin.getSite('home')).structure.serviceType).toBe(`Type${states.indexOf('Online')}`);
  });

  it('does not come from a disabled service until it is enabled', async () => {
    const { admin, device } = await testSite();
    await admin.updateService('home', 'boiler', { enabled: false });
    const service = await RawPeer.join(device.uri);
    expect([service.state.status, (await admin.getSite('home')).structure]).toEqual(['Disabled', null]);
    await admin.updateService('home', 'boiler', { enabled: true });
    expect((await service.next('serviceState')).status).toBe('Online');
  });

  it('blocks a client of another contract, also one that came first', async () => {
    const { admin, device, owner } = await testSite();
    const contract = { serviceType: 'Thermostat', contractAuthor: 'Someone else' };
    const early = await RawPeer.join(owner.uri, { contract });
    expect(early.state.status).toBe('Online');
    await RawPeer.join(device.uri);
    expect(await statuses(early)).toEqual(['ServiceTypeConflict']);
    const { uri } = await admin.addClient('home');
    expect((await RawPeer.join(uri, { contract })).state.status).toBe('ServiceTypeConflict');
    expect((await RawPeer.join(uri, { contract: { ...contract, contractAuthor: 'Acme' } })).state.status).toBe(
      'Online',
    );
  });

  it.each([
    ['SiteStructureMismatch', withRoles()],
    ['ServiceTypeConflict', new SiteStructure('Camera', 'Acme')],
  ])('blocks a service with %s until the owner applies its own', async (status, structure) => {
    const { admin, service } = await onlinePair({ multiService: true });
    const newer = await RawPeer.join((await admin.addService('home', 'attic')).uri, { structure });
    expect([newer.state.status, await newer.drain('users')]).toEqual([status, []]);
    await admin.applyStructure('home', 'attic');
    expect([await statuses(newer), await statuses(service)]).toEqual([['Online'], [status]]);
    await admin.applyStructure('home', 'boiler');
    expect([await statuses(newer), await statuses(service)]).toEqual([[status], ['Online']]);
  });
});

describe('a block', () => {
  it.each([
    ['site', (admin, enabled) => admin.updateSite('home', { enabled }), 'SiteDisabled', 'SiteDisabled'],
    ['service', (admin, enabled) => admin.updateService('home', 0, { enabled }), 'Disabled', undefined],
    ['client', (admin, enabled, id) => admin.updateClient('home', id, { enabled }), undefined, 'Disabled'],
    ['user', (admin, enabled) => admin.updateUser('home', 'Owner', { enabled }), undefined, 'AccessDenied'],
  ])('on the %s closes routes, and lifts without a new login', async (_, toggle, serviceStatus, clientStatus) => {
    const { admin, owner, service, client } = await onlinePair();
    await openRoute(client, service);
    await toggle(admin, false, owner.id);
    expect([(await statuses(service))[0], (await statuses(client))[0]]).toEqual([serviceStatus, clientStatus]);
    expect([(await service.next('closeRoute')).route, (await client.next('closeRoute')).route]).toEqual([1, 1]);
    client.send('openRoute', { route: 2, serviceId: 0, linkId: randomBytes(16), resume: false });
    expect(await client.next('closeRoute')).toEqual({
      route: 2,
      reason: clientStatus ? 'AccessDenied' : 'ServiceOffline',
    });

    service.log.length = client.log.length = 0;
    await toggle(admin, true, owner.id);
    expect([(await statuses(service))[0], (await statuses(client))[0]]).toEqual([
      serviceStatus && 'Online',
      clientStatus && 'Online',
    ]);
    if (serviceStatus) expect(service.log[0]).toMatchObject({ type: 'users', value: { part: 'Final' } });
    if (clientStatus) expect(client.log[0].value).toMatchObject({ part: 'Final', entries: [{ session: 1 }] });
    expect(await openRoute(client, service, 3)).toMatchObject({ route: 2 });
  });

  it('keeps a client from hearing of services', async () => {
    const { admin, owner, service, client } = await onlinePair();
    await admin.updateClient('home', owner.id, { enabled: false });
    await client.drain('services');
    await service.close();
    expect(await client.drain('services')).toEqual([]);
  });
});

describe('a login ends', () => {
  it('when its account is removed', async () => {
    const { admin, owner, service, client } = await onlinePair();
    await admin.removeService('home', 'boiler');
    await service.expectGoodbye('ServiceNotRegistered');
    expect((await client.drain('services')).at(-1)).toEqual({ part: 'Change', entries: [], removedIds: [0] });
    await admin.removeClient('home', owner.id);
    await client.expectGoodbye('ClientNotRegistered');
  });

  it('when its user or its site is removed', async () => {
    const { admin, guestUri, service, client } = await onlinePair();
    const { id } = await admin.addUser('home', 'Plumber');
    const plumber = await RawPeer.join((await admin.addClient('home', { user: 'Plumber' })).uri);
    const guest = await RawPeer.join(guestUri);
    await admin.removeUser('home', 'Plumber');
    await plumber.expectGoodbye('ClientNotRegistered');
    expect((await service.drain('users')).at(-1).removedIds).toEqual([id]);
    await admin.removeSite('home');
    await service.expectGoodbye('ServiceNotRegistered');
    for (const peer of [client, guest]) await peer.expectGoodbye('ClientNotRegistered');
  });

  it('when its password is reset, and the new one works', async () => {
    const { admin, device, owner, service, client } = await onlinePair();
    const renewed = [
      await admin.resetPassword('home', { service: 0 }),
      await admin.resetPassword('home', { client: owner.id }),
    ];
    for (const peer of [service, client, await RawPeer.dial(device.uri)])
      await peer.expectGoodbye('PasswordNotMatched');
    expect((await RawPeer.join(renewed[0].uri)).state.generation).toBeGreaterThan(service.state.generation);
    expect((await RawPeer.join(renewed[1].uri)).state.status).toBe('Online');
  });
});

describe('roles', () => {
  it('are free until a structure declares some; then only those are accepted and in force', async () => {
    const { admin, device, owner } = await testSite();
    await admin.addUser('home', 'Plumber', { roles: ['Operator', 'Invented'] });
    const plumber = await RawPeer.join((await admin.addClient('home', { user: 'Plumber' })).uri);
    const client = await RawPeer.join(owner.uri);
    expect(plumber.state.user.roles).toEqual(['Invented', 'Operator']);
    const service = await RawPeer.join(device.uri, { structure: withRoles() });
    expect((await plumber.next('clientState')).user.roles).toEqual(['Operator']);
    expect((await client.next('clientState')).user.roles).toEqual(['Admin']);
    expect((await service.next('users')).entries.map(({ roles }) => roles)).toEqual([['Admin'], ['Operator']]);
    await expect(admin.updateUser('home', 'Plumber', { roles: ['Invented'] })).rejects.toMatchObject({
      code: 'InvalidInput',
    });
    expect((await admin.updateUser('home', 'Owner', { roles: ['Operator'] })).roles).toEqual(['Admin', 'Operator']);
  });

  it('stay free where the structure declares none, and reach both ends', async () => {
    const { admin, service, client } = await onlinePair();
    await admin.updateUser('home', 'Owner', { roles: ['ssh'] });
    expect((await client.next('clientState')).user.roles).toEqual(['ssh']);
    expect((await service.drain('users')).at(-1)).toMatchObject({ part: 'Change', entries: [{ roles: ['ssh'] }] });
  });

  it('follow a client that moves to another user', async () => {
    const { admin, owner, client } = await onlinePair();
    await admin.addUser('home', 'Plumber');
    await admin.updateClient('home', owner.id, { user: 'Plumber' });
    await admin.updateUser('home', 'Plumber', { roles: ['pipes'] });
    const users = (await client.drain('clientState')).map(({ user }) => [user.name, user.roles]);
    expect(users).toEqual([
      ['Plumber', []],
      ['Plumber', ['pipes']],
    ]);
  });

  it('of a new user reach the service before the first route of its client', async () => {
    const { admin, service } = await onlinePair();
    const { id } = await admin.addUser('home', 'Plumber');
    const offer = await openRoute(
      await RawPeer.join((await admin.addClient('home', { user: 'Plumber' })).uri),
      service,
    );
    expect(offer.client).toMatchObject({ kind: 'Member', userId: id });
    const told = service.log.findIndex(({ value }) => value?.entries?.[0].id === id);
    expect(types(service).slice(told)).toEqual(['users', 'offerRoute']);
  });
});

describe('guests', () => {
  it.each([
    ['no support', plainStructure(), [], []],
    ['guest support', plainStructure().setGuestSupport(), ['Online', 'AccessDenied'], []],
    [
      'stateless support',
      plainStructure().setStatelessGuestSupport(),
      ['Online', 'AccessDenied'],
      ['Online', 'AccessDenied'],
    ],
  ])('with %s are admitted accordingly, while the owner allows it', async (_, structure, stateful, stateless) => {
    const { admin, guestUri, service } = await onlinePair({ structure });
    const guest = await RawPeer.join((await admin.addClient('home', { guest: true })).uri);
    const visitor = await RawPeer.join(guestUri);
    expect(guest.state).toEqual({ status: 'AccessDenied', user: { id: 0, name: 'Guest', kind: 'Guest', roles: [] } });
    expect(visitor.state).toMatchObject({ status: 'AccessDenied', user: { kind: 'StatelessGuest' } });
    for (const guestsAllowed of [true, false]) await admin.updateSite('home', { guestsAllowed });
    expect([await statuses(guest), await statuses(visitor)]).toEqual([stateful, stateless]);
    const told = (await service.drain('serviceState')).map(({ guestsAllowed }) => guestsAllowed);
    expect(told).toEqual(stateful.map((status) => status === 'Online'));
  });
});

describe('presence', () => {
  it('reports every orderly disconnect, however soon the service is back', async () => {
    const { device, client, service } = await onlinePair();
    let current = service;
    const expected = [1];
    for (let attempt = 2; attempt < 12; attempt++) {
      const next = await RawPeer.open(device.uri);
      // The old socket says that it is leaving, but never finishes closing.
      current.ws.close();
      current.ws.pause();
      await client.sync();
      current = next.logIn(device.uri, current.again());
      await current.next('serviceState');
      expected.push(undefined, attempt);
    }
    expect(await sessions(client)).toEqual(expected);
  });

  it('shows a replaced session as one update, and ends its routes', async () => {
    const { device, client, service } = await onlinePair();
    await openRoute(client, service);
    await RawPeer.join(device.uri, service.again());
    expect(await sessions(client)).toEqual([1, 2]);
    expect(await client.next('closeRoute')).toEqual({ route: 1, reason: 'Interrupted' });
  });

  it('is not touched by a broker that shuts down', async () => {
    const { broker, client } = await onlinePair();
    await broker.close();
    await client.expectGoodbye('Retry');
    expect(types(client).filter((type) => type !== 'pong')).toEqual(['welcome', 'services', 'clientState', 'goodbye']);
  });

  it('follows additions, renames, and a new service in the place of the old', async () => {
    const { admin, client, service } = await onlinePair();
    await admin.updateService('home', 0, { hostname: 'heater' });
    expect((await service.next('serviceState')).hostname).toBe('heater');
    expect((await client.drain('services')).at(-1).entries).toMatchObject([{ hostname: 'heater', session: 1 }]);
    await admin.removeService('home', 0);
    await RawPeer.join((await admin.addService('home', 'pump')).uri, { version: '2.0' });
    const [entry] = (await client.drain('services')).at(-1).entries;
    expect(entry).toMatchObject({ id: 0, hostname: 'pump', version: '2.0', session: 1 });
    expect(entry.generation).toBeGreaterThan(service.state.generation);
  });

  it('stays within its site', async () => {
    const { admin, client } = await onlinePair({ multiService: true });
    await admin.addSite('office', { multiService: true });
    const stranger = await RawPeer.join((await admin.addService('office', 'printer')).uri);
    client.send('openRoute', {
      route: 1,
      serviceId: stranger.welcome.accountId,
      linkId: randomBytes(16),
      resume: false,
    });
    expect((await client.next('closeRoute')).reason).toBe('ServiceOffline');
    expect(await client.drain('services')).toHaveLength(1);
  });
});

describe('a long list', () => {
  it('travels in parts, and may exceed what a connection may leave unread', async () => {
    const { admin, owner } = await testSite({ multiService: true, limits: { controlBytesPerConnection: 65_536 } });
    for (let i = 0; i < 450; i++) await admin.addService('home', `${i}`.padEnd(200, '.'));
    const parts = await (await RawPeer.join(owner.uri)).drain('services');
    expect(parts.map(({ part, entries }) => `${part} ${entries.length}`)).toEqual([
      'Partial 200',
      'Partial 200',
      'Final 51',
    ]);
  });

  it('of huge entries still fits into messages', async () => {
    const { admin, device } = await testSite();
    const roles = Array.from({ length: 256 }, (_, i) => `${i}`.padEnd(256, '界'));
    for (let i = 0; i < 8; i++) await admin.addUser('home', `user ${i}`, { roles });
    const service = await RawPeer.join(device.uri, {}, { maxPayload: Limits.brokerMessage });
    expect((await service.drain('users')).flatMap(({ entries }) => entries)).toHaveLength(9);
  });
});

describe('a checked link', () => {
  async function verdict(service, { linkId, client }) {
    service.send('checkLinks', [{ linkId, client }]);
    return (await service.drain('endLinks'))[0]?.[0].reason;
  }

  it.each([
    ['the client is removed', (admin, id) => admin.removeClient('home', id)],
    ['its password is reset', (admin, client) => admin.resetPassword('home', { client })],
    ['it moves to another user', (admin, id) => admin.updateClient('home', id, { user: 'Plumber' })],
    ['its user is disabled', (admin) => admin.updateUser('home', 'Owner', { enabled: false })],
    ['the site is disabled', (admin) => admin.updateSite('home', { enabled: false })],
    [
      'it is disabled for a moment',
      async (admin, id) => {
        for (const enabled of [false, true]) await admin.updateClient('home', id, { enabled });
      },
    ],
  ])('is revoked when %s', async (_, revoke) => {
    const { admin, owner, service, client } = await onlinePair();
    await admin.addUser('home', 'Plumber');
    const offer = await openRoute(client, service);
    await service.drain('recheckLinks');
    expect(await verdict(service, offer)).toBeUndefined();
    await revoke(admin, owner.id);
    expect(await service.drain('recheckLinks')).toHaveLength(1);
    expect(await verdict(service, offer)).toBe('Revoked');
  });

  it('of a stateless guest is revoked when guests are turned away', async () => {
    const { admin, guestUri, service } = await onlinePair({ structure: plainStructure().setStatelessGuestSupport() });
    await admin.updateSite('home', { guestsAllowed: true });
    const offer = await openRoute(await RawPeer.join(guestUri), service);
    expect([offer.client.kind, await verdict(service, offer)]).toEqual(['StatelessGuest', undefined]);
    await admin.updateSite('home', { guestsAllowed: false });
    expect(await verdict(service, offer)).toBe('Revoked');
  });

  it('outlives its client’s connection, but not its client’s restart', async () => {
    const { admin, owner, service, client } = await onlinePair();
    const offer = await openRoute(client, service);
    await verdict(service, offer);
    await service.drain('recheckLinks');
    await client.close();
    expect(await verdict(service, offer)).toBeUndefined();
    await RawPeer.join(owner.uri, client.again());
    await admin.removeClient('home', (await admin.addClient('home')).id);
    expect(await service.drain('recheckLinks')).toEqual([]);
    await RawPeer.join(owner.uri);
    await service.next('recheckLinks');
    expect(await verdict(service, offer)).toBe('Restarted');
  });
});
