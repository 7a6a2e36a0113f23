import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { FILE_HEADER, frameEntries, parseJournal } from '../../src/endpoint/state/journal-format.js';
import { ClientEndpoint, QueueingEvent, ServiceEndpoint, SoftnetException } from '../../src/index.js';
import { eventStructure, listen, raiseNumbers } from '../support/events.js';
import { temporaryFolder } from '../support/folder.js';
import { applyEdits, edits, slowRuns, watchCrashes } from '../support/fuzz.js';
import { online, PATHS, startSite } from '../support/site.js';

/** Damage beneath the checksums, which only the entries' own parser can catch. */
function damageEntry(journal: Buffer, changes): Buffer {
  const { entries } = parseJournal(journal);
  const at = changes[0][2] % entries.length;
  return Buffer.concat([FILE_HEADER, frameEntries(entries.with(at, applyEdits(entries[at], changes)))]);
}

it.each(['service', 'client'])('a %s comes online from a damaged state folder, or says why not', async (role) => {
  const crashes = watchCrashes();
  const structure = eventStructure();
  const site = await startSite({ structure, broker: { tls: false } });
  const folders = { service: temporaryFolder(), client: temporaryFolder() };
  const uris = { service: await site.serviceUri(), client: await site.clientUri() };
  const create = (which) => {
    const options = { uri: uris[which], stateDir: folders[which], ...PATHS.proxy };
    return which === 'service' ? ServiceEndpoint.create({ structure, ...options }) : ClientEndpoint.create(options);
  };
  const [service, client] = [await online(create('service')), await online(create('client'))];
  const { numbers } = await listen(client, 'log');
  await raiseNumbers(service, [1, 2, 3]);
  await expect.poll(() => numbers.length).toBe(3);
  await service.disconnect();
  await raiseNumbers(service, [4, 5, 6]);
  await Promise.all([service.close(), client.close()]);

  const folder = folders[role];
  const files = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]);
  expect(files.length).toBeGreaterThan(1);
  const load = async ([victim, bytes], beneath, changes) => {
    rmSync(folder, { recursive: true });
    mkdirSync(folder);
    for (const [name, contents] of files) writeFileSync(join(folder, name), contents);
    const damage = beneath && victim.endsWith('.log') ? damageEntry : applyEdits;
    writeFileSync(join(folder, victim), damage(bytes, changes));
    let endpoint;
    try {
      endpoint = create(role);
    } catch (error) {
      expect(error).toBeInstanceOf(SoftnetException);
      expect(error.message).toMatch(/needs a later release/);
      return;
    }
    try {
      await endpoint.connect();
      if (role === 'client') await endpoint.subscribe('log', () => {});
      else await raiseNumbers(endpoint, [7], QueueingEvent);
    } finally {
      await endpoint.close();
    }
    expect(crashes.splice(0)).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(fc.constantFrom(...files), fc.boolean(), edits, load), slowRuns(12));
});

it('an enrolled service with a damaged account file finds its account again, or is refused', async () => {
  const site = await startSite({ multiService: true, broker: { tls: false } });
  const options = { stateDir: temporaryFolder(), hostname: 'image', ...PATHS.proxy };
  const { uri } = await site.admin.addToken('site', {});
  await (await online(site.createService(uri, options))).close();
  const file = join(options.stateDir, 'account.json');
  const original = readFileSync(file);
  const load = async (changes) => {
    writeFileSync(file, applyEdits(original, changes));
    let service;
    try {
      service = await online(site.createService(uri, options));
    } catch (error) {
      expect(['PersistenceIO', 'ServiceNotRegistered']).toContain(error.code);
      return;
    }
    expect(service.getHostname()).toBe('image');
    await service.close();
  };
  await fc.assert(fc.asyncProperty(edits, load), slowRuns(8));
});
