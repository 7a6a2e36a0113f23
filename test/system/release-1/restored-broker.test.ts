import { cpSync, rmSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { eventStructure, listen, raiseNumbers, range } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { online, startSite } from '../../support/site.js';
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
