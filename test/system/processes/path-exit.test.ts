import { fork } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';

function run(...args) {
  const child = fork(new URL('exit-child.js', import.meta.url), args, {
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    serialization: 'advanced',
    execArgv: [],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}

/** A close that blocked the event loop would hold the exit back too. */
async function expectExit(child) {
  const exit = once(child, 'exit');
  const [output] = await Promise.race([once(child.stdout, 'data'), once(child.stdout, 'end')]);
  const closedAt = performance.now();
  expect(String(output)).toBe('closed\n');
  expect(await exit).toEqual([0, null]);
  expect(performance.now() - closedAt).toBeLessThan(2000);
}

describe.each(['tcp', 'ice'])('with %s paths, a process exits by itself within 2 s', (kind) => {
  test('of closing at any point in a negotiation', () => expectExit(run(kind, 'negotiating')));
  test('of closing both ends in mid-transfer', () => expectExit(run(kind, 'both ends')));
  test('of closing one end in mid-transfer', () => expectExit(run(kind, 'one end')));

  test.skipIf(process.platform === 'win32')('of closing a path whose peer has frozen', async () => {
    const ends = [run(kind, 'apart', 'client'), run(kind, 'apart', 'service')];
    let up = 0;
    for (const [index, end] of ends.entries()) {
      end.on('message', (message) => (message === 'up' ? up++ : ends[1 - index].send(message)));
    }
    await expect.poll(() => up).toBe(2);
    ends[1].kill('SIGSTOP');
    ends[0].send('close');
    await expectExit(ends[0]);
  });
});

test('a worker thread gets no ice transport', () => expectExit(run('ice', 'worker')));
