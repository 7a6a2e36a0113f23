import { describe, expect, it } from 'vitest';
import { GuestAccess, QueueingEvent, RemoteProcedure, ReplacingEvent } from '../../src/index.js';
import { listen, raiseNumbers } from '../support/events.js';
import { online, plainStructure, record, startSite } from '../support/site.js';

const CALLERS = ['owner', 'operator', 'concurrent', 'scoped', 'member', 'guest', 'statelessGuest'];
const OPERATORS = ['operator', 'concurrent', 'scoped'];

/** Each rule, with exactly the callers that it admits. */
const RULES = [
  [undefined, CALLERS],
  [GuestAccess.StatelessGuestDenied, ['owner', ...OPERATORS, 'member', 'guest']],
  [GuestAccess.GuestDenied, ['owner', ...OPERATORS, 'member']],
  [
    ['Admin', 'Operator'],
    ['owner', ...OPERATORS],
  ],
  [['Operator'], OPERATORS],
  [[], []],
] as const;

function guardedStructure() {
  const structure = plainStructure().setRoles(['Admin', 'Operator']).setOwnerRole('Admin').setStatelessGuestSupport();
  for (const [index, [access]] of RULES.entries()) {
    structure.addReplacingEvent(`state${index}`, { access });
    structure.addQueueingEvent(`log${index}`, { access, lifetimeSeconds: 600, maxQueueSize: 5 });
  }
  return structure.addQueueingEvent('last', { lifetimeSeconds: 600, maxQueueSize: 5 });
}

async function connectAs(site, caller: string) {
  const { guestUri } = await site.admin.updateSite('site', { guestsAllowed: true });
  if (caller === 'statelessGuest') return online(site.createClient(guestUri));
  if (caller === 'owner' || caller === 'guest') return site.client({}, { guest: caller === 'guest' });
  await site.admin.addUser('site', caller, {
    roles: OPERATORS.includes(caller) ? ['Operator'] : [],
    scope: caller === 'scoped' ? { services: ['device'] } : undefined,
  });
  return site.client({ concurrent: caller === 'concurrent' }, { user: caller });
}

describe('every kind of resource under every rule', () => {
  it.each(CALLERS)('admits the %s exactly where it should', async (caller) => {
    const site = await startSite({ structure: guardedStructure() });
    const service = await site.service();
    const client = await connectAs(site, caller);
    const outcome = (request) => request.then(() => 'admitted').catch((error) => error.code);
    const seen = [];
    const [actual, expected] = [[], []];
    for (const [index, [access]] of RULES.entries()) {
      service.tcpListen(index, { access }, ({ user }) => seen.push(user));
      service.udpListen(index, { access }, ({ user }) => seen.push(user));
      service.registerProcedure(`p${index}`, ({ user }) => void seen.push(user), { access });
      await raiseNumbers(service, [1], ReplacingEvent, `state${index}`);
      await raiseNumbers(service, [1], QueueingEvent, `log${index}`);
      const requests = [
        client.tcpConnect(index),
        client.udpConnect(index),
        client.call(new RemoteProcedure(`p${index}`)),
      ];
      const outcomes = await Promise.all(requests.map(outcome));
      const feeds = [await listen(client, `state${index}`), await listen(client, `log${index}`)];
      actual.push([...outcomes, ...feeds.map(({ numbers }) => numbers)]);
      const admitted = RULES[index][1].includes(caller);
      expected.push([...Array(3).fill(admitted ? 'admitted' : 'AccessDenied'), ...Array(2).fill(admitted ? [1] : [])]);
    }
    // What was going to be delivered has been by the time that a later event, which all may have, has come round.
    const last = await listen(client, 'last');
    await raiseNumbers(service, [1], QueueingEvent, 'last');
    await expect.poll(() => last.numbers).toEqual([1]);
    await expect.poll(() => actual).toEqual(expected);
    expect(seen.length).toBe(3 * RULES.filter(([, callers]) => callers.includes(caller)).length);
    for (const user of [seen[0], client.getUser()]) {
      expect([user.isGuest(), user.isStatelessGuest()]).toEqual([/guest/i.test(caller), caller === 'statelessGuest']);
      expect(user.getRoles()).toEqual(OPERATORS.includes(caller) ? ['Operator'] : caller === 'owner' ? ['Admin'] : []);
    }
  });
});

describe('guests', () => {
  it.each([
    ['no support', (structure) => structure, true, [false, false]],
    ['guest support', (structure) => structure.setGuestSupport(), true, [true, false]],
    ['stateless support', (structure) => structure.setStatelessGuestSupport(), true, [true, true]],
    [
      "stateless support but not the owner's leave",
      (structure) => structure.setStatelessGuestSupport(),
      false,
      [false, false],
    ],
  ])('are admitted, stateful and stateless, as it follows from %s', async (_, declare, guestsAllowed, admitted) => {
    const site = await startSite({ structure: declare(plainStructure()) });
    const { guestUri } = await site.admin.updateSite('site', { guestsAllowed });
    const service = await site.service();
    const guests = [site.createClient(await site.clientUri({ guest: true })), site.createClient(guestUri)];
    await Promise.allSettled(guests.map((guest) => guest.connect()));
    expect(guests.map((guest) => guest.getStatus())).toEqual(admitted.map((yes) => (yes ? 'Online' : 'AccessDenied')));
    expect(service.isGuestAllowed()).toBe(admitted[0]);
  });

  it('that are stateless share a URI but not an identity', async () => {
    const site = await startSite({ structure: plainStructure().setStatelessGuestSupport() });
    const { guestUri } = await site.admin.updateSite('site', { guestsAllowed: true });
    const ids = new Set();
    (await site.service()).tcpListen(1, ({ clientId }) => ids.add(clientId));
    const guests = [await online(site.createClient(guestUri)), await online(site.createClient(guestUri))];
    const sockets = [await guests[0].tcpConnect(1), await guests[1].tcpConnect(1)];
    await guests[0].ping();
    expect([ids.size, ...sockets.map((socket) => socket.destroyed)]).toEqual([2, false, false]);
  });
});

