import type { Selectable } from 'kysely';
import { inChunks } from '../../protocol/chunks.js';
import type { AccountStatus } from '../core/accounts.js';
import { MultiMap } from '../core/multi-map.js';
import { closeLinksOf } from './links.js';
import { type OutageStep, recordOutages } from './outages.js';
import { type Db, flag, type PresenceRow, type Tables } from './tables.js';
import { announce } from './webhook-queue.js';

/** How many changes the log keeps, which is how far a reader of it may fall behind. */
export const PRESENCE_LOG_LENGTH = 50_000;
const ROWS_PER_QUERY = 200;

/**
 * Where one login stood at some moment. The status `Offline` says that it has ended. A concurrent login has a row of its
 * own, with its account's `id` but an `account_key` that is no account's.
 */
export type PresenceNote = Omit<PresenceRow, 'node_id'>;

/** An entry of the log. */
export type PresenceEntry = Selectable<Tables['presence_log']>;

/** Runs `work` as the only writer of presence on any node, and logs the notes that it returns at dense positions. */
function asWriter(database: Db, work: (db: Db) => Promise<PresenceNote[]>, contested = false): Promise<void> {
  return database.transaction().execute(async (db) => {
    let { position } = await db
      .updateTable('presence_head')
      .set((row) => ({ position: row.ref('position') }))
      .returning('position')
      .executeTakeFirstOrThrow();
    const changes = await work(db);
    if (changes.length === 0) return;
    for (const some of inChunks(changes, ROWS_PER_QUERY)) {
      const entries = some.map(({ site_id, site_name, kind, id, name, status, at }) => {
        return { position: ++position, site_id, site_name, kind, id, name, status, at, contested: flag(contested) };
      });
      await db.insertInto('presence_log').values(entries).execute();
    }
    await db.updateTable('presence_head').set({ position }).execute();
    await db
      .deleteFrom('presence_log')
      .where('position', '<=', position - PRESENCE_LOG_LENGTH)
      .execute();
  });
}

/** Says that a node is alive. `beat` is its time, and must differ from the one before. */
export async function recordBeat(db: Db, id: string, beat: number): Promise<void> {
  await db
    .insertInto('nodes')
    .values({ id, beat })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ beat }))
    .execute();
}

/** Stores a node's notes, in order. One about a login that a later one has replaced changes nothing. */
export function recordPresence(
  database: Db,
  node: Tables['nodes'],
  notes: readonly PresenceNote[],
  stopping = false,
): Promise<void> {
  return asWriter(database, async (db) => {
    // The others may have given this node up, and no row may be left without a node to answer for it.
    await recordBeat(db, node.id, node.beat);
    const changes = await applyNotes(db, node.id, notes);
    await recordOutages(db, outageSteps(changes, stopping));
    return changes;
  });
}

function outageSteps(changes: readonly PresenceNote[], nodeStops: boolean): OutageStep[] {
  return changes
    .filter(({ kind }) => kind === 'service')
    .map(({ account_key: key, status, at }) => ({
      key,
      to: nodeStops && status === 'Offline' ? 'BrokerStopped' : status,
      at,
    }));
}

/** Returns the notes that changed their account's status, each with the status that all its logins then gave it. */
async function applyNotes(db: Db, nodeId: string, notes: readonly PresenceNote[]): Promise<PresenceNote[]> {
  const changes: PresenceNote[] = [];
  for (const some of inChunks(notes, ROWS_PER_QUERY)) {
    const keys = some.map((note) => note.account_key);
    const clientIds = some.filter(({ kind }) => kind === 'client').map(({ id }) => id);
    const stored = await db.deleteFrom('presence').where('account_key', 'in', keys).returningAll().execute();
    const others = await loginsOfClients(db, clientIds);
    const rows = new Map(stored.map((row) => [row.account_key, row]));
    const statusOf = ({ kind, id, account_key }: PresenceNote): AccountStatus => {
      if (kind === 'service') return rows.get(account_key)?.status ?? 'Offline';
      const noted = [...rows.values()].filter((row) => row.kind === kind && row.id === id);
      return statusOfLogins([...noted, ...others.get(id)]);
    };
    for (const note of some) {
      if ((rows.get(note.account_key)?.serial ?? 0) > note.serial) continue;
      const before = statusOf(note);
      rows.set(note.account_key, { ...note, node_id: nodeId });
      const status = statusOf(note);
      if (status !== before) changes.push({ ...note, status });
    }
    const connected = [...rows.values()].filter(({ status }) => status !== 'Offline');
    if (connected.length > 0) await db.insertInto('presence').values(connected).execute();
  }
  return changes;
}

