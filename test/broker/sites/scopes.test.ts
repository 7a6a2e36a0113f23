import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { temporaryFolder } from '../../support/folder.js';
import { RawPeer } from '../../support/raw-peer.js';
import { eventStructure, joinClient, joinService, textsOf } from '../events/support.js';
import { rounds } from '../rounds.js';
import { openRoute, testBroker } from '../support.js';
import { twoNodes } from '../two-nodes.js';

/** The site 'fleet' with the services 'lamp', tagged 'hall', and 'safe'; and a client of Ann, whose scope is that tag. */
async function addFleet(admin, openOptions = {}) {
  await admin.addSite('fleet', { multiService: true });
  const accounts = [await admin.addService('fleet', 'lamp'), await admin.addService('fleet', 'safe')];
  await admin.updateService('fleet', 'lamp', { tags: ['hall'] });
  await admin.addUser('fleet', 'ann', { scope: { tags: ['hall'] } });
  const [lamp, safe] = await Promise.all(accounts.map(({ uri }) => joinService(uri, eventStructure(), openOptions)));
  return { admin, lamp, safe, safeUri: accounts[1].uri, ann: await admin.addClient('fleet', { user: 'ann' }) };
}

const oneNode = async (options = {}) => addFleet((await testBroker({ tls: false, ...options })).admin);

/** The services are on the far node, and the clients and the administration on the near one. */
async function acrossNodes() {
  const nodes = await twoNodes();
  return { ...nodes, ...(await addFleet(nodes.admin, { port: nodes.far.port })) };
}

const idOf = (service) => service.welcome.accountId;
const listed = ({ entries }) => entries.map(({ hostname }) => hostname);
const ask = (client, route, serviceId) =>
  client.send('openRoute', { route, serviceId, linkId: randomBytes(16), resume: false });

