import { expect, test } from 'vitest';
import { classifyNat } from '../../../src/endpoint/diagnostics/nat.js';

const OWN = '10.0.0.2';
const PUBLIC = '203.0.113.9';

/** A socket on port 5000, as each of the server's ports saw it. */
const probe = (...seen) => ({
  localPort: 5000,
  answers: seen.map(([address, port], index) => ({ serverPort: index, mapped: { address, port } })),
});
const ports = (...numbers) => probe(...numbers.map((port) => [PUBLIC, port]));

test.each([
  ['udp-blocked', 'no-answer', [ports(), ports()]],
  ['none', 'own-address', [probe([OWN, 5000])]],
  ['endpoint-independent', 'two-ports', [ports(6000, 6000), ports(6001), ports()]],
  ['endpoint-dependent', 'two-ports', [ports(5000, 5000), ports(5000, 6000)]],
  ['endpoint-dependent', 'two-ports', [probe([PUBLIC, 5000], ['203.0.113.10', 5000])]],
  ['endpoint-independent', 'ports-kept', [ports(5000), ports(5000)]],
  ['unknown', 'one-port', [ports(5000), ports(6000)]],
  ['unknown', 'source-rewritten', [probe(['172.17.0.1', 6000], ['172.17.0.1', 6001])]],
])('the verdict is %s on the evidence %s', (kind, evidence, probes) => {
  expect(classifyNat(probes, '203.0.113.1', [OWN])).toMatchObject({ kind, evidence });
});
