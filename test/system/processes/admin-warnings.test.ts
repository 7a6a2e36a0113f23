import { cpSync } from 'node:fs';
import { expect, it } from 'vitest';
import { softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { online, startSite } from '../../support/site.js';

it('softnet admin tells of copies of one state folder, and warns when it locks an enrolled device out', async () => {
  const site = await startSite({ multiService: true });
  const admin = (...args) => softnet(['admin', ...args, '--uri', site.broker.adminUri]);
  const { uri } = await site.admin.addToken('site');
  const boot = (stateDir) => online(site.createService(uri, { stateDir, hostname: 'image' }));
  const [original, ...copies] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
  await (await boot(original)).close();
  for (const copy of copies) cpSync(original, copy, { recursive: true });
  const watch = admin('watch');
  await watch.until(() => watch.stdout.includes('Watching'));

  for (const folder of [original, ...copies]) await boot(folder);
  await watch.until(() => /image +\(contested/.test(watch.stdout));
  expect((await admin('service', 'list', 'site').result()).stdout).toContain('Online (contested)');
  const reset = await admin('service', 'reset-password', 'site', 'image').result();
  expect(reset.stdout).toMatch(/^Warning: .*enrolled.*new enrolment token/);
});
