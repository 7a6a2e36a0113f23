// What the first release wrote and sent. If one of these fails, mend the code: the fixtures never change.
import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { connectAdmin, startBroker } from '../../src/broker/index.js';
import { ClientEndpoint, GuestAccess, ServiceEndpoint } from '../../src/index.js';
import { FromBroker } from '../../src/protocol/broker-messages.js';
import { temporaryFolder } from '../support/folder.js';
import { online, record } from '../support/site.js';

const FIXTURES = fileURLToPath(new URL('../fixtures/release-1', import.meta.url));
const fixture = (path) => readFileSync(join(FIXTURES, path));
const { recordedAt, uris, keys, lists } = JSON.parse(fixture('manifest.json').toString());

const lifetimeSeconds = 30 * 24 * 3600;
const structure = ServiceEndpoint.createStructure('Boiler', 'softnet')
  .setRoles(['Admin', 'Operator'])
  .setOwnerRole('Admin')
  .setGuestSupport()
  .setStatelessGuestSupport()
  .addReplacingEvent('State', { access: GuestAccess.GuestDenied })
  .addQueueingEvent('Reading', { lifetimeSeconds, maxQueueSize: 100, access: ['Admin', 'Operator'] })
  .addPrivateEvent('Note', { lifetimeSeconds });

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(recordedAt) + 60_000, shouldAdvanceTime: true });
});
afterEach(() => {
  vi.useRealTimers();
});

