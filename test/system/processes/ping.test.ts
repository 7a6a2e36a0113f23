import { expect, test } from 'vitest';
import { softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';

test('exits 1 only if nothing was answered', async () => {
  const { serviceUri, clientUri } = await startSite();
  const ping = () => softnet(['ping', clientUri, '--count', '2', '--interval', '0.01', '--path', 'proxy']).result();
  expect(await ping()).toEqual({
    status: 1,
    stdout: expect.stringContaining('2 sent, 0 answered, 2 unanswered'),
    stderr: expect.stringMatching(/no ping was answered.*ServiceOffline/),
  });
  await startReady(['expose', serviceUri, '--tcp', '7']);
  expect(await ping()).toEqual({
    status: 0,
    stdout: expect.stringMatching(
      /2: proxy \(Proxy\) [\d.]+ ms\n\n2 sent, 2 answered, 0 unanswered\nproxy: 2 answered/,
    ),
    stderr: '',
  });
});

test('goes on beside another login, and ends with its account', async () => {
  const { admin, clientUri, clientId } = await startSite();
  const ping = softnet(['ping', clientUri, '--count', '0', '--json']);
  await ping.event('noReply');
  await softnet(['status', clientUri]).result();
  await admin.removeClient('site', clientId);
  expect(await ping.result()).toMatchObject({ status: 1, stderr: expect.stringContaining('ClientNotRegistered') });
});
