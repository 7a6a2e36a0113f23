import type { UserKind } from '../../protocol/access.js';
import type { ClientIdentity } from '../../protocol/route-messages.js';
import type { ClientState, ServiceInfo, UserInfo } from '../../protocol/site-messages.js';
import { type Contract, Structure } from '../../protocol/structure.js';
import type { AccountKind } from '../core/accounts.js';
import { MultiMap } from '../core/multi-map.js';
import { derivedId } from '../core/secrets.js';
import type { RowChanges, SiteDelta } from '../store/site-changes.js';
import type { AccountRow, UserRow } from '../store/tables.js';
import { rolesInForce } from './roles.js';
import { Scope } from './scope.js';

/** An account's last login. The store gives it when the site loads, and session reports from then on. */
export interface LastLogin {
  readonly serial: number;
  readonly instanceId: Uint8Array | undefined;
  readonly attempt: number;
  readonly publicKey: Uint8Array | undefined;
  readonly version?: string | undefined;
  readonly online: boolean;
}

/** A service or a stateful client. */
export interface AccountEntry {
  readonly key: string;
  readonly passwordHash: string;
  readonly enabled: boolean;
  readonly generation: number;
  login: LastLogin;
}

/** A service. */
export interface ServiceEntry extends AccountEntry {
  readonly hostname: string;
  readonly tags: readonly string[];
}

/** A stateful client. A guest has the user id 0. */
export interface ClientEntry extends AccountEntry {
  readonly userId: number;
}

/** A user. */
export interface UserEntry {
  readonly row: UserRow;
  /** Undefined admits every service. */
  readonly scope: Scope | undefined;
  /** It is enabled, and has not been found to have expired. */
  active: boolean;
}

/** What a delta did beyond changing its own rows. */
export interface Effects {
  /** The site's switches or its structure changed, which concerns every session. */
  readonly everyone: boolean;
  readonly reshaped: boolean;
  /** A user that was there before changed or went. */
  readonly usersAltered: boolean;
  /** The services that were there before, and have other tags now. */
  readonly retagged: readonly number[];
}

const GUEST: UserInfo = { id: 0, name: 'Guest', kind: 'Guest', roles: [] };
const STATELESS_GUEST: UserInfo = { ...GUEST, kind: 'StatelessGuest' };

/** A node's copy of a site's accounts, and the rules of access that follow from them. */
export class Mirror {
  revision = 0;
  removed = false;
  name = '';
  guestKey = '';
  guestGeneration = 0;
  enabled = false;
  structure: Structure | undefined;
  encodedStructure: Uint8Array | undefined;
  readonly #users = new Map<number, UserEntry>();
  readonly #services = new Map<number, ServiceEntry>();
  readonly #clients = new Map<number, ClientEntry>();
  readonly users: ReadonlyMap<number, UserEntry> = this.#users;
  readonly services: ReadonlyMap<number, ServiceEntry> = this.#services;
  readonly clients: ReadonlyMap<number, ClientEntry> = this.#clients;
  readonly #clientsByGeneration = new MultiMap<number, number>();
  #guestsAllowed = false;

