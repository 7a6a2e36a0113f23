import type { Selectable } from 'kysely';
import { inChunks } from '../../protocol/chunks.js';
import { ACCOUNT_TABLE, type Db, flag, type PresenceRow, type Tables } from './tables.js';

/** How many changes the log keeps, which is how far a reader of it may fall behind. */
export const PRESENCE_LOG_LENGTH = 50_000;
const ROWS_PER_QUERY = 200;

/** Where one login stood at some moment. The status `Offline` says that it has ended. */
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
export function recordPresence(database: Db, node: Tables['nodes'], notes: readonly PresenceNote[]): Promise<void> {
  return asWriter(database, async (db) => {
    // The others may have given this node up, and no row may be left without a node to answer for it.
    await recordBeat(db, node.id, node.beat);
    const changes: PresenceNote[] = [];
    for (const some of inChunks(notes, ROWS_PER_QUERY)) {
      const keys = some.map((note) => note.account_key);
      const stored = await db.deleteFrom('presence').where('account_key', 'in', keys).returningAll().execute();
      const rows = new Map(stored.map((row) => [row.account_key, row]));
      for (const note of some) {
        const before = rows.get(note.account_key);
        if (before && before.serial > note.serial) continue;
        if (note.status !== (before?.status ?? 'Offline')) changes.push(note);
        rows.set(note.account_key, { ...note, node_id: node.id });
      }
      const connected = [...rows.values()].filter(({ status }) => status !== 'Offline');
      if (connected.length > 0) await db.insertInto('presence').values(connected).execute();
    }
    return changes;
  });
}

/** Logs that the service of this note has become contested, with the status that it has now. */
export function logContest(database: Db, note: PresenceNote): Promise<void> {
  const current = async (db: Db): Promise<PresenceNote[]> => {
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
    for (const table of Object.values(ACCOUNT_TABLE)) {
      await db
        .updateTable(table)
        .set({ last_seen_at: beat })
        .where('account_key', 'in', db.selectFrom('presence').select('account_key').where('node_id', '=', id))
        .where('last_seen_at', '<', beat)
        .execute();
    }
    const rows = await db.deleteFrom('presence').where('node_id', '=', id).returningAll().execute();
    return rows.map((row) => ({ ...row, status: 'Offline', at: Date.now() }));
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