describe('membership', () => {
  it('is mirrored live into the service and the client, with its events', async () => {
    const site = await startSite({ structure: guardedStructure() });
    const service = await site.service();
    const names = ['userIncluded', 'userUpdated', 'userRemoved', 'guestAccessChanged', 'hostnameChanged'];
    const log = record(service, names, (value) => value.getName?.() ?? value);
    // In a cluster, the service's node reads changes that come close together as one, so each is awaited.
    const arrival = (entry) => expect.poll(() => log.at(-1)).toBe(entry);
    await site.admin.updateSite('site', { guestsAllowed: true });
    await arrival('guestAccessChanged:true');
    const client = await connectAs(site, 'member');
    await arrival('userIncluded:member');
    const updates = record(client, ['userUpdated'], (user) => user.getRoles());
    await site.admin.updateUser('site', 'member', { roles: ['Operator'] });
    await expect.poll(() => service.findUser('member')?.isInRole('Operator')).toBe(true);
    const member = service.findUser(client.getUser().getId());
    await site.admin.updateService('site', 0, { hostname: 'renamed' });
    await arrival('hostnameChanged:renamed');
    await site.admin.removeUser('site', 'member');
    await expect.poll(() => member.isRemoved()).toBe(true);
    expect(log).toEqual([
      'guestAccessChanged:true',
      'userIncluded:member',
      'userUpdated:member',
      'hostnameChanged:renamed',
      'userRemoved:member',
    ]);
    expect([service.getUsers().map((user) => user.getName()), service.getHostname()]).toEqual([['Owner'], 'renamed']);
    await expect.poll(() => updates).toEqual(['userUpdated:Operator']);
  });

  it('blocks a service whose structure differs until it is applied, which keeps roles and queues of the same name', async () => {
    const site = await startSite({ structure: guardedStructure() });
    const uri = await site.serviceUri();
    const old = await online(site.createService(uri));
    await site.admin.addUser('site', 'both', { roles: ['Admin', 'Operator'] });
    await raiseNumbers(old, [7], QueueingEvent, 'last');
    await old.close();
    const structure = plainStructure()
      .setRoles(['Operator', 'Viewer'])
      .addQueueingEvent('last', { lifetimeSeconds: 60, maxQueueSize: 9 });
    const service = site.createService(uri, { structure });
    await expect(service.connect()).rejects.toMatchObject({ code: 'SiteStructureMismatch' });
    await raiseNumbers(service, [8], QueueingEvent, 'last');
    await site.admin.applyStructure('site', 'device');
    const { numbers } = await listen(await site.client(), 'last');
    await expect.poll(() => numbers).toEqual([7, 8]);
    expect([service.getStatus(), service.findUser('both').getRoles()]).toEqual(['Online', ['Operator']]);
  });
});

describe('trusted keys', () => {
  it('admit only the listed peers, on either side', async () => {
    const site = await startSite();
    const [friend, stranger] = [await site.client(), await site.client()];
    const service = await site.service({ trustedKeys: [friend.getPublicKey()] });
    await expect.poll(() => friend.isServiceOnline() && stranger.isServiceOnline()).toBe(true);
    await friend.ping();
    await expect(stranger.ping()).rejects.toMatchObject({ code: 'KeyMismatch' });
    const key = service.getPublicKey();
    for (const trustedKeys of [[], { other: key }, { device: friend.getPublicKey() }]) {
      await expect((await site.client({ trustedKeys })).ping()).rejects.toThrow(/the key of service "device"/);
    }
    // These get past their own check, and then fail at the service's.
    for (const trustedKeys of [[key], { device: key }]) {
      await expect((await site.client({ trustedKeys })).ping()).rejects.toThrow(/does not trust this client/);
    }
  });
});

describe('sites', () => {
  it('keep their services and events to themselves, although ids and names are alike', async () => {
    const site = await startSite({ structure: guardedStructure() });
    const { admin } = site;
    await admin.addSite('other');
    const services = [
      await site.service(),
      await online(site.createService((await admin.addService('other', 'device')).uri)),
    ];
    const clients = [await site.client(), await online(site.createClient((await admin.addClient('other')).uri))];
    for (const [index, service] of services.entries()) {
      service.registerProcedure('who', (_, __, result) => result.Int32(index));
      await raiseNumbers(service, [index], QueueingEvent, 'last');
    }
    for (const [index, client] of clients.entries()) {
      expect((await client.call(new RemoteProcedure('who'))).Int32()).toBe(index);
      const { numbers } = await listen(client, 'last');
      await expect.poll(() => numbers).toEqual([index]);
    }
  });
});
