// Release 1 is in the field. Every mix of its broker, service and client with today's must work.
import { describe, expect, it, onTestFinished } from 'vitest';
import * as broker from '../../../src/broker/index.js';
import * as sdk from '../../../src/index.js';
import { expose } from '../../../src/net/index.js';
import { Timing } from '../../../src/transport/timing.js';
import { checkedStream } from '../../support/checked-stream.js';
import { listen, raiseNumbers } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { tcpServer } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';
import { echo, echoDatagrams, next, online, record } from '../../support/site.js';
import { startWire } from '../../support/wire.js';
import { importRelease1 } from './build.js';

const RELEASES = { old: await importRelease1(), new: { ...sdk, ...broker } };
const AGES = ['old', 'new'];
const MIXES = AGES.flatMap((broker) =>
  AGES.flatMap((service) => AGES.map((client) => ({ broker, service, client }))),
).filter((mix) => new Set(Object.values(mix)).size > 1);

function kept(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

/** A site on a broker of that age, with a token for its one service, and makers of endpoints of either age. */
async function startSite(age) {
  const { admin, port } = kept(await RELEASES[age].startBroker({ host: '127.0.0.1', port: 0 }));
  await admin.addSite('site');
  const { uri } = await admin.addToken('site');
  function service(age, options = {}) {
    const { ServiceEndpoint, QueueingEvent } = RELEASES[age];
    const structure = ServiceEndpoint.createStructure('Test', 'softnet')
      .setStatelessGuestSupport()
      .addQueueingEvent('log', { lifetimeSeconds: 3600, maxQueueSize: 100 });
    const settings = { uri, structure, hostname: 'pump', stateDir: temporaryFolder(), httpProxy: false, ...options };
    const endpoint = kept(ServiceEndpoint.create(settings));
    endpoint.tcpListen(7, echo);
    endpoint.udpListen(7, echoDatagrams);
    endpoint.registerProcedure('double', (_, input, result) => void result.Int32(2 * input.Int32()));
    return Object.assign(endpoint, { raise: (...numbers) => raiseNumbers(endpoint, numbers, QueueingEvent) });
  }
  async function client(age, options = {}) {
    const { uri } = await admin.addClient('site');
    return online(kept(RELEASES[age].ClientEndpoint.create({ uri, httpProxy: false, ...options })));
  }
  return { admin, port, uri, service, client };
}

describe.each(MIXES)('broker $broker, service $service, client $client', (mix) => {
  it.each([
    ['tcp', 'by default', {}],
    ['ice', 'without tcp', { directPaths: mix.client === 'new' && mix.service === 'old' ? ['udp', 'ice'] : ['ice'] }],
    ['proxy', 'when told to', { path: 'proxy' }],
  ])('streams, datagrams and calls take %s %s', async (path, _, options) => {
    const site = await startSite(mix.broker);
    await online(site.service(mix.service));
    const client = await site.client(mix.client, options);
    const socket = await client.tcpConnect(7);
    await expect.poll(async () => (await client.ping()).path).toBe(path);
    const stream = checkedStream(socket);
    await stream.flows();
    expect(socket.getStats().path).toBe(path);
    await stream.finish();

    const flow = await client.udpConnect(7);
    const echoes = record(flow, ['message'], (data) => data.length);
    for (const size of [10, 5000])
      await expect.poll(() => flow.send(Buffer.alloc(size)) && echoes).toContain(`message:${size}`);

    const call = new RELEASES[mix.client].RemoteProcedure('double');
    call.arguments.Int32(21);
    expect((await client.call(call)).Int32()).toBe(42);
    await expect(client.tcpConnect(8)).rejects.toMatchObject({ code: 'PortUnreachable' });
  });

  it('events arrive once and in order, across a reconnection of each end', async () => {
    const site = await startSite(mix.broker);
    const service = site.service(mix.service);
    await service.raise(1);
    await (await online(service)).raise(2);
    const client = await site.client(mix.client);
    const { numbers } = await listen(client, 'log');
    await expect.poll(() => numbers).toEqual([1, 2]);
    await Promise.all([service.disconnect(), client.disconnect()]);
    await service.raise(3);
    await Promise.all([service.connect(), client.connect()]);
    await service.raise(4);
    await expect.poll(() => numbers).toEqual([1, 2, 3, 4]);
  });
});

describe.each(AGES)('with the %s broker', (age) => {
  const LIVES = ['old', 'new', 'old', 'new'];

  it.each([[LIVES], [LIVES.slice(1)]])('state folders pass through the releases %j', async (lives) => {
    const site = await startSite(age);
    const [serviceDir, clientDir] = [temporaryFolder(), temporaryFolder()];
    const keys = new Set();
    let guestUri;
    for (const [life, release] of lives.entries()) {
      const service = site.service(release, { stateDir: serviceDir });
      const failures = record(service, ['persistenceFailed'], String);
      await (await online(service)).raise(2 * life);
      // A guest has no position but the one in its folder.
      guestUri ??= (await site.admin.updateSite('site', { guestsAllowed: true })).guestUri;
      const client = await site.client(release, { uri: guestUri, stateDir: clientDir });
      const { numbers } = await listen(client, 'log');
      await expect.poll(() => numbers).toEqual(life === 0 ? [0] : [2 * life - 1, 2 * life]);
      await service.disconnect();
      await service.raise(2 * life + 1);
      await Promise.all([service.close(), client.close()]);
      keys.add(`${service.getHostname()} ${service.getPublicKey()} ${client.getPublicKey()}`);
      expect(failures).toEqual([]);
    }
    expect(keys.size).toBe(1);
  });
});

it('a displaced service does not fight back through the old broker, which cannot make a login yield', async () => {
  const { firstComeback, maxComeback } = Timing;
  onTestFinished(() => void Object.assign(Timing, { firstComeback, maxComeback }));
  Object.assign(Timing, { firstComeback: 20, maxComeback: 100 });
  const site = await startSite('old');
  const { uri } = await site.admin.addService('site', 'pump');
  const wire = await startWire(site.port);
  const start = (uri) => online(site.service('new', { uri, hostname: undefined }));
  const first = await start(wire.uri(uri));
  const displaced = next(first, 'connectivityChanged');
  const witness = await startWire(site.port);
  await start(witness.uri(uri));
  expect(await displaced).toMatchObject({ status: 'Down', error: { code: 'DuplicateLogin' } });
  // Any other refusal is retried there too, which shows that the first has had the time for it.
  await site.admin.removeService('site', 'pump');
  await expect.poll(() => witness.connections).toBeGreaterThan(3);
  expect(wire.connections).toBe(1);
});

it('a release 1 service says that it cannot list its ports, and its link goes on', async () => {
  const site = await startSite('new');
  await online(site.service('old'));
  const client = await site.client('new');
  await expect(client.listPorts()).rejects.toThrow('does not support the list of ports');
  await client.ping();
});

it("an old client is refused when the target of today's expose is away, and its link goes on", async () => {
  const site = await startSite('old');
  const service = await online(site.service('new'));
  expose(service, {
    protocol: 'tcp',
    port: 1,
    target: `127.0.0.1:${await tcpServer((socket) => socket.pipe(socket))}`,
  });
  expose(service, { protocol: 'tcp', port: 2, target: `127.0.0.1:${await freePort()}` });
  const client = await site.client('old');
  const stream = checkedStream(await client.tcpConnect(1));
  await expect(client.tcpConnect(2)).rejects.toMatchObject({ code: 'PortUnreachable' });
  await stream.flows();
  await stream.finish();
});
