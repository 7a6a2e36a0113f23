import { expect, test } from 'vitest';
import { addHome, openRoute, testBroker } from '../../broker/support.js';
import { softnet } from '../../support/cli.js';
import { RawPeer } from '../../support/raw-peer.js';

const as =
  (uri) =>
  (...args) =>
    softnet(['admin', ...args], { SOFTNET_URI: uri }).result();

test("a viewer's token lists links, outages and webhooks, changes nothing, and can be removed", async () => {
  const broker = await testBroker();
  const { device, owner } = await addHome(broker.admin);
  const service = await RawPeer.join(device.uri);
  await openRoute(await RawPeer.join(owner.uri), service);
  await service.close();
  const admin = as(broker.adminUri);
  const added = await admin(
    'webhook',
    'add',
    'http://127.0.0.1:1/private',
    '--site',
    'home',
    '--offline-seconds',
    '900',
  );
  expect(added.stdout).toMatch(/^ +whsec_\S+$/m);
  const viewer = as((await admin('admin-token', 'add', 'wall', '--role', 'viewer')).stdout.match(/^URI +(\S+)$/m)[1]);

  expect((await viewer('links', 'home', '--user', 'Owner')).stdout).toMatch(/Z +boiler +Owner +\d+ +127\.0\.0\.1\n$/);
  expect((await viewer('outages', 'home', '--service', 'boiler')).stdout).toMatch(/Z +not yet +boiler +Offline\n$/);
  expect((await viewer('webhook', 'list')).stdout).toMatch(/\n\d+ +http:\/\/127\.0\.0\.1:1 +home +900 s +yes +0 /);
  expect((await viewer('admin-token', 'list')).stdout).toMatch(/\nwall +viewer /);
  expect(await viewer('uri')).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/Forbidden.*role admin/),
  });

  await admin('webhook', 'remove', added.stdout.match(/\d+/)[0]);
  await admin('admin-token', 'remove', 'wall');
  expect([(await broker.admin.listWebhooks()).total, (await broker.admin.listAdminTokens()).total]).toEqual([0, 0]);
  expect(JSON.parse((await admin('admin-token', 'reset', '--json')).stdout).uri).toBe(broker.adminUri);
  expect((await admin('site', 'list')).stderr).toContain('Unauthorized');
});

test('a URL that is not HTTP, and a token without a role, are wrong usage', async () => {
  const admin = as((await testBroker()).adminUri);
  expect(await admin('webhook', 'add', 'ftp://127.0.0.1/')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('url'),
  });
  expect(await admin('admin-token', 'add', 'x')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--role'),
  });
});

test("an enrolment token's command names a state folder that needs no root", async () => {
  const broker = await testBroker();
  await broker.admin.addSite('fleet');
  expect((await as(broker.adminUri)('token', 'add', 'fleet')).stdout).toContain(' --state softnet-state ');
});
