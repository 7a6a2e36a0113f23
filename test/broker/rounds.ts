import { setTimeout as sleep } from 'node:timers/promises';
import { vi } from 'vitest';
import { Committer } from '../../src/broker/events/committer.js';

/**
 * Takes the open nodes through rounds of their periodic work, with `setInterval` faked. A node skips a round while it
 * is busy with the one before, so time moves on only once all have ended theirs.
 */
export async function rounds(count: number, nodes = 2) {
  const lastStep = vi.spyOn(Committer.prototype, 'sweep');
  const ended = () => lastStep.mock.settledResults.filter(({ type }) => type === 'fulfilled').length;
  try {
    for (let done = 1; done <= count; done++) {
      await vi.advanceTimersByTimeAsync(5000);
      do await sleep(5);
      while (ended() < nodes * done);
    }
  } finally {
    lastStep.mockRestore();
  }
}
