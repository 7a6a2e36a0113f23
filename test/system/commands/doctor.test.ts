import { expect, test } from 'vitest';
import { startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { doctor } from '../../support/doctor.js';

const works = { result: 'ok', state: 'works', rttMs: expect.any(Number) };
const like = (pattern) => expect.stringMatching(pattern);

test('finds every path on a healthy site', async () => {
  const { serviceUri, clientUri } = await startSite({ multiService: true });
  await startReady(['expose', serviceUri, '--tcp', '7']);
  expect(await doctor([clientUri])).toMatchObject({
    status: 0,
    udp: { result: 'ok', answered: [expect.any(Number), expect.any(Number)] },
    nat: { kind: 'unknown', evidence: 'loopback' },
    'path-tcp': works,
    'path-udp': works,
    'path-ice': works,
    'path-proxy': works,
    verdict: { result: 'ok', path: 'tcp' },
  });
  expect((await doctor([clientUri, '--trust', 'A'.repeat(43)])).last).toMatchObject({
    check: 'link',
    advice: like(/--trust/),
  });
});
