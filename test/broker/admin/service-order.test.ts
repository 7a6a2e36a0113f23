import { expect, test } from 'vitest';
import { sortedIds } from '../../../src/broker/admin/service-order.js';
import { startSite } from '../../support/site.js';

const hour = Math.floor(Date.now() / 3_600_000);
const plain = { enabled: 1, contested_until: 0, last_seen_at: 5, tags: '[]', version: null, status: null };
const idle = { traffic: '[]', traffic_hour: 0 };

const EXPECTED = {
  status: [
    { status: 'SiteStructureMismatch' },
    { status: 'Online', contested_until: Number.MAX_SAFE_INTEGER, hostname: 'z' },
    {},
    { last_seen_at: null },
    { status: 'Online' },
    { status: 'Disabled', enabled: 0 },
  ],
  hostname: [{ hostname: 'a-2' }, { hostname: 'A-10' }, { hostname: 'ä-11' }, { hostname: 'b' }],
  version: [{ version: '1.9.0' }, { version: '1.10.0' }, {}],
  tags: [{ tags: '["hall-2","z"]' }, { tags: '["hall-10"]' }, {}],
  lastSeen: [{ last_seen_at: 9 }, { last_seen_at: 10 }, { status: 'Online' }, { last_seen_at: null }],
  traffic: [{ traffic: '[900]', traffic_hour: hour - 30 }, { traffic: '[4,5]', traffic_hour: hour }, { unsaved: 10 }],
};

test.each(Object.entries(EXPECTED))('services are ordered by %s', (order, rows) => {
  // Hostnames run the other way, so that they cannot be what orders them.
  const services = rows.map((row, id) => ({ ...plain, ...idle, id, hostname: `n${9 - id}`, ...row }));
  expect(sortedIds(services.toReversed(), order, { unsaved: (id) => services[id].unsaved ?? 0 })).toEqual(
    services.map(({ id }) => id),
  );
});

test('an order holds across pages and filters, and services without a value stay last', async () => {
  const site = await startSite({ multiService: true });
  const { admin } = site;
  for (const number of [10, 2, 1]) await site.serviceUri(`n${number}`);
  await site.service({ version: '1.9' }, 'n3');
  await site.service({ version: '1.10' }, 'n20');
  await admin.updateService('site', 'n2', { tags: ['north'] });
  const list = async (options, after = undefined) => {
    const { items, next } = await admin.listServices('site', { ...options, limit: 2, after });
    return [...items.map(({ hostname }) => hostname), ...(next ? await list(options, next) : [])];
  };
  expect(await list({})).toEqual(['n1', 'n10', 'n2', 'n20', 'n3']);
  expect(await list({ sort: 'hostname' })).toEqual(['n1', 'n2', 'n3', 'n10', 'n20']);
  expect(await list({ sort: 'version', descending: true })).toEqual(['n20', 'n3', 'n1', 'n2', 'n10']);
  expect(await list({ sort: 'status' })).toEqual(['n1', 'n2', 'n10', 'n3', 'n20']);
  expect(await list({ sort: 'lastSeen' })).toEqual(['n3', 'n20', 'n1', 'n2', 'n10']);
  expect(await list({ sort: 'tags' })).toEqual(['n2', 'n1', 'n3', 'n10', 'n20']);
  expect(await list({ sort: 'traffic' })).toEqual(['n1', 'n2', 'n3', 'n10', 'n20']);
  expect(await list({ descending: true, online: false })).toEqual(['n10', 'n2', 'n1']);
  expect([await list({ search: 'ORT' }), await list({ search: '[' })]).toEqual([['n2'], []]);
  for (const [options, field] of [
    [{ sort: 'colour' }, 'options.sort'],
    [{ sort: 'status', after: 'n2' }, 'options.after'],
  ]) {
    const refusal = { code: 'InvalidInput', message: expect.stringContaining(field) };
    await expect(admin.listServices('site', options)).rejects.toMatchObject(refusal);
  }
});
