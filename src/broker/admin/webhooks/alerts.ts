import { sql } from 'kysely';
import type { Db, OutageRow, WebhookRow } from '../../store/tables.js';
import { enqueue, type ServiceNews, selectSubjects } from '../../store/webhook-queue.js';

/** The longest that an endpoint pauses between two attempts to log in. */
const LONGEST_PAUSE_MS = 30_000;
/** For the login itself, among those of a whole fleet. */
const LOGIN_MS = 5000;
/** With the usual pings, a service finds out within this time that its node has died without a word. */
const NOTICE_MS = 40_000;
/** The most that is counted afresh after a start, or a broker that restarts every night would never tell of two days. */
const RECOUNT_MS = 10 * 60_000;
/** Bounds one transaction. The rest follows in the next. */
const NEWS_PER_COMMIT = 200;

/** What is known of the times at which services could not log in. */
export interface Uptime {
  /** When the broker started, or its store came back. */
  readonly since: number;
  readonly clustered: boolean;
}

/** From when an outage counts as the service's own: not before the service has had its chance to come back. */
export function awayFrom({ started_at, cause }: Pick<OutageRow, 'started_at' | 'cause'>, uptime: Uptime): number {
  // An endpoint's pauses double, so the one that it is in is not much longer than all before it.
  const pause = Math.min(LONGEST_PAUSE_MS, 2 * (uptime.since - started_at));
  const afterStart = started_at < uptime.since ? uptime.since + pause + LOGIN_MS : started_at;
  const lostNode = uptime.clustered && cause === 'BrokerStopped';
  return Math.max(afterStart, lostNode ? started_at + NOTICE_MS + LOGIN_MS : 0);
}

function alertTime(outage: Pick<OutageRow, 'started_at' | 'cause'>, offlineMs: number, uptime: Uptime): number {
  return Math.max(outage.started_at + offlineMs, awayFrom(outage, uptime) + Math.min(offlineMs, RECOUNT_MS));
}

/**
 * Queues `service.offline` and `service.online` for a webhook. Both follow from what the store holds, so a restart or a
 * new sender neither loses nor repeats one. Returns when to look again if nothing changes meanwhile.
 */
export async function raiseAlerts(db: Db, hook: WebhookRow, uptime: Uptime): Promise<number> {
  const more = await tellOfReturns(db, hook);
  const next = await tellOfAbsences(db, hook, uptime);
  return more ? Date.now() : next;
}

async function tellOfReturns(database: Db, hook: WebhookRow): Promise<boolean> {
  const back = await selectSubjects(database)
    .innerJoin('webhook_alerts', 'webhook_alerts.service_key', 'services.account_key')
    .innerJoin('presence', 'presence.account_key', 'services.account_key')
    .select(['offline_since', 'presence.at'])
    .where('webhook_id', '=', hook.id)
    .where('status', '=', 'Online')
    .limit(NEWS_PER_COMMIT)
    .execute();
  if (back.length === 0) return false;
  await database.transaction().execute(async (db) => {
    const keys = back.map(({ account_key }) => account_key);
    const alerts = db.deleteFrom('webhook_alerts').where('webhook_id', '=', hook.id).where('service_key', 'in', keys);
    const ended = new Set((await alerts.returning('service_key').execute()).map(({ service_key }) => service_key));
    const news = back
      .filter(({ account_key }) => ended.has(account_key))
      .map(
        (subject): ServiceNews => ({ type: 'service.online', subject, at: subject.at, since: subject.offline_since }),
      );
    await enqueue(db, hook.id, news);
  });
  return back.length === NEWS_PER_COMMIT;
}

async function tellOfAbsences(database: Db, hook: WebhookRow, uptime: Uptime): Promise<number> {
  const now = Date.now();
  let query = selectSubjects(database)
    .innerJoin('outages', 'outages.service_key', 'services.account_key')
    .leftJoin('presence', 'presence.account_key', 'services.account_key')
    .select(['started_at', 'cause'])
    .where('ended_at', 'is', null)
    .where('started_at', '<=', now - hook.offline_ms)
    // A new webhook hears nothing of the services that were long gone before it.
    .where('started_at', '>=', hook.created_at - hook.offline_ms)
    // What the owner has switched off is no news.
    .where('services.enabled', '=', 1)
    .where('sites.enabled', '=', 1)
    .where(sql<boolean>`coalesce(presence.status, 'Offline') not in ('Online', 'Disabled', 'SiteDisabled')`)
    .where(sql<boolean>`not exists (select 1 from webhook_alerts
      where webhook_id = ${hook.id} and webhook_alerts.service_key = outages.service_key)`);
  if (hook.site_id !== null) query = query.where('sites.id', '=', hook.site_id);
  const absent = (await query.execute())
    .map((subject) => ({ subject, at: alertTime(subject, hook.offline_ms, uptime) }))
    .sort((one, other) => one.at - other.at);
  const due = absent.slice(0, NEWS_PER_COMMIT).filter(({ at }) => at <= now);
  if (due.length > 0) {
    await database.transaction().execute(async (db) => {
      const alerts = due.map(({ subject }) => {
        return { webhook_id: hook.id, service_key: subject.account_key, offline_since: subject.started_at };
      });
      // If two nodes ever do this at once, the table's key fails the second.
      await db.insertInto('webhook_alerts').values(alerts).execute();
      const news = due.map(({ subject, at }): ServiceNews => {
        return { type: 'service.offline', subject, at, since: subject.started_at };
      });
      await enqueue(db, hook.id, news);
    });
  }
  const younger = await database
    .selectFrom('outages')
    .select('started_at')
    .where('ended_at', 'is', null)
    .where('started_at', '>', now - hook.offline_ms)
    .orderBy('started_at')
    .limit(1)
    .executeTakeFirst();
  return Math.min(absent[due.length]?.at ?? Infinity, (younger?.started_at ?? Infinity) + hook.offline_ms);
}
