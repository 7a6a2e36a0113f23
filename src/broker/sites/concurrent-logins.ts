import { MultiMap } from '../core/multi-map.js';
import { isConcurrent, type Session } from './session.js';

/** The concurrent logins of a site on this node. Their ids are their own, so the mirror knows nothing of them. */
export class ConcurrentLogins {
  readonly #byAccount = new MultiMap<number, Session>();
  /** Those that this node has sent away as it shuts down, by id, until they arrive elsewhere. */
  readonly #handedOff = new Map<number, Session>();
  readonly #moved = new WeakSet<Session>();

  of(accountId: number): Session[] {
    return this.#byAccount.get(accountId);
  }

  add(session: Session): void {
    const { account } = session.identity;
    if (account && isConcurrent(session.identity)) this.#byAccount.add(account.id, session);
  }

  delete(session: Session): void {
    const { account } = session.identity;
    if (account) this.#byAccount.delete(account.id, session);
  }

  handOff(session: Session): void {
    if (isConcurrent(session.identity)) this.#handedOff.set(session.identity.id, session);
  }

  /** Another node has a login with this id. `local` is the session that has the id here, if one does. */
  heard({ id, serial }: { id: number; serial: number }, local: Session | undefined): void {
    const earlier = local ?? this.#handedOff.get(id);
    if (earlier && isConcurrent(earlier.identity) && earlier.identity.serial < serial) this.#moved.add(earlier);
  }

  /** Whether the endpoint of this session has since logged in on another node. */
  hasMoved(session: Session): boolean {
    return this.#moved.has(session);
  }
}
