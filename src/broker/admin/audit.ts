import type { Change } from '../store/store.js';
import { findSite } from './lookup.js';
import type { AuditEntry } from './types.js';

/** How many entries the audit log keeps. */
export const AUDIT_LENGTH = 100_000;

/** Adds the one entry of `change` to the audit log. Nothing in it may be a secret. */
export async function recordAudit(change: Change, entry: Omit<AuditEntry, 'id' | 'at'>): Promise<void> {
  const { db } = change;
  const { actor, action, site } = entry;
  // Changes run one at a time, so ordinals are dense.
  const last = await db.selectFrom('audit').select('ordinal').orderBy('ordinal', 'desc').limit(1).executeTakeFirst();
  const ordinal = (last?.ordinal ?? 0) + 1;
  // A site that this change renamed or removed no longer answers to its name.
  const [touched = null] = change.siteIds;
  const site_id = touched ?? (site === null ? null : ((await findSite(db, site))?.id ?? null));
  await db
    .insertInto('audit')
    .values({
      id: change.revision,
      ordinal,
      at: Date.now(),
      actor,
      action,
      site_id,
      site,
      arguments: JSON.stringify(entry.arguments),
    })
    .execute();
  await db
    .deleteFrom('audit')
    .where('ordinal', '<=', ordinal - AUDIT_LENGTH)
    .execute();
}
