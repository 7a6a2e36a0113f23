import { expect, test } from 'vitest';
import { softnet } from '../../support/cli.js';
import { freePort } from '../../support/port.js';

test('the demo tells its whole story, in order, and exits by itself, also where a web proxy is set', async () => {
  const { status, stdout, stderr } = await softnet(['demo'], {
    HTTPS_PROXY: `http://127.0.0.1:${await freePort()}`,
  }).result();
  const story = [
    'is online',
    'TCP +P2P: .* matches',
    'UDP +P2P',
    'TCP +Proxy: .* matches',
    'UDP +Proxy',
    'PortUnreachableSoftnetException',
    'is offline',
    'Done',
  ];
  expect(stdout).toMatch(new RegExp(story.join('[^]*')));
  expect([status, stderr]).toEqual([0, '']);
});
