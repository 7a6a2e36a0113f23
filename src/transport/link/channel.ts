import type { ConnectionMode } from '../../protocol/enums.js';
import { ConnectionResetSoftnetException } from '../../protocol/exceptions.js';
import type { PathKind } from '../../protocol/link-messages.js';
import type { SocketAddress } from '../paths/path.js';

/** The path that a connection uses, or used last. */
export interface PathView {
  readonly kind: PathKind;
  readonly mode: ConnectionMode;
  readonly remoteAddress: SocketAddress;
  readonly rttMs: number;
}

/** What a socket fails with when its connection is ended against its wishes. */
export function abortError(why: 'aborted' | 'revoked'): Error {
  return new ConnectionResetSoftnetException(
    why === 'revoked' ? 'access to this port was revoked' : 'the connection was aborted',
  );
}

/** What streams and flows have in common: one accepted connection on a link, before and after it has a socket. */
export abstract class Channel {
  readonly id: number;
  /** Set by the socket. */
  onModeChanged: ((mode: ConnectionMode) => void) | undefined;
  #watchers: (() => void)[] | undefined = [];

  constructor(id: number) {
    this.id = id;
  }

  /** Whether the link is done with it. */
  get isClosed(): boolean {
    return this.#watchers === undefined;
  }

  /** Whether it has failed, or has closed with nothing left to read. */
  abstract get isDead(): boolean;

  abstract get path(): PathView;

  /** Calls `watcher` when the link is done with it. */
  whenClosed(watcher: () => void): void {
    if (this.#watchers) this.#watchers.push(watcher);
    else watcher();
  }

  /** Ends it against the wishes of both sockets. If it has closed already, what it still holds is dropped. */
  abstract abort(why: 'aborted' | 'revoked'): void;

  /** The link has ended, or the request was refused. `orderly`: by the choice of an endpoint, not by a fault. */
  abstract lose(error: Error, orderly: boolean): void;

  protected markClosed(): void {
    const watchers = this.#watchers;
    this.#watchers = undefined;
    for (const watcher of watchers ?? []) watcher();
  }
}