describe.each([
  ['one node', oneNode],
  ['two nodes', acrossNodes],
])('on %s, a user with a scope', (_, start) => {
  it('learns nothing of another service by any message, whatever that does and whatever the client asks', async () => {
    const { admin, lamp, safe, safeUri, ann } = await start();
    const witness = await joinClient((await admin.addClient('fleet')).uri);
    const raiseAll = async (service) => {
      await service.raise('state', ['secret']);
      await service.raise('log', ['secret', 'secret']);
      await service.raise('note', ['secret'], { clientId: ann.id });
    };
    // Twice, so that a new subscriber would be told where it enters the queue of 'state'.
    await raiseAll(safe);
    await raiseAll(safe);
    await witness.subscribe('state');
    const { queueId } = await witness.next('deliverEvents');

    const client = await joinClient(ann.uri);
    expect(await client.next('services')).toMatchObject({ entries: [{ hostname: 'lamp' }], removedIds: [] });
    const known = client.log.length;
    const id = await client.subscribe('state', { positions: [{ queueId, position: 1 }] });
    await client.subscribe('log');
    await client.subscribe('note');
    client.send('redeliver', { id, queueId, position: 0, delayMs: 0 });
    ask(client, 1, idOf(safe));
    ask(client, 2, 987_654);
    await raiseAll(safe);
    expect(await safe.drain('offerRoute')).toEqual([]);
    await safe.close();
    await raiseAll(await joinService(safeUri));
    await admin.updateService('fleet', 'safe', { hostname: 'vault', tags: ['Hall', 'hallway'] });
    await admin.updateService('fleet', 'vault', { enabled: false });
    await admin.resetPassword('fleet', { service: 'vault' });
    await admin.addService('fleet', 'newcomer');
    await admin.removeService('fleet', 'vault');
    await witness.until(() => witness.log.some(({ value }) => value.removedIds?.length > 0));
    await lamp.raise('log', ['last']);
    expect(await client.receive(1)).toEqual(['last']);
    await client.settled();
    expect(client.log.slice(known)).toEqual([
      ...[1, 2, 3].map((id) => ({ type: 'subscribed', value: { id, declared: true } })),
      ...[1, 2].map((route) => ({ type: 'closeRoute', value: { route, reason: 'ServiceOffline' } })),
      { type: 'deliverEvents', value: expect.objectContaining({ serviceId: idOf(lamp) }) },
    ]);
  });

  it.each([
    ['a tag', (admin, on) => admin.updateService('fleet', 'safe', { tags: on ? ['hall'] : [] })],
    ['its scope', (admin, on) => admin.updateUser('fleet', 'ann', { scope: on ? null : { services: ['lamp'] } })],
  ])('gains and loses a service by %s, with its routes, links and events', async (_, admit) => {
    const { admin, lamp, safe, ann } = await start();
    const client = await joinClient(ann.uri);
    await client.subscribe('log');
    await client.next('services');
    await safe.raise('log', ['kept']);
    await admit(admin, true);
    expect(listed(await client.next('services'))).toContain('safe');
    expect(await client.receive(1)).toEqual(['kept']);
    await openRoute(client, lamp, 1);
    const { linkId, client: vouched, route } = await openRoute(client, safe, 2);
    await safe.drain('recheckLinks');

    await admit(admin, false);
    const news = await client.next('services');
    expect(news.part === 'Final' ? listed(news) : news.removedIds).toEqual(
      news.part === 'Final' ? ['lamp'] : [idOf(safe)],
    );
    expect(await client.drain('closeRoute')).toEqual([{ route: 2, reason: 'AccessDenied' }]);
    expect(await safe.next('closeRoute')).toEqual({ route, reason: 'AccessDenied' });
    await safe.next('recheckLinks');
    safe.send('checkLinks', [{ linkId, client: vouched }]);
    expect(await safe.next('endLinks')).toMatchObject([{ reason: 'Revoked' }]);
    await safe.raise('log', ['hidden']);
    await lamp.raise('log', ['last']);
    expect([...(await client.receive(1)), ...(await client.settled()).flatMap(textsOf)]).toEqual(['last']);
  });

  it('is shut out when the clock reaches its expiry, even by a leap, and let in again by a later one', async () => {
    const { admin, lamp, ann } = await start();
    const { id } = await admin.updateUser('fleet', 'ann', { expiresInSeconds: 3600 });
    const client = await joinClient(ann.uri);
    await openRoute(client, lamp);
    const now = Date.now;
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 3_600_000);
    onTestFinished(() => clock.mockRestore());
    expect((await client.next('clientState')).status).toBe('AccessDenied');
    expect(await client.next('closeRoute')).toEqual({ route: 1, reason: 'AccessDenied' });
    await lamp.until(() => lamp.log.some(({ value }) => value?.removedIds?.includes(id)));
    const late = await RawPeer.join(ann.uri, { concurrent: true });
    expect([late.state.status, await late.drain('services')]).toEqual(['AccessDenied', []]);
    expect(await admin.getUser('fleet', 'ann')).toMatchObject({ enabled: true, expired: true });
    expect(await admin.updateUser('fleet', 'ann', { expiresInSeconds: null })).not.toHaveProperty('expiresAt');
    expect((await client.next('clientState')).status).toBe('Online');
  });
});

it('a node that reads a narrower scope together with later changes tells nothing of those', async () => {
  const { admin, ann, joinFar, silenceNear } = await acrossNodes();
  const client = await joinFar(ann.uri);
  await client.drain('services');
  silenceNear();
  await admin.updateUser('fleet', 'ann', { scope: { services: ['lamp'] } });
  await admin.updateService('fleet', 'safe', { tags: ['hall'] });
  await rounds(1);
  const lists = await client.drain('services');
  expect(lists.flatMap(listed)).toEqual(['lamp']);
});

it('a scope and an expiry outlast a restart', async () => {
  const data = temporaryFolder();
  const first = await testBroker({ tls: false, data });
  const { admin, ann } = await addFleet(first.admin);
  await admin.updateUser('fleet', 'ann', { expiresInSeconds: 3600 });
  await first.close();
  await testBroker({ tls: false, data, port: first.port });
  const client = await joinClient(ann.uri);
  expect(listed(await client.next('services'))).toEqual(['lamp']);
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 3_600_000);
  onTestFinished(() => clock.mockRestore());
  expect((await client.next('clientState')).status).toBe('AccessDenied');
});
