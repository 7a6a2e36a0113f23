import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { connectAdmin } from '../../src/broker/index.js';
import { ClientSEndpoint, ServiceEndpoint } from '../../src/index.js';
import { startReady } from '../support/cli.js';
import { eventStructure, listen, raiseNumbers } from '../support/events.js';
import { temporaryFolder } from '../support/folder.js';
import { freePort } from '../support/port.js';
import { connectPair, online, readAll } from '../support/site.js';

const DISK_BYTES = 8 * 1024 * 1024;

it.each(['SIGTERM', 'SIGKILL'])('a broker on a full disk serves known accounts, also after %s', async (signal) => {
  const disk = temporaryFolder();
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${DISK_BYTES}`, 'tmpfs', disk]);
  onTestFinished(() => void execFileSync('umount', ['--lazy', disk]));
  const filler = join(disk, 'filler');
  const fill = () => expect(() => writeFileSync(filler, Buffer.alloc(DISK_BYTES), { flag: 'a' })).toThrow('ENOSPC');
  const data = join(disk, 'data');
  const command = ['broker', '--data', data, '--listen', `127.0.0.1:${await freePort()}`];
  let broker = await startReady(command);
  const admin = await connectAdmin((await (await connectAdmin({ data })).getBroker()).adminUri);
  await admin.addSite('site');
  const [device, owner] = [await admin.addService('site', 'device'), await admin.addClient('site')];
  const start = (endpoint) => {
    onTestFinished(() => endpoint.close());
    return online(endpoint);
  };
  const startService = () =>
    start(ServiceEndpoint.create({ uri: device.uri, structure: eventStructure(), path: 'proxy' }));
  const startClient = () => start(ClientSEndpoint.create({ uri: owner.uri, path: 'proxy' }));
  const first = await startService();
  await raiseNumbers(first, [1]);
  await first.close();

  async function logInAndConnect() {
    const pair = { service: await startService(), client: await startClient() };
    const { near, far } = await connectPair(pair);
    near.end('through');
    expect(String(await readAll(far))).toBe('through');
    far.end();
    await readAll(near);
    await expect(admin.addClient('site')).rejects.toThrow(/disk is full/);
    return pair;
  }

  fill();
  await Promise.all(Object.values(await logInAndConnect()).map((endpoint) => endpoint.close()));
  await broker.stop(signal);
  // A killed broker leaves this file, and the next start would gain room by removing it.
  rmSync(join(data, 'admin.json'), { force: true });
  fill();
  broker = await startReady(command);
  await expect(connectAdmin({ data }).getSite('site')).rejects.toThrow(/its disk is full/);
  const { service, client } = await logInAndConnect();
  const statuses = [];
  for (const endpoint of [service, client]) endpoint.on('statusChanged', () => statuses.push(endpoint.getStatus()));
  const { numbers } = await listen(client, 'log');
  await expect.poll(() => numbers).toEqual([1]);
  const raised = raiseNumbers(service, [2]);
  await broker.until(() => /"service":0,.*the disk is full; events/.test(broker.stdout + broker.stderr));

  rmSync(filler);
  await raised;
  await expect.poll(() => numbers).toEqual([1, 2]);
  await expect.poll(async () => (await admin.getService('site', 0)).status).toBe('Online');
  await expect.poll(() => connectAdmin({ data }).addClient('site')).toBeDefined();
  expect(statuses).toEqual([]);
});
