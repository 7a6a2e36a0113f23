import { expect, test } from 'vitest';
import { softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';

test('shows the move to a direct path, and sums up when interrupted', async () => {
  const { serviceUri, clientUri } = await startSite();
  await startReady(['expose', serviceUri, '--tcp', '7']);
  const ping = softnet(['ping', clientUri, '--count', '0', '--interval', '0.05', '--json']);
  await ping.until(() => ping.events('reply').some(({ path }) => path === 'tcp'));
  expect(await ping.stop('SIGINT')).toBe(0);
  const paths = ping.events('reply').map(({ path }) => path);
  expect(ping.events('pathChanged').map(({ path }) => path)).toEqual(
    paths.filter((path, i) => i && path !== paths[i - 1]),
  );
  expect(ping.events('summary')).toMatchObject([{ sent: paths.length, answered: paths.length }]);
});

test.each([
  ['--count', '1.5'],
  ['--interval', '0.001'],
])('%s %s is wrong usage', async (flag, value) => {
  expect(await softnet(['ping', flag, value]).result()).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(flag),
  });
});
