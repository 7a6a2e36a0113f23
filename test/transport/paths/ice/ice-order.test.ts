import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../../../src/transport/clock.js';
import { CheckOrder } from '../../../../src/transport/paths/ice/ice-order.js';

/** An order in simulated time; `after` lets time pass and returns what was done since it was last called. */
function simulated(...own) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const done = [];
  const order = new CheckOrder(systemClock, {
    announce: ({ address }) => done.push(`announce ${address}`),
    check: ({ address }) => done.push(`check ${address}`),
  });
  for (const address of own) order.announce({ address });
  const after = (ms) => {
    vi.advanceTimersByTime(ms);
    return done.splice(0);
  };
  return { order, after };
}

test('the service checks private addresses first, and public ones only after the client has opened its NAT', () => {
  const { order, after } = simulated('10.0.0.2', 'fd00::2', '203.0.113.1');
  expect(after(200)).toEqual([]);
  order.answered();
  expect(after(0)).toEqual(['announce 10.0.0.2', 'announce fd00::2']);
  order.check({ address: '192.168.0.9' });
  order.check({ address: '203.0.113.9' });
  // Half the round trip of the offer, and a check for each address.
  expect(after(199)).toEqual([]);
  expect(after(1)).toEqual(['check 203.0.113.9', 'check 192.168.0.9']);
  expect(after(49)).toEqual([]);
  expect(after(1)).toEqual(['announce 203.0.113.1']);
  order.announce({ address: '203.0.113.2' });
  expect(after(5000)).toEqual(['announce 203.0.113.2']);
});

test('each family waits for a check of its own, but not for ever', () => {
  const { order, after } = simulated('203.0.113.1', '2001:db8::1');
  order.answered();
  order.check({ address: '2001:db8::9' });
  expect(after(400)).toEqual(['check 2001:db8::9', 'announce 2001:db8::1']);
  expect(after(200)).toEqual(['announce 203.0.113.1']);
});

test('a stopped order leaves no timer', () => {
  const { order } = simulated('203.0.113.1');
  order.answered();
  order.stop();
  order.answered();
  expect(vi.getTimerCount()).toBe(0);
});
