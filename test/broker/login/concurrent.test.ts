import { describe, expect, it } from 'vitest';
import { PrivateEvent, QueueingEvent } from '../../../src/index.js';
import { eventStructure, listen, numbered, raiseNumbers } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { RawPeer } from '../../support/raw-peer.js';
import { closed, echo, next, online, PATHS, startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';
import { rounds } from '../rounds.js';
import { openRoute, scrape, testSite } from '../support.js';
import { twoNodes } from '../two-nodes.js';

const concurrent = true;

describe('concurrent logins', () => {
  it('work beside each other and the ordinary one, as their user but each under an id of its own', async () => {
    const site = await startSite({ structure: eventStructure() });
    await site.admin.addUser('site', 'ann', { roles: ['Admin'] });
    const { id, uri } = await site.admin.addClient('site', { user: 'ann' });
    const callers = [];
    (await site.service()).tcpListen(1, { access: ['Admin'] }, (context, socket) => {
      callers.push(context);
      echo(context, socket);
    });
    // One folder, so one key.
    const stateDir = temporaryFolder();
    const [clients, sockets] = [[], []];
    for (const options of [{ concurrent, stateDir }, {}, { concurrent, stateDir }, {}]) {
      clients.push(await online(site.createClient(uri, { ...PATHS.proxy, ...options })));
      sockets.push(await clients.at(-1).tcpConnect(1));
    }
    await expect.poll(() => clients[1].getConnectivity().error?.code).toBe('DuplicateLogin');
    for (const socket of [sockets[0], sockets[2], sockets[3]]) {
      socket.write('here');
      expect(String(await next(socket, 'data'))).toBe('here');
    }
    expect(callers.map(({ user, accountId }) => [user.getName(), accountId])).toEqual(Array(4).fill(['ann', id]));
    expect(callers.map(({ clientId }) => clientId === id)).toEqual([false, true, false, true]);
    expect(callers[0].clientId).not.toBe(callers[2].clientId);
  });

  it("keep their own event positions, in one state folder too, and get none of the account's private events", async () => {
    const site = await startSite({ structure: eventStructure() });
    const service = await site.service();
    const { id, uri } = await site.admin.addClient('site');
    const stateDir = temporaryFolder();
    await service.raiseEvent(numbered(new PrivateEvent('reply', id), 9));
    async function read(options, number) {
      const client = await online(site.createClient(uri, options));
      const [replies, log] = [await listen(client, 'reply'), await listen(client, 'log')];
      await raiseNumbers(service, [number], QueueingEvent);
      await expect.poll(() => log.numbers).toContain(number);
      await client.close();
      return [log.numbers, replies.numbers];
    }
    expect(await read({ concurrent, stateDir }, 1)).toEqual([[1], []]);
    expect(await read({ concurrent, stateDir }, 2)).toEqual([[2], []]);
    expect(await read({ stateDir }, 3)).toEqual([[1, 2, 3], [9]]);
    expect(await read({ concurrent }, 4)).toEqual([[1, 2, 3, 4], []]);
    expect(await read({}, 5)).toEqual([[4, 5], []]);
  });

  it('keep a direct link through a restart of the broker, which can then revoke it without having seen them', async () => {
    const site = await startSite({ broker: { data: temporaryFolder() } });
    const wire = await startWire(site.broker.port);
    const service = await site.service(PATHS.tcp);
    service.tcpListen(1, echo);
    const { id, uri } = await site.admin.addClient('site');
    const client = await online(site.createClient(wire.uri(uri), { ...PATHS.tcp, concurrent }));
    const socket = await client.tcpConnect(1);
    wire.blackout = true;
    await site.broker.close();
    await site.restartBroker();
    await expect.poll(async () => (await site.admin.getService('site', 0)).online).toBe(true);
    await expect.poll(() => service.getStatus()).toBe('Online');
    // The service answers only once the broker has judged the link.
    await client.tcpConnect(1);
    const ended = closed(socket);
    await site.admin.resetPassword('site', { client: id });
    expect((await ended).code).toBe('ConnectionLost');
  });

  it('are limited for each account, which stops neither a reconnection, nor the ordinary login, nor another account', async () => {
    const { broker, admin, owner } = await testSite({ limits: { loginsPerClient: 2 } });
    const peers = await Promise.all([1, 2, 3, 4].map(() => RawPeer.dial(owner.uri, { concurrent })));
    await Promise.all(peers.map((peer) => peer.until(() => peer.log.length > 0)));
    const [first, second, ...more] = peers.filter(({ log }) => log[0].type === 'welcome');
    expect(more).toEqual([]);
    const refused = await RawPeer.dial(owner.uri, { concurrent });
    expect(await refused.expectGoodbye('Retry')).toMatch(/concurrent logins .*\(2\)/);
    expect((await scrape(broker))['softnet_limit_hits_total{limit="loginsPerClient"}']).toBe(3);
    await RawPeer.join(owner.uri, { concurrent, ...first.again() });
    await first.closed;
    await RawPeer.join(owner.uri);
    await RawPeer.join((await admin.addClient('home')).uri, { concurrent });
    await second.close();
    await expect.poll(async () => (await admin.getClient('home', owner.id)).logins).toBe(2);
    expect((await RawPeer.join(owner.uri, { concurrent })).state.status).toBe('Online');
  });

  it("count for their account's status and traffic, and describe it only until it has had an ordinary login", async () => {
    const { admin, owner, device } = await testSite();
    const service = await RawPeer.join(device.uri);
    const details = () => admin.getClient('home', owner.id);
    const client = await RawPeer.join(owner.uri, { concurrent, description: 'terminal' });
    await openRoute(client, service);
    client.sendFrame(1, Buffer.alloc(1000));
    await service.next('frame');
    expect(await details()).toMatchObject({ status: 'Online', logins: 1, description: 'terminal', relayedBytes: 1005 });
    expect((await admin.listClients('home', { online: true })).total).toBe(1);
    const ordinary = await RawPeer.join(owner.uri, { description: 'dashboard' });
    const last = await RawPeer.join(owner.uri, { concurrent, description: 'terminal' });
    const publicKey = ordinary.login.publicKey.toString('base64url');
    expect(await details()).toMatchObject({ logins: 3, description: 'dashboard', publicKey });
    await Promise.all([client, ordinary, last].map((peer) => peer.close()));
    await expect.poll(details).toMatchObject({ status: 'Offline', logins: 0, relayedBytes: 1005 });
    expect((await admin.listClients('home', { online: false })).total).toBe(1);
  });
});

describe('concurrent logins on two nodes', () => {
  it('reach a service on the other node, and all end with their account', async () => {
    const { admin, owner, device, joinFar } = await twoNodes();
    const service = await joinFar(device.uri);
    const clients = [await RawPeer.join(owner.uri, { concurrent }), await joinFar(owner.uri, { concurrent })];
    const links = [];
    for (const client of clients) {
      const { linkId, client: vouched } = await openRoute(client, service);
      expect(vouched).toMatchObject({ id: client.welcome.accountId, accountId: owner.id, kind: 'Member' });
      links.push({ linkId, client: { ...vouched, accountId: undefined } });
    }
    service.send('checkLinks', links);
    expect(await service.drain('endLinks')).toEqual([]);
    await admin.removeClient('home', owner.id);
    for (const client of clients) await client.expectGoodbye('ClientNotRegistered');
    await service.next('recheckLinks');
    service.send('checkLinks', links);
    expect(await service.next('endLinks')).toMatchObject(Array(2).fill({ reason: 'Revoked' }));
  });

  it('show as one account that comes with the first and goes with the last, while a node hands its own off', async () => {
    const { near, far, owner, device, joinFar } = await twoNodes({ handOffSeconds: 60 });
    const { admin } = far;
    const told = [];
    const watch = async (onReady) => {
      for await (const { kind, id, status } of admin.watch({ onReady })) {
        if (kind === 'service') return;
        told.push([id, status]);
      }
    };
    let watching;
    await new Promise((ready) => {
      watching = watch(ready);
    });
    const logins = (count) => expect.poll(async () => (await admin.getClient('home', owner.id)).logins).toBe(count);
    const [moving, other] = [await RawPeer.join(owner.uri, { concurrent }), await joinFar(owner.uri)];
    await logins(2);
    await rounds(1);
    await other.close();
    await logins(1);
    const closing = near.close();
    await moving.expectGoodbye('Retry');
    const moved = await joinFar(owner.uri, { concurrent, ...moving.again() });
    await logins(1);
    await closing;
    await moved.close();
    await logins(0);
    await joinFar(device.uri);
    await watching;
    expect(told).toEqual([
      [owner.id, 'Online'],
      [owner.id, 'Offline'],
    ]);
  });
});
