import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readCandidate, readDescription } from '../../../../src/transport/paths/ice/ice-sdp.js';

const GOOD = 'a=candidate:2 1 UDP 1678769919 203.0.113.7 4000 typ srflx raddr 0.0.0.0 rport 0';
const NEEDED = ['a=ice-ufrag:abcd', `a=ice-pwd:${'p'.repeat(22)}`, `a=fingerprint:sha-256 ${'AB:'.repeat(31)}AB`];

test('a candidate is written anew, without its extras', () => {
  expect(readCandidate(`${GOOD.replace('203.', '::ffff:203.')}\r\na=more`, false)).toEqual({
    address: '203.0.113.7',
    port: 4000,
    line: 'candidate:2 1 UDP 1678769919 203.0.113.7 4000 typ srflx',
  });
  expect(readCandidate(GOOD, true)).toBeUndefined();
});

test.each([
  ...['example.com', 'a.local', '169.254.0.1', 'fe80::1', '224.0.0.1', '0.0.0.0', '::', '127.0.0.1'].map((address) => [
    '203.0.113.7',
    address,
  ]),
  ['4000', '0'],
  ['4000', '65536'],
  ['UDP', 'TCP'],
  ['1678769919', '4294967296'],
  ['srflx', 'other'],
])('a candidate with %s changed to %s is ignored', (from, to) => {
  expect(readCandidate(GOOD.replace(from, to), false)).toBeUndefined();
});

test('nothing of a description reaches the library but its credentials and fingerprint', () => {
  const { sdp } = readDescription(NEEDED.join('\n'), 'active');
  const noise = fc.oneof(fc.string(), fc.constantFrom(GOOD, 'm=video 9 RTP/AVP 0', 'a=setup:passive', 'a=ice-lite'));
  fc.assert(
    fc.property(fc.array(noise), fc.array(noise), (before, after) => {
      const lines = [...before, ...NEEDED, ...after];
      const candidates = lines.filter((line) => line === GOOD);
      expect(readDescription(lines.join('\r\n'), 'active')).toEqual({ sdp, candidates });
    }),
  );
});

test.each(NEEDED)('a description is refused when %s is missing or malformed', (needed) => {
  for (const other of ['', `${needed} x`, `${needed}\rx`, needed.slice(0, -1)]) {
    expect(readDescription(NEEDED.join('\r\n').replace(needed, other), 'active')).toBeUndefined();
  }
});
