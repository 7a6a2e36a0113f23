import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';

const CHANNEL = 'net.client.socket';

/**
 * Runs a library's `dial`, and destroys the sockets that it opened in vain: all if it fails or `signal` aborts, and
 * otherwise all but the last. The NATS client forgets the socket of an attempt that times out, and offers no way to
 * reach it, so a silent server would keep the process alive and collect a descriptor with each attempt.
 */
export async function withOwnSockets<T>(dial: () => Promise<T>, signal: AbortSignal): Promise<T> {
  signal.throwIfAborted();
  const inside = new AsyncLocalStorage<true>();
  let latest: Socket | undefined;
  const abandon = (): void => void latest?.destroy();
  const adopt = (message: unknown): void => {
    if (!inside.getStore()) return;
    abandon();
    latest = (message as { socket: Socket }).socket;
    // The socket is announced before it connects, and connecting would revive it.
    if (signal.aborted) process.nextTick(abandon);
  };
  subscribe(CHANNEL, adopt);
  signal.addEventListener('abort', abandon);
  try {
    return await inside.run(true, dial);
  } catch (error) {
    abandon();
    throw error;
  } finally {
    signal.removeEventListener('abort', abandon);
    unsubscribe(CHANNEL, adopt);
    // While one is enabled, every promise of the process is slower.
    inside.disable();
  }
}
