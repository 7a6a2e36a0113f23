import { ListMirror } from '../endpoint/list-mirror.js';
import { MembershipUser } from '../endpoint/user.js';
import type { ClientIdentity } from '../protocol/route-messages.js';
import type { UserInfo, UserList } from '../protocol/site-messages.js';

/** The events about a site's users. */
export interface MembershipEvents {
  userIncluded: [user: MembershipUser];
  /** The user's name or roles have changed. */
  userUpdated: [user: MembershipUser];
  /** The user was removed or disabled. */
  userRemoved: [user: MembershipUser];
  guestAccessChanged: [allowed: boolean];
}

/** What a membership reports. */
export interface MembershipHost {
  /** These users may have lost access to something. Called before the events that tell of it. */
  enforce(users: ReadonlySet<MembershipUser>): void;
  announce(name: keyof MembershipEvents, value: MembershipUser | boolean): void;
}

/** The users of a service's site, as the broker reports them. */
export class Membership {
  readonly #host: MembershipHost;
  readonly #mirror = new ListMirror<UserInfo>();
  readonly #users = new Map<number, MembershipUser>();
  readonly #guest = new MembershipUser({ id: 0, name: 'Guest', kind: 'Guest', roles: [] });
  readonly #statelessGuest = new MembershipUser({ id: 0, name: 'Guest', kind: 'StatelessGuest', roles: [] });
  #guestsAllowed = false;

  constructor(host: MembershipHost) {
    this.#host = host;
  }

  get all(): MembershipUser[] {
    return [...this.#users.values()];
  }

  get guestsAllowed(): boolean {
    return this.#guestsAllowed;
  }

  find(idOrName: number | string): MembershipUser | undefined {
    if (typeof idOrName === 'number') return this.#users.get(idOrName);
    if (typeof idOrName !== 'string') throw new TypeError('a user is found by its id or its name');
    return this.all.find((user) => user.getName() === idOrName);
  }

  /** The user behind a client, if the site admits that user now. */
  userOf({ kind, userId }: ClientIdentity): MembershipUser | undefined {
    if (kind === 'Member') return this.#users.get(userId);
    if (!this.#guestsAllowed) return undefined;
    return kind === 'Guest' ? this.#guest : this.#statelessGuest;
  }

  setGuestsAllowed(allowed: boolean): void {
    if (allowed === this.#guestsAllowed) return;
    this.#guestsAllowed = allowed;
    this.#host.enforce(new Set([this.#guest, this.#statelessGuest]));
    this.#host.announce('guestAccessChanged', allowed);
  }

  receive(list: UserList): void {
    const { entries, removedIds } = this.#mirror.changes(list, this.#users);
    const changes = new Map<MembershipUser, keyof MembershipEvents>();
    for (const id of removedIds) {
      const user = this.#users.get(id);
      if (!user) continue;
      this.#users.delete(id);
      user.markRemoved();
      changes.set(user, 'userRemoved');
    }
    for (const info of entries) {
      const known = this.#users.get(info.id);
      const user = known ?? new MembershipUser(info);
      this.#users.set(info.id, user);
      if (!known || known.update(info)) changes.set(user, known ? 'userUpdated' : 'userIncluded');
    }
    if (changes.size > 0) this.#host.enforce(new Set(changes.keys()));
    for (const [user, name] of changes) this.#host.announce(name, user);
  }

  /** The broker connection has ended, perhaps in the middle of a list. */
  interrupt(): void {
    this.#mirror.interrupt();
  }
}
