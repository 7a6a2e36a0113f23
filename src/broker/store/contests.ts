import type { Db } from './tables.js';

/** Longer than the longest pause between the logins of a service that was displaced. */
export const CONTEST_MS = 20 * 60_000;

/**
 * Records that two live processes wanted one service's account. Once is a handover, as in an upgrade; again within
 * `CONTEST_MS` is a contest, which lasts until that long has passed in peace.
 */
export async function recordClash(db: Db, key: string): Promise<'handover' | 'contest begins' | 'contest goes on'> {
  const now = Date.now();
  const service = db.updateTable('services').where('account_key', '=', key);
  // This locks the row, so that of two nodes only one sees the contest begin.
  const before = await service
    .set((row) => ({ clashed_at: row.ref('clashed_at') }))
    .returning(['clashed_at', 'contested_until'])
    .executeTakeFirst();
  const repeated = before !== undefined && now - before.clashed_at < CONTEST_MS;
  await service.set({ clashed_at: now, contested_until: repeated ? now + CONTEST_MS : 0 }).execute();
  if (!repeated) return 'handover';
  return before.contested_until > now ? 'contest goes on' : 'contest begins';
}
