import { describe, expect, it, onTestFinished } from 'vitest';
import { ClientEndpoint, PrivateEvent, QueueingEvent, RemoteProcedure, ReplacingEvent } from '../../src/index.js';
import { eventStructure, listen, numbered, raiseNumbers } from '../support/events.js';
import { closed, echo, next, online, PATHS, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

const HOSTS = ['boiler', 'lamp', 'safe'];

/** Three services that serve every kind of resource. The lamp is tagged 'hall', and the safe 'vault'. */
async function startFleet(options = PATHS.proxy) {
  const site = await startSite({ structure: eventStructure(), multiService: true });
  const services = {};
  for (const hostname of HOSTS) {
    const service = await site.service({ ...options, resumeSeconds: 3600 }, hostname);
    service.tcpListen(1, echo);
    service.udpListen(1, () => {});
    service.registerProcedure('nothing', () => {});
    services[hostname] = service;
  }
  const { admin } = site;
  await admin.updateService('site', 'lamp', { tags: ['hall'] });
  const safe = await admin.updateService('site', 'safe', { tags: ['vault', 'Hall'] });
  return { site, admin, services, safeId: safe.id };
}

const hostnames = (client) =>
  client
    .getServices()
    .map((service) => service.getHostname())
    .sort();

it('every kind of caller, under every kind of scope, has every kind of resource of just its services', async () => {
  const { site, admin, services, safeId } = await startFleet();
  const { guestUri } = await admin.updateSite('site', { guestsAllowed: true });
  const SCOPES = {
    none: [undefined, HOSTS],
    hostname: [{ services: ['boiler'] }, ['boiler']],
    id: [{ services: [safeId] }, ['safe']],
    tag: [{ tags: ['hall'] }, ['lamp']],
    both: [{ services: ['boiler'], tags: ['vault'] }, ['boiler', 'safe']],
    empty: [{}, []],
    'empty lists': [{ services: [], tags: [] }, []],
  };
  const guest = await admin.addClient('site', { guest: true });
  const rows = [
    { caller: 'guest', ...guest, reached: HOSTS },
    { caller: 'concurrent guest', ...guest, concurrent: true, reached: HOSTS },
    { caller: 'stateless guest', uri: guestUri, reached: HOSTS },
  ];
  await admin.updateUser('site', 'Owner', { scope: { tags: ['vault'] } });
  rows.push({ caller: 'owner with a scope', ...(await admin.addClient('site')), reached: ['safe'] });
  for (const [user, [scope, reached]] of Object.entries(SCOPES)) {
    await admin.addUser('site', user, { scope, roles: ['Admin'], expiresInSeconds: 3600 });
    const account = await admin.addClient('site', { user });
    rows.push({ caller: `member, scope: ${user}`, ...account, reached });
    rows.push({ caller: `concurrent member, scope: ${user}`, ...account, concurrent: true, reached });
  }

  /** Each service raises its index in HOSTS, as an event of every kind. */
  const raise = () =>
    Promise.all(
      Object.values(services).map(async (service, index) => {
        for (const id of new Set(rows.flatMap(({ id }) => id ?? []))) {
          await service.raiseEvent(numbered(new PrivateEvent('reply', id), index));
        }
        await raiseNumbers(service, [index], QueueingEvent, 'log');
      }),
    );
  await raise();
  for (const [index, service] of Object.values(services).entries()) {
    await raiseNumbers(service, [index], ReplacingEvent, 'state');
  }
  const visit = async ({ uri, concurrent }) => {
    const client = await online(site.createClient(uri, { concurrent }));
    const feeds = [await listen(client, 'state'), await listen(client, 'log'), await listen(client, 'reply')];
    const served = [];
    for (const service of client.getServices()) {
      const call = client.call(service, new RemoteProcedure('nothing'));
      await Promise.all([
        client.tcpConnect(service, 1),
        client.udpConnect(service, 1),
        call,
        client.listPorts(service),
      ]);
      served.push(service.getHostname());
    }
    const senders = ({ numbers }) => numbers.map((index) => HOSTS[index]).sort();
    return () => [hostnames(client), served.sort(), ...feeds.map(senders)];
  };
  const outcomes = await Promise.all(rows.map(visit));
  // Once from the store, and once as they are committed.
  await raise();
  const expected = rows.map(({ caller, id, concurrent, reached }) => {
    const twice = [...reached, ...reached].sort();
    return [caller, reached, reached, reached, twice, id && !concurrent ? twice : []];
  });
  await expect.poll(() => rows.map(({ caller }, index) => [caller, ...outcomes[index]()])).toEqual(expected);
});

const NARROWINGS = {
  'narrowing the scope': (admin) => admin.updateUser('site', 'ann', { scope: { services: ['boiler'] } }),
  "removing the service's tag": (admin) => admin.updateService('site', 'lamp', { tags: [] }),
};

describe.each([
  ['the proxy', PATHS.proxy, false],
  ['a direct path, of a concurrent login that the broker cannot reach', PATHS.tcp, true],
])('on %s', (_, path, concurrent) => {
  async function start() {
    const { site, admin, services } = await startFleet(path);
    await admin.addUser('site', 'ann', { scope: { services: ['boiler'], tags: ['hall'] } });
    const wire = await startWire(site.broker.port);
    const uri = wire.uri(await site.clientUri({ user: 'ann' }));
    const client = await online(site.createClient(uri, { concurrent, resumeSeconds: 3600 }));
    const far = new Promise((resolve) => services.lamp.tcpListen(2, (_, socket) => resolve(socket)));
    const lamp = await client.tcpConnect(client.findService('lamp'), 2);
    const boiler = await client.tcpConnect(client.findService('boiler'), 1);
    const ended = Promise.all([closed(lamp), closed(await far)]);
    if (concurrent) wire.freeze();
    return { admin, client, boiler, ended };
  }

  it.each(Object.entries(NARROWINGS))(
    '%s closes what was open to that service, and nothing else',
    async (_, narrow) => {
      const { admin, boiler, ended } = await start();
      await narrow(admin);
      expect(await ended).toMatchObject(Array(2).fill({ code: 'ConnectionLost' }));
      boiler.write('still here');
      expect(String(await next(boiler, 'data'))).toBe('still here');
    },
  );

  it('the expiry closes everything', async () => {
    const { admin, boiler, ended } = await start();
    const others = closed(boiler);
    await admin.updateUser('site', 'ann', { expiresInSeconds: 0.2 });
    expect([await others, ...(await ended)]).toMatchObject(Array(3).fill({ code: 'ConnectionLost' }));
  });
});

it('a single-service site grows, while the URIs that it had issued go on reaching the first service', async () => {
  const site = await startSite({ structure: eventStructure() });
  const { admin } = site;
  const { guestUri } = await admin.updateSite('site', { guestsAllowed: true });
  const first = await site.service({}, 'first');
  first.tcpListen(1, echo);
  const [before, uri] = [await site.client(), await site.clientUri()];
  const socket = await before.tcpConnect(1);
  expect(await admin.updateSite('site', { multiService: true })).toMatchObject({ multiService: true });
  await raiseNumbers(await site.service({}, 'second'), [2]);
  for (const client of [before, await online(site.createClient(uri)), await online(site.createClient(guestUri))]) {
    const { numbers } = await listen(client, 'log');
    await client.tcpConnect(1);
    if (client === before) await raiseNumbers(first, [1]);
    await expect.poll(() => numbers).toEqual([1]);
    expect(hostnames(client)).toEqual(['first']);
  }
  expect(socket.destroyed).toBe(false);
  const later = await online(ClientEndpoint.create({ uri: await site.clientUri() }));
  onTestFinished(() => later.close());
  expect(hostnames(later)).toEqual(['first', 'second']);
  await later.tcpConnect(later.findService('first'), 1);
});
