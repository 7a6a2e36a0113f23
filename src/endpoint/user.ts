import type { UserKind } from '../protocol/access.js';
import type { UserInfo } from '../protocol/site-messages.js';

/** A user of a site, or its guest. The object stays the same and follows the administrator's changes. */
export class MembershipUser {
  #info: UserInfo;
  #removed = false;

  /** @internal */
  constructor(info: UserInfo) {
    this.#info = info;
  }

  /** 0 for guests. */
  getId(): number {
    return this.#info.id;
  }

  getName(): string {
    return this.#info.name;
  }

  getRoles(): string[] {
    return [...this.#info.roles];
  }

  isInRole(role: string): boolean {
    return this.#info.roles.includes(role);
  }

  /** True for stateless guests too. */
  isGuest(): boolean {
    return this.#info.kind !== 'Member';
  }

  isStatelessGuest(): boolean {
    return this.#info.kind === 'StatelessGuest';
  }

  /** Whether the user has been removed or disabled. */
  isRemoved(): boolean {
    return this.#removed;
  }

  /** @internal */
  get standing(): { readonly kind: UserKind; readonly roles: readonly string[] } {
    return this.#info;
  }

  /** @internal Returns whether anything changed. */
  update(info: UserInfo): boolean {
    const changed = JSON.stringify(info) !== JSON.stringify(this.#info);
    this.#info = info;
    return changed;
  }

  /** @internal */
  markRemoved(): void {
    this.#removed = true;
  }
}
