import { sql } from 'kysely';
import { inChunks } from '../../protocol/chunks.js';
import type { Db, LinkRow, Tables } from './tables.js';

/** How many closed links the log keeps, for all sites together. */
export const LINK_LOG_LENGTH = 100_000;
const ROWS_PER_QUERY = 200;

/** One route of a link. `resumes` is set until it is known whether the log has the link already. */
export interface RouteRecord {
  readonly row: LinkRow;
  resumes: boolean;
}

/** Stores routes as they are now, in one commit. A route that resumes a link continues that link's entry. */
export function recordLinks(database: Db, records: readonly RouteRecord[]): Promise<void> {
  return database.transaction().execute(async (db) => {
    for (const some of inChunks(records, ROWS_PER_QUERY)) {
      const siteIds = [...new Set(some.map(({ row }) => row.site_id))];
      const sites = await db.selectFrom('sites').select('id').where('id', 'in', siteIds).execute();
      const kept = some.filter(({ row }) => sites.some(({ id }) => id === row.site_id));
      await joinToEarlier(db, kept);
      // One statement may write an entry only once, and the latest route speaks for it.
      const rows = new Map<string, LinkRow>();
      for (const { row } of kept) if (row.route_id >= (rows.get(row.id)?.route_id ?? '')) rows.set(row.id, row);
      if (rows.size === 0) continue;
      await db
        .insertInto('links')
        .values([...rows.values()])
        .onConflict((conflict) =>
          conflict
            .column('id')
            .doUpdateSet(({ ref }) => ({
              route_id: ref('excluded.route_id'),
              node_id: ref('excluded.node_id'),
              closed_at: ref('excluded.closed_at'),
            }))
            .whereRef('excluded.route_id', '>=', 'links.route_id'),
        )
        .execute();
    }
  });
}

/** The client chooses a link's id, so a route joins an entry only if all that the entry says is true of it too. */
async function joinToEarlier(db: Db, records: readonly RouteRecord[]): Promise<void> {
  const linkIds = records.filter(({ resumes }) => resumes).map(({ row }) => row.link_id);
  if (linkIds.length === 0) return;
  const keyOf = (row: LinkRow): string =>
    [row.link_id, row.service_key, row.client_id, row.user_id, row.address].join(' ');
  const stored = db.selectFrom('links').selectAll().where('link_id', 'in', linkIds).orderBy('id', 'desc');
  const rows = await stored.limit(4 * ROWS_PER_QUERY).execute();
  const entries = new Map(rows.reverse().map((row) => [keyOf(row), row]));
  for (const record of records) {
    const { row } = record;
    const earlier = record.resumes ? entries.get(keyOf(row)) : undefined;
    if (earlier) Object.assign(row, { id: earlier.id, opened_at: earlier.opened_at });
    else entries.set(keyOf(row), row);
    record.resumes = false;
  }
}

/** Closes the entries that a node left open, at its last beat. */
export async function closeLinksOf(db: Db, { id, beat }: Tables['nodes']): Promise<void> {
  await db
    .updateTable('links')
    .set({ closed_at: sql<number>`case when opened_at > ${beat} then opened_at else ${beat} end` })
    .where('node_id', '=', id)
    .where('closed_at', 'is', null)
    .execute();
}

/** Shortens the log. The users with the most entries lose their oldest, so nobody can push out the traces of others. */
export async function trimLinks(db: Db, length = LINK_LOG_LENGTH): Promise<void> {
  const closed = db.selectFrom('links').where('closed_at', 'is not', null);
  const users = await closed
    .select(['site_id', 'user_id', sql<number>`cast(count(*) as integer)`.as('count')])
    .groupBy(['site_id', 'user_id'])
    .orderBy('count')
    .execute();
  // From the smallest up, each keeps all that it has, or else an even share of the room that is left.
  let room = length;
  for (const [index, { site_id, user_id, count }] of users.entries()) {
    const share = Math.min(count, Math.floor(room / (users.length - index)));
    room -= share;
    if (share === count) continue;
    const own = closed.select('id').where('site_id', '=', site_id).where('user_id', '=', user_id);
    await db
      .deleteFrom('links')
      .where('id', 'in', own.orderBy('id').limit(count - share))
      .execute();
  }
}
