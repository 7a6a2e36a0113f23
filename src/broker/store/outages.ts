import { sql } from 'kysely';
import { inChunks } from '../../protocol/chunks.js';
import type { OutageCause } from '../core/accounts.js';
import type { Db, OutageRow } from './tables.js';

/** How many outages are kept of each service, so that one that flaps pushes out only its own. */
export const OUTAGES_PER_SERVICE = 100;

/** A service has come online, or has stopped being so. */
export interface OutageStep {
  readonly key: string;
  readonly to: 'Online' | OutageCause;
  readonly at: number;
}

/** Opens and ends outages, in the order given. Only the writer of presence may call it. */
export async function recordOutages(db: Db, steps: readonly OutageStep[]): Promise<void> {
  if (steps.length === 0) return;
  let lastId = (await db.selectFrom('outages').select('id').orderBy('id', 'desc').limit(1).executeTakeFirst())?.id ?? 0;
  const latestId = sql<number>`(select max(id) from outages as own where own.service_key = services.account_key)`;
  // Fewer steps than a service has slots, so that one statement never writes a slot twice.
  for (const some of inChunks(steps, OUTAGES_PER_SERVICE - 1)) {
    const keys = some.map(({ key }) => key);
    const services = db.selectFrom('services').where('account_key', 'in', keys);
    const found = await services.select(['account_key', 'site_id']).execute();
    const sites = new Map(found.map(({ account_key, site_id }) => [account_key, site_id]));
    const stored = db
      .selectFrom('outages')
      .selectAll()
      .where('id', 'in', services.select(latestId.as('id')));
    const latest = new Map((await stored.execute()).map((row) => [row.service_key, row]));
    const changed = new Set<OutageRow>();
    for (const { key, to, at } of some) {
      const site_id = sites.get(key);
      const last = latest.get(key);
      if (to === 'Online' && last?.ended_at === null) {
        last.ended_at = Math.max(at, last.started_at);
        changed.add(last);
      } else if (to !== 'Online' && last?.ended_at !== null && site_id) {
        const slot = last ? (last.slot + 1) % OUTAGES_PER_SERVICE : 0;
        const started_at = Math.max(at, last?.ended_at ?? 0);
        const row = { id: ++lastId, site_id, service_key: key, slot, cause: to, started_at, ended_at: null };
        latest.set(key, row);
        changed.add(row);
      }
    }
    if (changed.size === 0) continue;
    await db
      .insertInto('outages')
      .values([...changed])
      .onConflict((conflict) =>
        conflict.columns(['service_key', 'slot']).doUpdateSet(({ ref }) => ({
          id: ref('excluded.id'),
          cause: ref('excluded.cause'),
          started_at: ref('excluded.started_at'),
          ended_at: ref('excluded.ended_at'),
        })),
      )
      .execute();
  }
}