function closedAtEnd(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

/** A broker on a copy of the fixtures, and makers of endpoints with their recorded URIs and state. */
async function restore(options = {}) {
  const folder = temporaryFolder();
  cpSync(FIXTURES, folder, { recursive: true });
  const broker = closedAtEnd(await startBroker({ port: 0, data: join(folder, 'broker'), ...options }));
  const uri = (name) => uris[name].replace(/(@127\.0\.0\.1):\d+/, `$1:${broker.port}`);
  const start = (Endpoint, more) => async (name, state?) => {
    const endpoint = closedAtEnd(Endpoint.create({ uri: uri(name), stateDir: state && join(folder, state), ...more }));
    const failures = record(endpoint, ['persistenceFailed'], String);
    onTestFinished(() => expect(failures).toEqual([]));
    return online(endpoint);
  };
  return { broker, uri, service: start(ServiceEndpoint, { structure }), client: start(ClientEndpoint, {}) };
}

/** The numbers in the events of that name, up to `last`. */
function numbersUntil(client, name, last) {
  const numbers = [];
  return new Promise((resolve, reject) => {
    const listener = (event) => {
      numbers.push(event.missed ? `missed ${event.missed}` : event.arguments.Int32());
      if (numbers.at(-1) === last) resolve([...numbers]);
    };
    client.subscribe(name, listener).catch(reject);
  });
}

/** Parts a recording into its HTTP head and its WebSocket frames. */
function splitHead(bytes) {
  const end = bytes.indexOf('\r\n\r\n') + 4;
  return [bytes.subarray(0, end), bytes.subarray(end)];
}

/** The whole messages in frames from a server, which are unmasked, and here under 64 KiB. */
function messagesIn(frames) {
  if (frames.length < 4) return [];
  const [start, length] = frames[1] === 126 ? [4, frames.readUInt16BE(2)] : [2, frames[1]];
  const end = start + length;
  return end > frames.length ? [] : [frames.subarray(start, end), ...messagesIn(frames.subarray(end))];
}

test('the data folder keeps its key, admin token, sites, users, accounts, tokens and audit log', async () => {
  const { uri } = await restore();
  const admin = connectAdmin(uri('admin'));
  expect({
    sites: (await admin.listSites()).items,
    users: (await admin.listUsers('plant')).items,
    services: (await admin.listServices('plant')).items,
    clients: (await admin.listClients('plant')).items,
    tokens: (await admin.listTokens('plant')).items,
    audit: (await admin.listAudit()).items,
  }).toMatchObject(lists);
  expect((await admin.getSite('plant')).guestUri).toBe(uri('guest'));
});

test("nobody's access changes: no user has a scope or an expiry, and each client reaches every service", async () => {
  const site = await restore();
  const { admin } = site.broker;
  expect((await admin.listUsers('plant')).items).toEqual(lists.users);
  expect((await admin.listServices('plant')).items.map(({ tags }) => tags)).toEqual([[], []]);
  await site.service('service', 'service');
  await site.service('token', 'enrolled');
  for (const name of ['owner', 'operator', 'guest']) {
    const client = await site.client(name);
    expect(client.getServices().map((service) => service.getHostname())).toEqual(['boiler', 'pump']);
    await Promise.all(client.getServices().map((service) => client.ping(service)));
  }
});

test("stored events, the outbox's pending ones and a position at the broker carry on", async () => {
  const site = await restore();
  const service = await site.service('service', 'service');
  expect(service.getPublicKey()).toBe(keys.service);
  await service.flushEvents();
  const operator = await site.client('operator');
  expect(operator.getUser().getRoles()).toEqual(['Operator']);
  expect(await numbersUntil(operator, 'Reading', 5)).toEqual([3, 4, 5]);
  expect(await numbersUntil(operator, 'State', 70)).toEqual([70]);
  expect(await numbersUntil(operator, 'Note', 42)).toEqual([42]);
  expect(await numbersUntil(await site.client('owner'), 'Reading', 5)).toEqual([1, 2, 3, 4, 5]);
});

test("a client's state folder keeps its key and cursor", async () => {
  const site = await restore();
  await site.service('service', 'service');
  const owner = await site.client('owner', 'client');
  expect(owner.getPublicKey()).toBe(keys.client);
  expect(await numbersUntil(owner, 'Reading', 5)).toEqual([4, 5]);
});

test('an enrolled service keeps its account, the token its last use, and the guest URI its key', async () => {
  const site = await restore();
  const enrolled = await site.service('token', 'enrolled');
  expect([enrolled.getHostname(), enrolled.getPublicKey()]).toEqual(['pump', keys.enrolled]);
  await site.service('token', 'newcomer');
  expect((await site.broker.admin.listTokens('plant')).items).toMatchObject([{ uses: 2, used: 2 }]);
  expect((await site.client('guest')).getServices()).toHaveLength(3);
});

test.each([
  ['service', 'listServices', { version: '1.1', publicKey: keys.serviceLogin }],
  ['client', 'listClients', { description: 'Recorded', publicKey: keys.clientLogin }],
])("the broker accepts a %s's recorded login", async (kind, list, details) => {
  const { broker } = await restore({ tls: false });
  const [head, frames] = splitHead(fixture(`login/${kind}-sent.bin`));
  const socket = connect(broker.port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  socket.write(head);
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 101 /);
  const answer = [];
  socket.on('data', (chunk) => answer.push(chunk)).write(frames);
  await expect.poll(() => messagesIn(Buffer.concat(answer))).not.toEqual([]);
  expect(FromBroker.decode(messagesIn(Buffer.concat(answer))[0])).toMatchObject({
    type: 'welcome',
    value: { version: 1 },
  });
  await expect.poll(async () => (await broker.admin[list]('plant', { online: true })).items).toMatchObject([details]);
});

test.each([
  [
    'service',
    (uri) => ServiceEndpoint.create({ uri: uri(uris.service), structure, path: 'proxy' }),
    (service) => [service.getHostname(), service.findUser('Night shift').getRoles()],
  ],
  [
    'client',
    (uri) => ClientEndpoint.create({ uri: uri(uris.operator), path: 'proxy' }),
    (client) => [client.findService('boiler').getHostname(), client.getUser().getRoles()],
  ],
])("a %s comes online on the broker's recorded answer", async (kind, create, describe) => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  const [, frames] = splitHead(fixture(`login/${kind}-received.bin`));
  server.on('connection', (webSocket, request) => webSocket.once('message', () => request.socket.write(frames)));
  await once(server, 'listening');
  const endpoint = closedAtEnd(create((uri) => uri.replace(/:\d+\?pin=.*/, `:${server.address().port}?tls=off`)));
  expect(describe(await online(endpoint))).toEqual(['boiler', ['Operator']]);
});

test('a service that is away at the upgrade has been so since it was last seen', async () => {
  const { admin } = (await restore()).broker;
  const [outages, seen] = [[], []];
  for (const { name } of (await admin.listSites()).items) {
    outages.push(...(await admin.listOutages(name)).items.map(({ startedAt, endedAt }) => [startedAt, endedAt]));
    seen.push(
      ...(await admin.listServices(name)).items.flatMap(({ lastSeen }) => (lastSeen ? [[lastSeen, null]] : [])),
    );
  }
  expect(seen).not.toEqual([]);
  expect(outages.sort()).toEqual(seen.sort());
});
