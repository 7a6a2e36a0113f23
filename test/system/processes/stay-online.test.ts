import { describe, expect, test } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { startSite as startStoredSite } from '../../support/site.js';

describe.each([
  { command: 'expose', uriName: 'serviceUri', mapping: '1=1' },
  { command: 'forward', uriName: 'clientUri', mapping: '0=1' },
])('$command', ({ command, uriName, mapping }) => {
  const args = (uri) => [command, uri, '--tcp', mapping];

  test('says that it is blocked, and becomes ready when the block is lifted', async () => {
    const site = await startSite();
    await site.admin.updateSite('site', { enabled: false });
    const program = softnet([...args(site[uriName]), '--json']);
    await program.logged(/SiteDisabled.*waiting/);
    expect(program.events('ready')).toEqual([]);
    await site.admin.updateSite('site', { enabled: true });
    expect(await program.event('ready')).toEqual({ event: 'ready' });
  });

  test('exits 1 on a wrong password, without showing it', async () => {
    const uri = (await startSite())[uriName].replace(/:[\w-]+@/, ':not-the-password@');
    const { status, stderr } = await softnet(args(uri)).result();
    expect(stderr).toMatch(/^softnet: .*PasswordNotMatched.*; check the URI.*\n$/);
    expect(stderr).not.toContain('not-the-password');
    expect(status).toBe(1);
  });

  test('waits for a broker that is not there, until it is stopped', async () => {
    const site = await startSite();
    const program = softnet(args(site[uriName].replace(`:${site.broker.port}?`, `:${await freePort()}?`)));
    await program.logged(/ECONNREFUSED.*retrying/);
    expect(await program.stop()).toBe(0);
    expect(program.stdout).toBe('');
  });
});

test('expose outlasts a broker that runs on an empty folder, but exits 1 when its account is removed', async () => {
  const site = await startStoredSite({ broker: { data: temporaryFolder(), tls: false } });
  const program = await startReady(['expose', await site.serviceUri(), '--tcp', '1']);
  await site.broker.close();
  const empty = await startBroker({ port: site.broker.port, tls: false });
  await program.logged(/ServiceNotRegistered.*retrying/).finally(() => empty.close());
  await site.restartBroker();
  await expect.poll(async () => (await site.admin.listServices('site')).items[0].online).toBe(true);
  await site.admin.removeService('site', 'device');
  expect(await program.exited).toBe(1);
});

test('expose exits 1 when a second copy takes over its account', async () => {
  const args = ['expose', (await startSite()).serviceUri, '--tcp', '1'];
  const first = await startReady(args);
  const second = await startReady(args);
  expect(await first.exited).toBe(1);
  expect(first.stderr).toMatch(/^softnet: .*DuplicateLogin/m);
  expect(await second.stop('SIGINT')).toBe(0);
});
