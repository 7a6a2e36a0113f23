import { expect, test } from 'vitest';
import { softnet } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { RawPeer } from '../../support/raw-peer.js';

async function start(options = { multiService: true }) {
  const site = await startSite(options);
  const run = (...args) => softnet(['admin', ...args], { SOFTNET_URI: site.broker.adminUri }).result();
  const text = async (...args) => {
    const { status, stdout, stderr } = await run(...args);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    return stdout;
  };
  return { ...site, run, text };
}

test('share makes a user and a client for some services and some time, and prints what to send', async () => {
  const { admin, run, text } = await start();
  for (const hostname of ['pump', 'valve']) await admin.addService('site', hostname);
  const printed = await text('share', 'site', 'valve', 'pump', '--name', 'Ann B', '--for', '2h', '--role', 'ssh');
  const user = await admin.getUser('site', 'Ann B');
  expect(Math.ceil((Date.parse(user.expiresAt) - Date.now()) / 600_000)).toBe(12);
  expect(user.roles).toEqual(['ssh']);
  expect(printed).toContain(`Ann B can reach only pump, valve, until ${user.expiresAt.slice(0, 19)}`);
  expect(printed).not.toContain('device');
  const client = await RawPeer.join(/softnet-m:[^' ]+/.exec(printed)[0]);
  expect((await client.next('services')).entries.map(({ hostname }) => hostname)).toEqual(['pump', 'valve']);
  expect((await admin.getClient('site', client.welcome.accountId)).name).toBe('Ann B');

  const refusals = [
    [['pmup', '--name', 'bob'], 2, /no service "pmup"/],
    [['--tag', 'none', '--name', 'bob'], 2, /tag "none"/],
    [['--name', 'bob'], 2, /at least one hostname/],
    [['pump', '--name', 'bob', '--for', '0h'], 2, /--for takes a time/],
    [['device', '--name', 'Ann B'], 1, /already has a user/],
  ];
  for (const [args, status, message] of refusals) {
    expect(await run('share', 'site', ...args)).toMatchObject({ status, stderr: expect.stringMatching(message) });
  }
  expect((await admin.listUsers('site')).items).toMatchObject([user, { name: 'Owner' }]);
});

test('a paired site grows, its devices are tagged, and each new user or client is told what it reaches', async () => {
  const { admin, text } = await start({ multiService: false });
  await text('site', 'update', 'site', '--multi-service');
  await admin.addService('site', 'pump');
  expect(await text('service', 'update', 'site', 'pump', '--tag', 'well', '--tag', 'north')).toMatch(
    /Tags +north, well/,
  );
  expect(await text('service', 'list', 'site', '--tag', 'well')).toMatch(/^ID.*\n.*pump.*\n$/);
  await text('token', 'add', 'site', '--tag', 'van');
  expect(await text('user', 'add', 'site', 'ann')).toMatch(/ann can reach EVERY service .* no time limit/);
  expect(await text('user', 'update', 'site', 'ann', '--tag', 'van', '--tag', 'well', '--expires', '7d')).toMatch(
    /ann can reach only services tagged van or well \(1 at present\), until 2/,
  );
  const printed = await text('client', 'add', 'site', '--user', 'ann', '--name', 'laptop');
  expect(printed).toMatch(/ann can reach only.*forward.*pump/s);
  expect(await text('client', 'list', 'site', '--search', 'laptop')).toMatch(/laptop +ann/);
  await text('user', 'update', 'site', 'ann', '--all-services', '--expires', 'never');
  const { scope, expiresAt } = await admin.getUser('site', 'ann');
  expect([scope, expiresAt]).toEqual([undefined, undefined]);
});
