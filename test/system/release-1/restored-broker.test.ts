import { cpSync, rmSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { eventStructure, listen, numbered, raiseNumbers, range } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { echo, online, plainStructure, readAll, startSite } from '../../support/site.js';
import { importRelease1 } from './build.js';

it("a subscriber of release 1 misses nothing after a copy of the broker's folder is put back", async () => {
  const { ClientSEndpoint } = await importRelease1();
  const [data, snapshot] = [temporaryFolder(), temporaryFolder()];
  const site = await startSite({ structure: eventStructure(), broker: { data } });
  const service = await site.service();
  const client = ClientSEndpoint.create({ uri: await site.clientUri(), stateDir: temporaryFolder() });
  onTestFinished(() => client.close());
  const { numbers, events } = await listen(await online(client), 'log');
  await raiseNumbers(service, [0]);
  await site.admin.getService('site', 0);
  cpSync(data, snapshot, { recursive: true, filter: (file) => !/(\.lock|-shm)$/.test(file) });
  await raiseNumbers(service, range(11).slice(1));
  await expect.poll(() => numbers).toEqual(range(11));

  await client.disconnect();
  await site.broker.close();
  rmSync(data, { recursive: true });
  cpSync(snapshot, data, { recursive: true });
  await site.restartBroker();
  await raiseNumbers(service, range(16).slice(11));
  await service.flushEvents();
  await client.connect();
  await expect.poll(() => numbers).toEqual(range(16));
  expect(events.map(({ missed }) => missed)).toEqual(Array(16).fill(0));
});

it('endpoints of release 1 work with the long ids of a restarted broker, beside a firmware with more events', async () => {
  const { ClientEndpoint, PrivateEvent, ServiceEndpoint } = await importRelease1();
  const site = await startSite({ multiService: true, broker: { data: temporaryFolder() } });
  await site.broker.close();
  await site.restartBroker();
  await site.admin.addUser('site', 'Fitter');
  const [device, account] = [
    await site.admin.addService('site', 'old'),
    await site.admin.addClient('site', { user: 'Fitter' }),
  ];
  expect(Math.min(device.id, account.id)).toBeGreaterThan(2 ** 32);
  const firmware = (structure) => structure.addPrivateEvent('reply', { lifetimeSeconds: 3600 });
  const structure = firmware(ServiceEndpoint.createStructure('Test', 'softnet'));
  const service = ServiceEndpoint.create({ uri: device.uri, structure, stateDir: temporaryFolder() });
  const client = ClientEndpoint.create({ uri: account.uri, stateDir: temporaryFolder() });
  onTestFinished(() => Promise.all([service.close(), client.close()]));
  const callers = [];
  service.tcpListen(7, (context, socket) => {
    callers.push(context.clientId);
    echo(context, socket);
  });
  await online(service);

  const newer = { structure: firmware(plainStructure()).addReplacingEvent('state') };
  const updated = site.createService(await site.serviceUri('new'), newer);
  updated.connect().catch(() => {});
  await expect.poll(() => updated.getStatus()).toBe('SiteStructureMismatch');
  await site.admin.applyStructure('site', 'new');
  await expect.poll(() => updated.getStatus()).toBe('Online');

  const { events } = await listen(await online(client), 'reply');
  const socket = await client.tcpConnect(client.findService(device.id), 7);
  expect(String(await readAll(socket.end('through')))).toBe('through');
  expect(callers).toEqual([account.id]);
  await service.raiseEvent(numbered(new PrivateEvent('reply', account.id), 1));
  await expect.poll(() => events).toMatchObject([{ serviceId: device.id, number: 1 }]);
});
