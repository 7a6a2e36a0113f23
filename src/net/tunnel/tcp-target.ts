import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { RequestContext } from '../../index.js';
import type { Target } from './address.js';
import { madeRoomAfter } from './flow-budget.js';
import { resolveTarget } from './resolve.js';
import { LOCAL_SOCKET_OPTIONS, reset } from './splice.js';

const CONNECT_TIMEOUT_MS = 10_000;

type TargetFailure = 'Refused' | 'TimedOut' | 'Unreachable';

/** Makes a port's connections to its TCP target, each while its client still waits to be accepted. */
export class TcpTarget {
  readonly #target: Target;
  readonly #onError: (error: Error, context: RequestContext) => void;
  readonly #dialled = new Map<RequestContext, Socket>();

  constructor(target: Target, onError: (error: Error, context: RequestContext) => void) {
    this.#target = target;
    this.#onError = onError;
  }

  /** Resolves to why the target could not be reached. Otherwise its socket waits for `take`, or for the request's end. */
  async dial(context: RequestContext): Promise<TargetFailure | undefined> {
    const { signal } = context;
    try {
      const local = await dialAny(this.#target, signal);
      this.#dialled.set(context, local);
      const drop = (): void => void (this.#dialled.delete(context) && reset(local));
      if (signal.aborted) drop();
      else signal.addEventListener('abort', drop);
      return undefined;
    } catch (error) {
      if (!signal.aborted) this.#onError(error as Error, context);
      return failureOf(error as Error);
    }
  }

  /** The socket that `dial` has opened for this request. */
  take(context: RequestContext): Socket {
    const local = this.#dialled.get(context) as Socket;
    this.#dialled.delete(context);
    return local;
  }
}

/** Connects to the first of the target's addresses that answers, or rejects with the error of the first. */
async function dialAny(target: Target, signal: AbortSignal): Promise<Socket> {
  let firstError: unknown;
  // One after another: Node's own family selection gives up on an address that is slow for 250 ms.
  for (const address of await addressesOf(target)) {
    signal.throwIfAborted();
    try {
      return await dial(address, signal);
    } catch (error) {
      firstError ??= error;
    }
  }
  throw firstError;
}

/** What a client is told of an error. The target's address and the rest stay on the device. */
function failureOf({ code }: NodeJS.ErrnoException): TargetFailure {
  if (code === 'ETIMEDOUT') return 'TimedOut';
  // A Unix socket's file is gone while its server is away, and gives EAGAIN while its backlog is full.
  return ['ECONNREFUSED', 'ECONNRESET', 'ENOENT', 'EAGAIN'].includes(code ?? '') ? 'Refused' : 'Unreachable';
}

async function addressesOf(target: Target): Promise<Target[]> {
  if ('path' in target) return [target];
  return (await resolveTarget(target.host)).map((host) => ({ host, port: target.port }));
}

async function dial(address: Target, signal: AbortSignal): Promise<Socket> {
  const local = connect({ ...address, ...LOCAL_SOCKET_OPTIONS }).on('error', () => {});
  const giveUp = (): void =>
    void local.destroy(Object.assign(new Error('the target did not answer'), { code: 'ETIMEDOUT' }));
  const deadline = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
  signal.addEventListener('abort', giveUp);
  try {
    await once(local, 'connect');
    return local;
  } catch (error) {
    if (!signal.aborted && madeRoomAfter(error)) return dial(address, signal);
    throw error;
  } finally {
    clearTimeout(deadline);
    signal.removeEventListener('abort', giveUp);
  }
}
