import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Program } from '../support/cli.js';
import { eventStructure, listen, raiseNumbers } from '../support/events.js';
import { temporaryFolder } from '../support/folder.js';
import { online, record, startSite } from '../support/site.js';

/** A small file system, in a mount namespace that ends with the test. */
async function smallDisk() {
  const folder = temporaryFolder();
  const script = 'mount -t tmpfs -o size=256k none "$0" && echo mounted && exec cat';
  const holder = new Program(['unshare', '--mount', 'sh', '-c', script, folder]);
  await expect.poll(() => holder.stdout + holder.stderr).toBe('mounted\n');
  const root = `/proc/${holder.child.pid}/root${folder}`;
  const ballast = join(root, 'ballast');
  return {
    root,
    fill: () => expect(() => writeFileSync(ballast, Buffer.alloc(2 ** 20))).toThrow(/ENOSPC/),
    free: () => rmSync(ballast),
  };
}

it('on a full disk, endpoints start and deliver what was stored, and only new events are refused', async () => {
  const [site, disk] = [await startSite({ structure: eventStructure() }), await smallDisk()];
  const [serviceUri, clientUri] = [(await site.admin.addToken('site')).uri, await site.clientUri()];
  const createService = () => site.createService(serviceUri, { stateDir: join(disk.root, 'service') });
  const createClient = () => site.createClient(clientUri, { stateDir: join(disk.root, 'client') });
  const before = createService();
  await raiseNumbers(before, [1, 2]);
  await Promise.all([before.close(), createClient().close()]);
  disk.fill();

  const [service, client] = [createService(), createClient()];
  const failures = record(client, ['persistenceFailed'], (error) => error.code);
  await expect(raiseNumbers(service, [99])).rejects.toMatchObject({ code: 'PersistenceStorageFull' });
  await (await online(service)).flushEvents();
  const { numbers } = await listen(await online(client), 'log');
  await expect.poll(() => numbers).toEqual([1, 2]);
  expect(failures).toContain('persistenceFailed:PersistenceStorageFull');

  disk.free();
  await service.close();
  await raiseNumbers(await online(createService()), [3]);
  await expect.poll(() => numbers).toEqual([1, 2, 3]);
});