/** The logins that these clients have on all nodes, by client. */
export async function loginsOfClients(db: Db, ids: readonly number[]): Promise<MultiMap<number, PresenceRow>> {
  const logins = new MultiMap<number, PresenceRow>();
  const ofClients = db.selectFrom('presence').selectAll().where('kind', '=', 'client');
  for (const some of inChunks(ids, ROWS_PER_QUERY)) {
    for (const row of await ofClients.where('id', 'in', some).execute()) logins.add(row.id, row);
  }
  return logins;
}

/** A client is Online if any of its logins is, and Offline only if all are. */
export function statusOfLogins(logins: readonly PresenceRow[]): AccountStatus {
  const statuses = logins.map(({ status }) => status);
  if (statuses.includes('Online')) return 'Online';
  return statuses.filter((status) => status !== 'Offline').sort()[0] ?? 'Offline';
}

/** Logs that the service of this note has become contested, with the status that it has now. */
export function logContest(database: Db, note: PresenceNote): Promise<void> {
  const current = async (db: Db): Promise<PresenceNote[]> => {
    await announce(db, 'service.contested', note.account_key);
    const row = db.selectFrom('presence').select('status').where('account_key', '=', note.account_key);
    return [{ ...note, status: (await row.executeTakeFirst())?.status ?? 'Offline' }];
  };
  return asWriter(database, current, true);
}

/** Takes a node's accounts offline, as last seen at its last beat. Does nothing if it has beaten again since. */
export function retireNode(database: Db, { id, beat }: Tables['nodes']): Promise<void> {
  return asWriter(database, async (db) => {
    const gone = await db.deleteFrom('nodes').where('id', '=', id).where('beat', '=', beat).returning('id').execute();
    if (gone.length === 0) return [];
    const own = db.selectFrom('presence').where('node_id', '=', id);
    await db
      .updateTable('services')
      .set({ last_seen_at: beat })
      .where('account_key', 'in', own.select('account_key'))
      .where('last_seen_at', '<', beat)
      .execute();
    await db
      .updateTable('clients')
      .set({ last_seen_at: beat })
      .where('id', 'in', own.select('presence.id').where('kind', '=', 'client'))
      .where('last_seen_at', '<', beat)
      .execute();
    const rows = await own.selectAll().execute();
    const notes = rows.map((row): PresenceNote => ({ ...row, status: 'Offline', at: Date.now() }));
    const changes = await applyNotes(db, id, notes);
    const atLastBeat = changes.map((change) => ({ ...change, at: beat }));
    await recordOutages(db, outageSteps(atLastBeat, true));
    await closeLinksOf(db, { id, beat });
    return changes;
  });
}

/** The position of the log's last entry. */
export async function presenceHead(db: Db): Promise<number> {
  return (await db.selectFrom('presence_head').select('position').executeTakeFirstOrThrow()).position;
}

/** The next few entries after `position`, each with the name that its site has now, or had last. */
export async function presenceAfter(db: Db, position: number): Promise<PresenceEntry[]> {
  const rows = await db
    .selectFrom('presence_log')
    .leftJoin('sites', 'sites.id', 'presence_log.site_id')
    .selectAll('presence_log')
    .select('sites.name as current_name')
    .where('position', '>', position)
    .orderBy('position')
    .limit(ROWS_PER_QUERY)
    .execute();
  return rows.map(({ current_name, ...entry }) => ({ ...entry, site_name: current_name ?? entry.site_name }));
}
