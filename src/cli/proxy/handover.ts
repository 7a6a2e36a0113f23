// The two ways in which the proxy's own part in a connection ends.
import type { Socket } from 'node:net';
import { splice } from '../../net/tunnel/splice.js';
import type { Destination, Dial, Failure } from './destination.js';

/** How long a client has to read its refusal and leave. */
const LINGER_MS = 2000;

/** What a protocol says once the tunnel is open, to either side, or when it cannot be opened. */
export interface Words {
  readonly toClient?: Buffer | string;
  readonly toService?: Buffer;
  failed(failure: Failure): Buffer | string;
}

/** Joins a client to its destination, or tells it why not. */
export function handOver(local: Socket, to: Destination, dial: Dial, words: Words): void {
  const gone = new AbortController();
  const abandon = (): void => gone.abort();
  local.once('close', abandon);
  dial(to, gone.signal).then(
    (tunnel) => {
      if (words.toClient) local.write(words.toClient);
      if (words.toService) tunnel.write(words.toService);
      splice(local.off('close', abandon), tunnel);
    },
    (failure: Failure) => refuse(local, words.failed(failure)),
  );
}

/** Says the last words and closes. It reads on meanwhile, since unread data would turn the end into a reset. */
export function refuse(local: Socket, lastWords: Buffer | string): void {
  if (local.destroyed) return;
  const deadline = setTimeout(() => local.destroy(), LINGER_MS);
  local.once('close', () => clearTimeout(deadline));
  local.resume().end(lastWords);
}
