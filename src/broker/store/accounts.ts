import { sql } from 'kysely';
import type { AccountKind } from '../core/accounts.js';
import { ACCOUNT_TABLE, type Db } from './tables.js';
import { addTraffic } from './traffic.js';

/** What a login needs to know before it loads the account's site. */
export interface Credentials {
  readonly siteId: string;
  readonly siteRevision: number;
  readonly multiService: boolean;
  /** It was a single-service site once, and the URIs of that time still hold. */
  readonly grown: boolean;
  /** Absent for a site's guest key. */
  readonly account?: { readonly id: number; readonly passwordHash: string; readonly serial: number };
}

/** Looks up the account of a service or a stateful client. */
export async function findAccount(db: Db, kind: AccountKind, key: string): Promise<Credentials | undefined> {
  const account = db
    .selectFrom(ACCOUNT_TABLE[kind])
    .select(['site_id', 'id', 'password_hash', 'login_serial'])
    .where('account_key', '=', key);
  const row = await db
    .selectFrom(account.as('account'))
    .innerJoin('sites', 'sites.id', 'account.site_id')
    .selectAll('account')
    .select(['sites.revision', 'sites.multi_service', 'sites.first_service'])
    .executeTakeFirst();
  if (!row) return undefined;
  return {
    siteId: row.site_id,
    siteRevision: row.revision,
    multiService: row.multi_service === 1,
    grown: row.first_service !== null,
    account: { id: row.id, passwordHash: row.password_hash, serial: row.login_serial },
  };
}

/** Looks up the site that a stateless guest names. */
export async function findGuestKey(db: Db, key: string): Promise<Credentials | undefined> {
  const row = await db
    .selectFrom('sites')
    .select(['id', 'revision', 'multi_service', 'first_service'])
    .where('guest_key', '=', key)
    .executeTakeFirst();
  if (!row) return undefined;
  const grown = row.first_service !== null;
  return { siteId: row.id, siteRevision: row.revision, multiService: row.multi_service === 1, grown };
}

/** What is kept of a login. */
export interface LoginRecord {
  readonly kind: AccountKind;
  readonly key: string;
  readonly passwordHash: string;
  readonly instanceId: Uint8Array;
  readonly attempt: number;
  readonly publicKey: Uint8Array;
  /** The least serial that it may get. */
  readonly minSerial: number;
  /** For a login that yields: the account's serial when it was found free. Any login since then wins. */
  readonly after: number | undefined;
  readonly details: { address: string } & (
    | { version: string | null; platform: string | null; structure: Uint8Array }
    | { description: string | null }
  );
}

/** Returns the login's serial; or undefined if its instance has made a later attempt, or the account has changed. */
export async function recordLogin(db: Db, login: LoginRecord): Promise<number | undefined> {
  const { instanceId, attempt, minSerial } = login;
  const updated = await db
    .updateTable(ACCOUNT_TABLE[login.kind])
    .set({
      ...login.details,
      login_serial: sql<number>`case when login_serial < ${minSerial} then ${minSerial} else login_serial + 1 end`,
      instance_id: instanceId,
      attempt,
      public_key: login.publicKey,
      last_seen_at: Date.now(),
    })
    .where('account_key', '=', login.key)
    .where('login_serial', '<=', login.after ?? Number.MAX_SAFE_INTEGER)
    .where('password_hash', '=', login.passwordHash)
    .where((row) =>
      row.or([row('instance_id', 'is', null), row('instance_id', '<>', instanceId), row('attempt', '<', attempt)]),
    )
    .returning('login_serial')
    .executeTakeFirst();
  return updated?.login_serial;
}

/** Marks a client as seen. A concurrent login describes only an account that has never had an ordinary one. */
export async function recordConcurrentLogin(
  db: Db,
  key: string,
  login: { publicKey: Uint8Array; address: string; description: string | null },
): Promise<void> {
  const client = db.updateTable('clients').where('account_key', '=', key);
  await client.set({ last_seen_at: Date.now(), address: login.address }).execute();
  await client
    .set({ public_key: login.publicKey, description: login.description })
    .where('login_serial', '=', 0)
    .execute();
}

/** Whose traffic is counted: an account, by its key; or all the stateless guests of a site, by its id. */
export interface UsageOwner {
  readonly kind: AccountKind | 'guests';
  readonly key: string;
}

/** Adds to the relayed bytes of an owner that was connected just now. */
export async function recordUsage(db: Db, { kind, key }: UsageOwner, bytes: number): Promise<void> {
  if (kind === 'guests') {
    await db
      .updateTable('sites')
      .set((row) => ({ guest_relayed_bytes: row('guest_relayed_bytes', '+', bytes) }))
      .where('id', '=', key)
      .execute();
    return;
  }
  const now = Date.now();
  const account = db.updateTable(ACCOUNT_TABLE[kind]).where('account_key', '=', key);
  // This locks the row, so no other node adds to its traffic in between.
  const before = await account
    .set((row) => ({ relayed_bytes: row('relayed_bytes', '+', bytes), last_seen_at: now }))
    .returning(['traffic', 'traffic_hour'])
    .executeTakeFirst();
  if (before && bytes > 0) await account.set(addTraffic(before, now, bytes)).execute();
}
