import type { TargetFailure } from '../protocol/link-messages.js';
import type { Clock } from '../transport/clock.js';
import type { Channel } from '../transport/link/channel.js';
import type { RequestContext } from './request-context.js';

/** Less than a client's default wait, so that it learns the reason. */
const DEADLINE_MS = 25_000;

/**
 * Reaches what stands behind a port while the client still waits, and resolves to why it could not. If the accept
 * handler does not follow, `context.signal` fires, and the hook must let go of what it has opened.
 */
export type BeforeAccept = (context: RequestContext) => Promise<TargetFailure | undefined>;

/** Runs a hook that never rejects. Calls `done` with what it found or when time is up, unless the channel closes first. */
export function runBeforeAccept(
  hook: BeforeAccept,
  { context, channel }: { context: RequestContext; channel: Channel },
  clock: Clock,
  done: (failure: TargetFailure | undefined) => void,
): void {
  let waiting = true;
  const stop = (): void => {
    waiting = false;
    deadline.cancel();
  };
  const settle = (failure: TargetFailure | undefined): void => {
    if (!waiting) return;
    stop();
    done(failure);
  };
  const deadline = clock.after(DEADLINE_MS, () => settle('TimedOut'));
  channel.whenClosed(stop);
  // By the link's clock, so that what `done` throws ends only its link.
  void hook(context).then((failure) => clock.soon(() => settle(failure)));
}
