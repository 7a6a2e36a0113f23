import { describe, expect, it } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { ServiceEndpoint } from '../../../src/index.js';
import { temporaryFolder } from '../../support/folder.js';
import { RawPeer } from '../../support/raw-peer.js';
import { plainStructure } from '../../support/site.js';
import { testSite } from '../support.js';

/** The site 'home' with its 'boiler', administered over HTTP. */
async function start(multiService = true) {
  const site = await testSite({ multiService, tls: false });
  return { ...site, admin: connectAdmin(site.broker.adminUri) };
}

const listed = async (uri) =>
  (await (await RawPeer.join(uri)).next('services')).entries.map(({ hostname }) => hostname);

describe('tags', () => {
  it('are kept sorted, replaced as a whole, and found exactly', async () => {
    const { admin } = await start();
    const TAGS = ['küche', 'a\\', '100%', 'Hall'];
    expect((await admin.updateService('home', 'boiler', { tags: [...TAGS, 'Hall'] })).tags).toEqual(TAGS.toSorted());
    expect((await admin.updateService('home', 'boiler', { enabled: false })).tags).toHaveLength(4);
    await admin.addService('home', 'lamp');
    const count = async (tag) => (await admin.listServices('home', { tag })).total;
    expect(await Promise.all([...TAGS, 'hall', 'Hal', '%', 'a'].map(count))).toEqual([1, 1, 1, 1, 0, 0, 0, 0]);
    expect((await admin.updateService('home', 'boiler', { tags: [] })).tags).toEqual([]);
  });

  it('of a token can be in a scope at once, and go to the devices that it registers', async () => {
    const { admin } = await start();
    const token = await admin.addToken('home', { tags: ['van'] });
    expect((await admin.listTokens('home')).items).toMatchObject([{ tags: ['van'] }]);
    expect(await admin.addUser('home', 'ann', { scope: { tags: ['van'] } })).toMatchObject({ servicesInScope: 0 });
    const client = await RawPeer.join((await admin.addClient('home', { user: 'ann' })).uri);
    expect((await client.next('services')).entries).toEqual([]);
    const options = { uri: token.uri, structure: plainStructure(), hostname: 'van-1', stateDir: temporaryFolder() };
    await using device = ServiceEndpoint.create(options);
    await device.connect();
    expect((await client.next('services')).entries).toMatchObject([{ hostname: 'van-1' }]);
    expect((await admin.getService('home', 'van-1')).tags).toEqual(['van']);
  });
});

describe('a scope', () => {
  it('follows a service through a rename, and admits no other that takes its name', async () => {
    const { admin } = await start();
    await admin.addUser('home', 'ann', { scope: { services: ['boiler'] } });
    await admin.updateService('home', 'boiler', { hostname: 'heater' });
    await admin.addService('home', 'boiler');
    expect((await admin.listUsers('home')).items).toMatchObject([
      { name: 'Owner' },
      { name: 'ann', scope: { services: ['heater'], tags: [] }, servicesInScope: 1 },
    ]);
    expect(await listed((await admin.addClient('home', { user: 'ann' })).uri)).toEqual(['heater']);
  });

  it('whose service is removed admits nothing, not even a successor with the same id', async () => {
    const { admin } = await start(false);
    await admin.addUser('home', 'ann', { scope: { services: [0] } });
    await admin.removeService('home', 0);
    await admin.addService('home', 'boiler');
    expect((await admin.getUser('home', 'ann')).scope).toEqual({ services: [], tags: [] });
    expect(await listed((await admin.addClient('home', { user: 'ann' })).uri)).toEqual([]);
  });

  it('and an expiry stay through other updates, and a tag that has fallen out of use may stay in it', async () => {
    const { admin } = await start();
    await admin.updateService('home', 'boiler', { tags: ['cellar'] });
    const { scope, expiresAt } = await admin.addUser('home', 'ann', {
      scope: { tags: ['cellar'] },
      expiresInSeconds: 60,
    });
    await admin.updateService('home', 'boiler', { tags: [] });
    expect(await admin.updateUser('home', 'ann', { name: 'anne', roles: ['ssh'] })).toMatchObject({ scope, expiresAt });
    const wider = { services: ['boiler'], tags: ['cellar'] };
    expect(await admin.updateUser('home', 'anne', { scope: wider })).toMatchObject({ scope: wider, expiresAt });
    const unscoped = await admin.updateUser('home', 'anne', { scope: null });
    expect([unscoped.scope, unscoped.expiresAt]).toEqual([undefined, expiresAt]);
  });
});

