import { expect, onTestFinished, test } from 'vitest';
import { ServiceEndpoint } from '../../../src/index.js';
import { softnet } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';

test('lists each service, and shows hostnames as text', async () => {
  const { admin, serviceUri, clientUri } = await startSite({ multiService: true });
  await admin.addService('site', '7');
  await admin.addService('site', '台所 $(id)\u202e');
  const structure = ServiceEndpoint.createStructure('Lamp', 'Tests');
  const service = ServiceEndpoint.create({ uri: serviceUri, structure, version: '1.2' });
  onTestFinished(() => service.close());
  await service.connect();

  const { status, stdout } = await softnet(['status', clientUri]).result();
  expect(status).toBe(0);
  expect(stdout.split('\n')).toEqual([
    'Status:  Online',
    'User:    Owner',
    'Roles:   none',
    '',
    'HOSTNAME          PRESENCE    VERSION  KEY',
    '7                 never seen  -        -',
    `device            online      1.2      ${service.getPublicKey()}`,
    '台所 $(id)\\u202e  never seen  -        -',
    '',
  ]);
  expect(JSON.parse((await softnet(['status', clientUri, '--service', '7', '--json']).result()).stdout)).toEqual({
    status: 'Online',
    user: { name: 'Owner', roles: [], guest: false },
    services: [{ id: expect.any(Number), hostname: '7', online: false, version: '', publicKey: null }],
  });
});

test('fails with the status of a blocked client, and gives up on a missing broker', async () => {
  const { admin, broker, clientUri } = await startSite();
  await admin.updateSite('site', { enabled: false });
  expect(await softnet(['status', clientUri]).result()).toEqual({
    status: 1,
    stdout: expect.stringMatching(/^Status: +SiteDisabled/),
    stderr: expect.stringContaining('enable the site'),
  });
  await broker.close();
  expect(await softnet(['status', clientUri, '--timeout', '0.2']).result()).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('gave up on the broker'),
  });
});
