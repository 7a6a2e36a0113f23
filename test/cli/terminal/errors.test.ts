import { expect, test } from 'vitest';
import { explain, failure, splitRemedy } from '../../../src/cli/terminal/errors.js';
import { NetworkErrorSoftnetException } from '../../../src/index.js';

/** As Node 26 words it. */
const UNTRUSTED = Object.assign(
  new Error('self-signed certificate; if the root CA is installed locally, try running Node.js with --use-system-ca'),
  { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' },
);
const unreachable = (cause) => new NetworkErrorSoftnetException(`cannot reach the broker: ${cause.message}`, { cause });

test("Node's advice gives way to ours, however deeply it is quoted", () => {
  const ours = /cannot reach the broker: self-signed certificate \(NetworkError\); check that .* pin$/;
  expect(explain(unreachable(UNTRUSTED))).toMatch(ours);
  expect(explain(failure('gave up', unreachable(UNTRUSTED)))).toMatch(ours);
  expect(splitRemedy(UNTRUSTED.message, UNTRUSTED.code)).toEqual({ problem: 'self-signed certificate' });
});

test("a message's own remedy stays, and so does Node's where we have none", () => {
  expect(explain(unreachable(new Error('no proxy; correct it')))).toMatch(/no proxy \(NetworkError\); correct it$/);
  expect(explain(UNTRUSTED)).toBe(UNTRUSTED.message);
});
