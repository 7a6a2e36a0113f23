import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { runBeforeAccept } from '../../src/service/before-accept.js';
import { startTestNetwork } from '../../src/testing/index.js';
import { systemClock } from '../../src/transport/clock.js';
import { next, plainStructure } from '../support/site.js';

let network;
let nextPort = 1;
beforeAll(async () => {
  network = await startTestNetwork({ structure: plainStructure().setRoles(['Operator']), client: { path: 'proxy' } });
});
afterAll(() => network.close());

/** A request of `client` that waits in the hook of a new port, until `release` is called. */
async function waiting(client, options = {}, signal = undefined) {
  const port = nextPort++;
  const handler = vi.fn();
  let outcome;
  const held = await new Promise((entered) => {
    const hook = (context) => new Promise((release, fail) => entered({ context, release, fail }));
    network.service.tcpListenAfter(hook, port, options, handler);
    outcome = client.tcpConnect(port, { signal }).catch(({ code }) => code);
  });
  return { ...held, handler, outcome };
}

test('a client that gives up ends the wait, and no handler runs', async () => {
  const controller = new AbortController();
  const { context, release, handler, outcome } = await waiting(network.client, {}, controller.signal);
  controller.abort();
  await expect.poll(() => context.signal.aborted).toBe(true);
  release();
  await network.client.ping();
  expect([await outcome, handler.mock.calls]).toEqual(['RequestCancelled', []]);
});

test('a user who loses the role during the wait is refused', async () => {
  await network.admin.addUser(network.site, 'contractor', { roles: ['Operator'] });
  const client = await network.addClient({ user: 'contractor', path: 'proxy' });
  const { context, release, handler, outcome } = await waiting(client, { access: ['Operator'] });
  await network.admin.updateUser(network.site, 'contractor', { roles: [] });
  await expect.poll(() => context.user.isInRole('Operator')).toBe(false);
  release();
  expect([await outcome, context.signal.aborted, handler.mock.calls]).toEqual(['AccessDenied', true, []]);
});

test('a hook that throws refuses its connection, and is reported', async () => {
  const { fail, outcome } = await waiting(network.client);
  const reported = next(network.service, 'handlerError');
  fail(new Error('broken'));
  expect([await outcome, (await reported).message]).toEqual(['PortUnreachable', 'broken']);
});

test("a hook that never ends is given up before the client's 30 s are over", () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  const done = vi.fn();
  runBeforeAccept(() => new Promise(() => {}), { context: {}, channel: { whenClosed() {} } }, systemClock, done);
  vi.advanceTimersByTime(29_000);
  vi.useRealTimers();
  expect(done.mock.calls).toEqual([['TimedOut']]);
});
