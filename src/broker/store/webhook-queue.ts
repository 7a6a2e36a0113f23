import { type SelectQueryBuilder, sql } from 'kysely';
import { orderedId } from '../core/ordered-id.js';
import type { Db, Tables, WebhookMessageRow } from './tables.js';

/** How many messages may wait for one webhook. */
export const WEBHOOK_QUEUE_LENGTH = 50_000;

/** The service that a message is about. */
export interface Subject {
  readonly account_key: string;
  readonly service_id: number;
  readonly hostname: string;
  /** A JSON array. */
  readonly tags: string;
  readonly address: string | null;
  readonly site_id: string;
  readonly site: string;
}

/** What a webhook is told. `since` is the start of the outage that it is about. */
export interface ServiceNews {
  readonly type: 'service.offline' | 'service.online' | 'service.enrolled' | 'service.contested';
  readonly subject: Subject;
  readonly at: number;
  readonly since?: number;
}

/** All services, as subjects. */
export function selectSubjects(db: Db): SelectQueryBuilder<Tables, 'services' | 'sites', Subject> {
  return db
    .selectFrom('services')
    .innerJoin('sites', 'sites.id', 'services.site_id')
    .select(['services.account_key', 'services.id as service_id', 'services.hostname', 'services.address'])
    .select(['services.tags', 'services.site_id', 'sites.name as site']);
}

/** Queues up to a few hundred messages for one webhook. */
export async function enqueue(db: Db, webhookId: number, news: readonly ServiceNews[]): Promise<void> {
  const rows = news.map(({ type, subject, at, since }) => {
    const { site, hostname, service_id: serviceId, address } = subject;
    const offlineSince = since === undefined ? undefined : new Date(since).toISOString();
    const data = { site, hostname, serviceId, tags: JSON.parse(subject.tags), address, offlineSince };
    const body = JSON.stringify({ type, timestamp: new Date(at).toISOString(), data });
    return { webhook_id: webhookId, id: orderedId(), service_key: subject.account_key, body };
  });
  if (rows.length > 0) await db.insertInto('webhook_messages').values(rows).execute();
}

/** Queues a message about a service for each webhook of its site. Call it in the transaction that makes the news. */
export async function announce(db: Db, type: ServiceNews['type'], serviceKey: string): Promise<void> {
  const interested = await selectSubjects(db)
    .innerJoin('webhooks', (join) => join.on(sql<boolean>`coalesce(webhooks.site_id, sites.id) = sites.id`))
    .select('webhooks.id as webhook_id')
    .where('account_key', '=', serviceKey)
    .where('webhooks.enabled', '=', 1)
    .execute();
  for (const subject of interested) await enqueue(db, subject.webhook_id, [{ type, subject, at: Date.now() }]);
}

/** The message that is due first, among those that follow no other about the same service. */
export function nextMessage(db: Db, webhookId: number): Promise<WebhookMessageRow | undefined> {
  return db
    .selectFrom('webhook_messages as message')
    .selectAll()
    .where('webhook_id', '=', webhookId)
    .where(sql<boolean>`not exists (select 1 from webhook_messages as earlier
      where earlier.webhook_id = message.webhook_id and earlier.service_key = message.service_key
      and earlier.id < message.id)`)
    .orderBy('due_at')
    .orderBy('id')
    .limit(1)
    .executeTakeFirst();
}

/** Drops the oldest messages of a queue that is too long, and returns their number. */
export async function dropOverflow(db: Db, webhookId: number): Promise<number> {
  const queue = db.selectFrom('webhook_messages').select('id').where('webhook_id', '=', webhookId);
  const last = await queue.orderBy('id', 'desc').limit(1).offset(WEBHOOK_QUEUE_LENGTH).executeTakeFirst();
  if (!last) return 0;
  const oldest = db.deleteFrom('webhook_messages').where('webhook_id', '=', webhookId).where('id', '<=', last.id);
  return Number((await oldest.executeTakeFirst()).numDeletedRows);
}
