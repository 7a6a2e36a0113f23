import { once } from 'node:events';
import { expect, it, onTestFinished, vi } from 'vitest';
import { probeStun } from '../../../src/endpoint/diagnostics/stun-probe.js';
import { answerBinding } from '../../../src/protocol/stun.js';
import { udpSocket } from '../../support/local-sockets.js';

/** Starts a probe in simulated time, and waits for its first request. */
async function startProbe() {
  const server = await udpSocket();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'], now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const probe = probeStun('127.0.0.1', [server.address().port]);
  const [request, source] = await once(server, 'message');
  return { server, probe, request, source };
}

it('repeats the same request after 500 ms and after twice that, then gives up', async () => {
  const { server, probe, request } = await startProbe();
  for (const at of [500, 1500]) {
    vi.advanceTimersToNextTimer();
    expect([Date.now(), (await once(server, 'message'))[0]]).toEqual([at, request]);
  }
  vi.advanceTimersToNextTimer();
  expect([(await probe).answers, Date.now()]).toEqual([[], 2500]);
});

it.each([
  [499, expect.any(Number)],
  [500, undefined],
])('times an answer only if it precedes the first retry: %i ms', async (ms, rttMs) => {
  const { server, probe, request, source } = await startProbe();
  vi.advanceTimersByTime(ms);
  server.send(answerBinding(request, source), source.port, source.address);
  const mapped = { address: '127.0.0.1', port: source.port };
  expect((await probe).answers).toEqual([{ serverPort: server.address().port, mapped, rttMs }]);
  expect(vi.getTimerCount()).toBe(0);
});