  apply({ site, users, services, clients }: SiteDelta): Effects {
    const reshaped = site.structure !== null && !this.hasStructure(site.structure);
    const enabled = site.enabled === 1;
    const guestsAllowed = site.guests_allowed === 1;
    const rekeyed = site.guest_key !== this.guestKey;
    const everyone = reshaped || rekeyed || enabled !== this.enabled || guestsAllowed !== this.#guestsAllowed;
    const usersAltered = [...users.keys()].some((id) => this.users.has(id));
    const retagged = [...services].flatMap(([id, row]) => {
      const old = this.services.get(id);
      return row && old && row.tags !== JSON.stringify(old.tags) ? [id] : [];
    });
    if (reshaped && site.structure) {
      this.structure = Structure.decode(site.structure);
      this.encodedStructure = site.structure;
    }
    this.revision = site.revision;
    this.name = site.name;
    this.guestKey = site.guest_key;
    this.guestGeneration = site.guest_generation;
    this.enabled = enabled;
    this.#guestsAllowed = guestsAllowed;
    merge(this.#users, users, (row) => ({
      row,
      scope: row.scope === null ? undefined : new Scope(row.scope),
      active: row.enabled === 1 && !hasExpired(row),
    }));
    merge(this.#services, services, (row, old) => ({
      ...toEntry(row, old, row.version),
      hostname: row.hostname,
      tags: JSON.parse(row.tags),
    }));
    for (const [id, row] of clients) {
      const old = this.#clients.get(id);
      if (old) this.#clientsByGeneration.delete(old.generation, id);
      if (row) this.#clientsByGeneration.add(row.generation, id);
    }
    merge(this.#clients, clients, (row, old) => ({ ...toEntry(row, old, null), userId: row.user_id ?? 0 }));
    return { everyone, reshaped, usersAltered, retagged };
  }

  /** When the next user expires; Infinity if none does. */
  get nextExpiry(): number {
    let next = Infinity;
    for (const { row, active } of this.#users.values()) if (active) next = Math.min(next, row.expires_at ?? Infinity);
    return next;
  }

  /** Shuts out the users whose time has come, and returns their ids. */
  expire(): number[] {
    const due = [...this.#users.values()].filter(({ row, active }) => active && hasExpired(row));
    for (const user of due) user.active = false;
    return due.map(({ row }) => row.id);
  }

  /** The scope of a stateful client's user. Guests have none, and reach every service. */
  scopeOf(client: ClientEntry | undefined): Scope | undefined {
    if (!client?.userId) return undefined;
    const user = this.users.get(client.userId);
    return user ? user.scope : Scope.EMPTY;
  }

  account(kind: AccountKind, id: number): AccountEntry | undefined {
    return (kind === 'service' ? this.services : this.clients).get(id);
  }

  /**
   * The account behind a link's client; its own id, if it is no concurrent login of an account as that now stands.
   * This needs no session, since a direct link outlasts the client's connection and the broker itself.
   */
  accountIdOf({ id, generation, instanceId, publicKey }: ClientIdentity): number {
    if (this.clients.has(id)) return id;
    const gives = (accountId: number): boolean =>
      derivedId(instanceId, publicKey, this.clients.get(accountId)?.key) === id;
    return this.#clientsByGeneration.get(generation).find(gives) ?? id;
  }

  hasStructure(encoded: Uint8Array): boolean {
    return this.encodedStructure !== undefined && Buffer.compare(encoded, this.encodedStructure) === 0;
  }

  /** Whether a service may run with this structure: the site's own, or that less some events, as older firmware has. */
  accepts(encoded: Uint8Array): boolean {
    if (this.hasStructure(encoded)) return true;
    if (!this.structure) return false;
    const names = new Set(Structure.decode(encoded).events.map(({ name }) => name));
    const events = this.structure.events.filter(({ name }) => names.has(name));
    return Buffer.compare(encoded, Structure.encode({ ...this.structure, events })) === 0;
  }

  /** Whether the site follows another contract. One that has no structure yet follows none. */
  conflictsWith(contract: Contract | undefined): boolean {
    const own = this.structure?.contract;
    if (!own || !contract) return false;
    return own.serviceType !== contract.serviceType || own.contractAuthor !== contract.contractAuthor;
  }

  admitsGuests(kind: Exclude<UserKind, 'Member'>): boolean {
    const supported = kind === 'Guest' ? this.structure?.guestSupport : this.structure?.statelessGuestSupport;
    return this.#guestsAllowed && supported === true;
  }

  /** The status of a stateful client, or without one, of a stateless guest. */
  clientStatus(client: ClientEntry | undefined, contract: Contract | undefined): ClientState['status'] {
    if (!this.enabled) return 'SiteDisabled';
    if (client && !client.enabled) return 'Disabled';
    if (this.conflictsWith(contract)) return 'ServiceTypeConflict';
    const admitted = client?.userId
      ? this.users.get(client.userId)?.active
      : this.admitsGuests(client ? 'Guest' : 'StatelessGuest');
    return admitted ? 'Online' : 'AccessDenied';
  }

  /** The user of a stateful client, or without one, of a stateless guest. */
  userOf(client: ClientEntry | undefined): UserInfo {
    if (!client) return STATELESS_GUEST;
    const user = this.users.get(client.userId);
    return user ? this.#describe(user.row) : GUEST;
  }

  /** A user as services see it; undefined if it is gone, disabled or expired. */
  userInfo(id: number): UserInfo | undefined {
    const user = this.users.get(id);
    return user?.active ? this.#describe(user.row) : undefined;
  }

  /** A service as clients see it; undefined if it is gone. */
  serviceInfo(id: number): ServiceInfo | undefined {
    const service = this.services.get(id);
    if (!service) return undefined;
    const { version, publicKey, instanceId, online, attempt } = service.login;
    const { hostname, generation } = service;
    return { id, hostname, generation, version, publicKey, instanceId, session: online ? attempt : undefined };
  }

  #describe(user: UserRow): UserInfo {
    return { id: user.id, name: user.name, kind: 'Member', roles: rolesInForce(user, this.structure) };
  }
}

/** Whether a user's time is over. */
export function hasExpired({ expires_at }: UserRow): boolean {
  return expires_at !== null && expires_at <= Date.now();
}

function merge<Row, Entry>(
  entries: Map<number, Entry>,
  rows: RowChanges<Row>,
  convert: (row: Row, old: Entry | undefined) => Entry,
): void {
  for (const [id, row] of rows) {
    if (row) entries.set(id, convert(row, entries.get(id)));
    else entries.delete(id);
  }
}

function toEntry(row: AccountRow, old: AccountEntry | undefined, version: string | null): AccountEntry {
  const stored = (): LastLogin => ({
    serial: row.login_serial,
    instanceId: row.instance_id ? new Uint8Array(row.instance_id) : undefined,
    attempt: row.attempt,
    publicKey: row.public_key ? new Uint8Array(row.public_key) : undefined,
    version: version ?? undefined,
    online: false,
  });
  return {
    key: row.account_key,
    passwordHash: row.password_hash,
    enabled: row.enabled === 1,
    generation: row.generation,
    // The row may already show a login whose session has not joined; taking it would show the service as offline.
    login: old?.key === row.account_key ? old.login : stored(),
  };
}
