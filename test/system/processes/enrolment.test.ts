import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { softnet, startReady } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { startSite } from '../../support/site.js';

it('enrolment works from the command line, with the key that `softnet key` prints and `--trust` takes', async () => {
  const site = await startSite({ multiService: true });
  const token = await site.admin.addToken('site');
  const [deviceDir, clientDir] = [temporaryFolder(), temporaryFolder()];
  const keyIn = async (folder) => (await softnet(['key', '--state', folder]).result()).stdout.trim();
  const [deviceKey, clientKey] = [await keyIn(deviceDir), await keyIn(clientDir)];
  expect(JSON.parse(readFileSync(join(deviceDir, 'key.json'), 'utf8')).publicKey).toBe(deviceKey);
  expect(await softnet(['expose', token.uri, '--tcp', '22']).result()).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/--state/),
  });
  await startReady([
    'expose',
    token.uri,
    '--state',
    deviceDir,
    '--hostname',
    'pump',
    '--trust',
    clientKey,
    '--tcp',
    '22',
  ]);
  const uri = await site.clientUri();
  const ping = (...flags) => softnet(['ping', uri, '--service', 'pump', '--count', '1', ...flags]).result();
  expect((await ping('--state', clientDir, '--trust', deviceKey)).status).toBe(0);
  expect((await ping('--state', clientDir, '--trust', clientKey)).status).toBe(1);
  expect((await ping('--trust', deviceKey)).status).toBe(1);
});
