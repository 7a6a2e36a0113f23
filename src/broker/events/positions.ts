import { sql } from 'kysely';
import type { Subscribe } from '../../protocol/event-messages.js';
import type { Db } from '../store/tables.js';
import type { Ledger, QueueNews } from './ledger.js';

/** At this many stored subscriptions, a client loses those that are neither declared nor in use. */
const MAX_STORED_SUBSCRIPTIONS = 1024;
const NEWS = ['id', 'service_id', 'event_queues.name', 'client_id', 'category', 'tail', 'version', 'epochs'] as const;

/** A stateful client. */
export interface Reader {
  readonly id: number;
  readonly key: string;
}

type Wish = Pick<Subscribe, 'name' | 'resume'>;

/** Where a subscription begins in a queue. */
export interface Start extends QueueNews {
  readonly position: number;
}

/** The queues of a subscription. A new subscriber is told where it enters them. */
export interface Starts {
  readonly isNew: boolean;
  readonly queues: readonly Start[];
}

/** The queues of a site that have grown since a version. */
export function queuesSince(db: Db, siteId: string, version: number): Promise<QueueNews[]> {
  return db
    .selectFrom('event_queues')
    .select(NEWS)
    .where('site_id', '=', siteId)
    .where('version', '>', version)
    .execute();
}

/** Finds where a subscription begins. Without `reader`, it is a stateless guest's. */
export async function readStarts(
  db: Db,
  siteId: string,
  name: string,
  isNew: boolean,
  reader?: Reader,
): Promise<Starts> {
  const oldestRetained = sql<number>`case when client_id <> 0 then 0 else coalesce((
    select start from event_batches
    where queue_id = event_queues.id and (lifetime_ms = 0 or committed_at + lifetime_ms > ${Date.now()})
    order by stop limit 1), tail) end`;
  const stored = sql<number>`coalesce((
    select acknowledged from event_cursors
    where event_cursors.client_key = ${reader?.key ?? ''} and queue_id = event_queues.id), 0)`;
  const queues = await db
    .selectFrom('event_queues')
    .select(NEWS)
    .select((isNew ? oldestRetained : stored).as('position'))
    .where('site_id', '=', siteId)
    .where('name', '=', name)
    .where('client_id', 'in', [0, reader?.id ?? 0])
    .execute();
  return { isNew, queues };
}

/** Finds where a stateful client's subscription begins, without recording it. */
export async function peekStarts(db: Db, siteId: string, reader: Reader, { name, resume }: Wish): Promise<Starts> {
  return readStarts(db, siteId, name, !resume && !(await isStored(db, reader, name)), reader);
}

async function isStored(db: Db, reader: Reader, name: string): Promise<boolean> {
  const own = db.selectFrom('event_subscriptions').select('name').where('client_key', '=', reader.key);
  return (await own.where('name', '=', name).executeTakeFirst()) !== undefined;
}

/** Records a stateful client's subscription, and finds where it begins. Undefined if the client is gone. */
export async function storeSubscription(
  ledger: Ledger,
  reader: Reader,
  { name, resume }: Wish,
  isInUse: (name: string) => boolean,
): Promise<Starts | undefined> {
  const { db, siteId } = ledger;
  const own = db.selectFrom('event_subscriptions').select('name').where('client_key', '=', reader.key);
  if (await isStored(db, reader, name)) return readStarts(db, siteId, name, false, reader);
  if (!(await db.selectFrom('clients').select('id').where('account_key', '=', reader.key).executeTakeFirst())) {
    return undefined;
  }
  if (
    await own
      .limit(1)
      .offset(MAX_STORED_SUBSCRIPTIONS - 1)
      .executeTakeFirst()
  ) {
    const declared = await ledger.declarations();
    for (const other of await own.execute()) {
      if (!declared.has(other.name) && !isInUse(other.name)) await forgetSubscription(ledger, reader, other.name);
    }
  }
  await db.insertInto('event_subscriptions').values({ client_key: reader.key, name }).execute();
  const starts = await readStarts(db, siteId, name, !resume, reader);
  for (const { id, position } of starts.queues)
    if (position > 0) await storePosition(ledger, reader, name, id, position);
  return starts;
}

/** Removes a stored subscription with its positions. */
export async function forgetSubscription({ db }: Ledger, reader: Reader, name: string): Promise<void> {
  await db.deleteFrom('event_subscriptions').where('client_key', '=', reader.key).where('name', '=', name).execute();
}

/** Moves a stored position forward, to the queue's end at most. A queue that is not the subscription's is ignored. */
export async function storePosition(
  { db, siteId }: Ledger,
  reader: Reader,
  name: string,
  queueId: number,
  position: number,
): Promise<void> {
  await sql`
    insert into event_cursors (client_key, name, queue_id, acknowledged)
    select s.client_key, s.name, q.id, case when q.tail < ${position} then q.tail else ${position} end
    from event_subscriptions s, event_queues q
    where s.client_key = ${reader.key} and s.name = ${name}
      and q.id = ${queueId} and q.site_id = ${siteId} and q.name = s.name and q.client_id in (0, ${reader.id})
    on conflict (client_key, queue_id) do update set acknowledged = excluded.acknowledged
    where excluded.acknowledged > event_cursors.acknowledged`.execute(db);
}
