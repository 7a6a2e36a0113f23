import { expect, test } from 'vitest';
import { verdict } from '../../../src/cli/doctor/path-findings.js';

/** Each path's round trip if it works, or else its state. */
function judge(paths, { answered = [7443], nat = { kind: 'endpoint-independent', evidence: 'two-ports' } } = {}) {
  const outcomes = Object.entries({ tcp: 'failed', udp: 'failed', ice: 'failed', proxy: 80, ...paths }).map(
    ([path, state]) => (typeof state === 'number' ? { path, state: 'works', rttMs: state } : { path, state }),
  );
  return verdict(outcomes, { udp: { ports: [7443], answered, nat }, hasBinary: true });
}

test.each([
  ['tcp', { tcp: 1, udp: 1, ice: 1 }],
  ['udp', { tcp: 40, udp: 40, ice: 40 }],
  ['tcp', { tcp: 40, ice: 40 }],
  ['ice', { udp: 'refused', ice: 40 }],
])('names %s as the path that streams take, of %o', (path, paths) => {
  expect(judge(paths)).toMatchObject({ result: 'ok', path });
});

test.each([
  [/without --path proxy/, { tcp: 'refused', udp: 'refused', ice: 'skipped' }, {}],
  [/unblock UDP/, {}, { answered: [] }],
  [/upgrade softnet on the device/, { udp: 'refused' }, {}],
  [/this network's NAT/, {}, { nat: { kind: 'endpoint-dependent', evidence: 'two-ports' } }],
  [/looks fine.*device's network/, { ice: 'skipped' }, {}],
])('advises %s when only the proxy works', (advice, paths, network) => {
  expect(judge(paths, network)).toMatchObject({ result: 'warn', path: 'proxy', advice: expect.stringMatching(advice) });
});
