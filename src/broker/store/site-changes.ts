import { inChunks } from '../../protocol/chunks.js';
import type { Change } from './store.js';
import type { ChangeKind, ClientRow, Db, ServiceRow, SiteRow, UserRow } from './tables.js';

const IDS_PER_QUERY = 200;

/** The rows that were added or changed, by id. A removed one is undefined. */
export type RowChanges<Row> = Map<number, Row | undefined>;

/** What has changed in a site since some revision. */
export interface SiteDelta {
  readonly site: SiteRow;
  readonly users: RowChanges<UserRow>;
  readonly services: RowChanges<ServiceRow>;
  readonly clients: RowChanges<ClientRow>;
}

/** Reads a site's changes after revision `since` (after 0: all of it) in a snapshot. Undefined if it was removed. */
export async function readSiteDelta(db: Db, siteId: string, since: number): Promise<SiteDelta | undefined> {
  const site = await db.selectFrom('sites').selectAll().where('id', '=', siteId).executeTakeFirst();
  if (!site) return undefined;
  const touched =
    since === 0
      ? undefined
      : await db
          .selectFrom('changes')
          .select(['kind', 'id'])
          .where('site_id', '=', siteId)
          .where('revision', '>', since)
          .execute();

  async function read<Row extends { id: number }>(kind: ChangeKind, query: RowQuery<Row>): Promise<RowChanges<Row>> {
    if (!touched) return new Map((await query.execute()).map((row) => [row.id, row]));
    const ids = touched.filter((change) => change.kind === kind).map(({ id }) => id);
    const rows: RowChanges<Row> = new Map(ids.map((id) => [id, undefined]));
    for (const some of inChunks(ids, IDS_PER_QUERY)) {
      for (const row of await query.where('id', 'in', some).execute()) rows.set(row.id, row);
    }
    return rows;
  }

  return {
    site,
    users: await read<UserRow>('user', db.selectFrom('users').selectAll().where('site_id', '=', siteId)),
    services: await read<ServiceRow>('service', db.selectFrom('services').selectAll().where('site_id', '=', siteId)),
    clients: await read<ClientRow>('client', db.selectFrom('clients').selectAll().where('site_id', '=', siteId)),
  };
}

interface RowQuery<Row> {
  where(column: 'id', operator: 'in', ids: number[]): RowQuery<Row>;
  execute(): Promise<Row[]>;
}

/** The revision of the last change to any site. */
export async function latestRevision(db: Db): Promise<number> {
  return (await db.selectFrom('counters').select('revision').executeTakeFirstOrThrow()).revision;
}

/** The changes to all sites after revision `since`. */
export function changesSince(db: Db, since: number): Promise<{ site_id: string; revision: number }[]> {
  return db.selectFrom('changes').select(['site_id', 'revision']).where('revision', '>', since).execute();
}

/** Gives a site that has no structure this one. Of several services that try at once, one succeeds. */
export async function shapeSite(change: Change, siteId: string, structure: Uint8Array): Promise<void> {
  await change.db
    .updateTable('sites')
    .set({ structure })
    .where('id', '=', siteId)
    .where('structure', 'is', null)
    .execute();
  // Also when another came first, so that this node has seen the winner by the time the change resolves.
  await change.touch(siteId, 'site');
}