it('bad input is InvalidInput with the name of its field, and changes nothing', async () => {
  const { admin } = await start();
  await admin.addSite('other');
  await admin.addService('other', 'stranger');
  await admin.updateService('other', 0, { tags: ['foreign'] });
  const USERS = [
    [{ scope: { services: ['boiler', 'stranger'] } }, 'scope.services.1: .* no service "stranger"'],
    [{ scope: { services: [987] } }, 'scope.services.0: .* no service 987'],
    [{ scope: { tags: ['foreign'] } }, 'scope.tags.0: .* tag "foreign"'],
    [{ scope: { service: ['boiler'] } }, 'scope: .*"service"'],
    [{ scope: ['boiler'] }, 'scope: '],
    [{ expiresInSeconds: 0 }, 'expiresInSeconds: .*passed'],
    [{ expiresInSeconds: -60 }, 'expiresInSeconds: .*passed'],
    [{ expiresInSeconds: 1e300 }, 'expiresInSeconds: .*100 years'],
    [{ expiresInSeconds: '1h' }, 'expiresInSeconds: '],
    // JSON has no such numbers, and must not turn them into the null that removes an expiry.
    [{ expiresInSeconds: Number.NaN }, 'expiresInSeconds'],
    [{ expiresInSeconds: -Infinity }, 'expiresInSeconds'],
  ];
  const before = await admin.listAudit();
  const refuses = (call, pattern) =>
    expect(call).rejects.toMatchObject({ code: 'InvalidInput', message: expect.stringMatching(pattern) });
  for (const [options, pattern] of USERS) {
    await refuses(admin.addUser('home', 'ann', options), pattern);
    await refuses(admin.updateUser('home', 'Owner', options), pattern);
  }
  for (const tag of ['', 'a b', 'a,b', 'a"', '\n', 'x'.repeat(65), 7]) {
    await refuses(admin.updateService('home', 'boiler', { tags: [tag] }), 'changes.tags.0: ');
    await refuses(admin.addToken('home', { tags: [tag] }), 'options.tags.0: ');
  }
  await refuses(admin.addClient('home', { name: '' }), 'options.name: ');
  expect(await admin.listAudit()).toEqual(before);
});

it('a client can be named, found by its name, renamed and unnamed', async () => {
  const { admin } = await start();
  const { id } = await admin.addClient('home', { name: "Ann's laptop" });
  expect((await admin.listClients('home', { search: 'LAPTOP' })).items).toMatchObject([{ id, name: "Ann's laptop" }]);
  expect(await admin.updateClient('home', id, { name: 'phone' })).toMatchObject({ name: 'phone', user: 'Owner' });
  expect(await admin.updateClient('home', id, { enabled: false })).toMatchObject({ name: 'phone' });
  expect(await admin.updateClient('home', id, { name: null })).toMatchObject({ name: null });
});

describe('a site that has grown', () => {
  it('cannot go back, and gives its old URIs no other service when the first is removed', async () => {
    const { admin, owner } = await start(false);
    await expect(admin.addService('home', 'lamp')).rejects.toThrow(/multi-service/);
    await admin.updateSite('home', { multiService: true });
    await expect(admin.updateSite('home', { multiService: false })).rejects.toMatchObject({ code: 'Conflict' });
    await admin.removeService('home', 'boiler');
    await admin.updateSite('home', { multiService: true });
    await admin.addService('home', 'lamp');
    expect([await listed(owner.uri), await listed((await admin.addClient('home')).uri)]).toEqual([[], ['lamp']]);
  });

  it('while it had no service gives them the next', async () => {
    const { admin, owner } = await start(false);
    await admin.removeService('home', 'boiler');
    await admin.updateSite('home', { multiService: true });
    for (const hostname of ['lamp', 'safe']) await admin.addService('home', hostname);
    expect(await listed(owner.uri)).toEqual(['lamp']);
  });
});
