import { randomInt } from 'node:crypto';
import { type SelectQueryBuilder, sql } from 'kysely';
import { type EventDeclaration, Structure } from '../../protocol/structure.js';
import type { AccountKind } from '../core/accounts.js';
import type { Db, QueueRow, Tables } from '../store/tables.js';
import { type Batch, deleteBefore, insertBatch, oldestBatch, type QueuedEvent, take } from './batches.js';
import { Epochs, numberAt } from './epochs.js';

/** Where a queue ends, as of a version of its site's events. */
export type QueueNews = Pick<
  QueueRow,
  'id' | 'service_id' | 'name' | 'client_id' | 'category' | 'tail' | 'version' | 'epochs'
>;

/** Events that were just added to a queue. */
export interface Appended extends Batch {
  readonly queue: QueueNews;
  readonly expiresAt: number;
}

/** The service that raises an event. */
export interface Sender {
  readonly id: number;
  readonly key: string;
}

/**
 * A transaction's hold on the events of one site. Whatever writes to the event tables opens one first, so a site's
 * writers run one at a time on all nodes, positions are dense, and versions commit in their order.
 */
export class Ledger {
  readonly db: Db;
  readonly siteId: string;
  version: number;
  readonly now = Date.now();
  readonly appended: Appended[] = [];
  readonly #bytesBefore: number;
  readonly #ownTails: ReadonlyMap<number, number>;
  readonly #appendedTo = new Set<number>();
  #bytes: number;
  #declarations: Map<string, EventDeclaration> | undefined;

  private constructor(
    db: Db,
    siteId: string,
    row: { version: number; bytes: number },
    ownTails: ReadonlyMap<number, number>,
  ) {
    this.#ownTails = ownTails;
    this.db = db;
    this.siteId = siteId;
    this.version = row.version;
    this.#bytesBefore = row.bytes;
    this.#bytes = row.bytes;
  }

  /** Takes the site's lock. Undefined if the site is gone. `ownTails` says where this node left each queue. */
  static async open(
    db: Db,
    siteId: string,
    ownTails: ReadonlyMap<number, number> = new Map(),
  ): Promise<Ledger | undefined> {
    const row = await db
      .updateTable('event_sites')
      .set((row) => ({ version: row('version', '+', 1) }))
      .where('site_id', '=', siteId)
      .returning(['version', 'bytes'])
      .executeTakeFirst();
    return row && new Ledger(db, siteId, row, ownTails);
  }

  /** Records what the site now holds. Call it last. */
  async close(): Promise<void> {
    if (this.#bytes === this.#bytesBefore) return;
    await this.db.updateTable('event_sites').set({ bytes: this.#bytes }).where('site_id', '=', this.siteId).execute();
  }

  /** The site's events by name, from the store: a node's mirror may be behind. */
  async declarations(): Promise<Map<string, EventDeclaration>> {
    if (this.#declarations) return this.#declarations;
    const site = await this.db.selectFrom('sites').select('structure').where('id', '=', this.siteId).executeTakeFirst();
    const events = site?.structure ? Structure.decode(site.structure).events : [];
    this.#declarations = new Map(events.map((event) => [event.name, event]));
    return this.#declarations;
  }

  /** Adds events to their queue, unless they are undeclared or their addressee does not fit. */
  async append(sender: Sender, name: string, clientId: number, raised: readonly QueuedEvent[]): Promise<void> {
    const found = await this.#find(sender, name, clientId);
    const queue = found ?? (await this.#create(sender, name, clientId));
    if (!queue) return;
    let { epochs } = queue;
    if (this.#ownTails.get(queue.id) !== queue.tail && !this.#appendedTo.has(queue.id)) {
      await this.#leapVersion();
      if (found) epochs = new Epochs(epochs).leap(queue.tail, this.now).text;
    }
    this.#appendedTo.add(queue.id);
    const events = queue.category === 'Replacing' ? raised.slice(-1) : raised;
    const start = queue.tail;
    const tail = start + events.length;
    const head = Math.max(queue.head, tail - queue.max_size);
    const freed = await deleteBefore(this.db, queue.id, queue.head, Math.min(head, start));
    const kept = events.slice(-queue.max_size);
    const added = await insertBatch(this.db, queue.id, { start: tail - kept.length, events: kept }, this.now);
    const expiresAt = queue.lifetime_ms === 0 ? null : this.now + queue.lifetime_ms;
    const columns = { head, tail, epochs, version: this.version };
    await this.#update(queue, added - freed, queue.sweep_at ? columns : { ...columns, sweep_at: expiresAt });
    this.appended.push({ queue, start, events, expiresAt: expiresAt ?? Number.POSITIVE_INFINITY });
  }

  /** Removes a queue's expired events, and notes when the next will expire. */
  async expire(queue: QueueRow): Promise<void> {
    if (queue.lifetime_ms === 0) return;
    const first = await this.db
      .selectFrom('event_batches')
      .select(['start', 'committed_at'])
      .where('queue_id', '=', queue.id)
      .where('committed_at', '>', this.now - queue.lifetime_ms)
      .orderBy('stop')
      .limit(1)
      .executeTakeFirst();
    const sweepAt = first ? first.committed_at + queue.lifetime_ms : null;
    await this.#trim(queue, first?.start ?? queue.tail, { sweep_at: sweepAt });
  }

  /** Lets the oldest events of the largest queues overflow, until the site is within its quota. */
  async enforce(quota: number): Promise<void> {
    while (this.#bytes > quota) {
      const queue = await this.#queues()
        .where('lifetime_ms', '>', sql.lit(0))
        .orderBy('bytes', 'desc')
        .limit(1)
        .executeTakeFirst();
      const oldest = queue && (await oldestBatch(this.db, queue.id));
      if (!queue || !oldest) return;
      await this.#trim(queue, oldest.start + take(oldest.events, 0, oldest.events.length, this.#bytes - quota).length);
    }
  }

  /** Removes the queues of an account that is about to go. */
  async dropAccount(kind: AccountKind, key: string): Promise<void> {
    await this.#drop(kind === 'service' ? 'service_key' : 'client_key', key);
  }

  /** Brings the queues in line with the structure that this transaction has stored. */
  async restructure(): Promise<void> {
    const declarations = await this.declarations();
    for (const queue of await this.#queues().execute()) {
      const declaration = declarations.get(queue.name);
      if (declaration?.category !== queue.category) {
        await this.#drop('id', queue.id);
        continue;
      }
      const limits = limitsOf(declaration);
      if (limits.max_size === queue.max_size && limits.lifetime_ms === queue.lifetime_ms) continue;
      // By the old lifetime first, since a longer one must bring nothing back.
      await this.expire(queue);
      await this.#trim(queue, Math.max(queue.head, queue.tail - limits.max_size), limits);
      await this.expire(queue);
    }
  }

  /** The store may have gone back under the other nodes, and they look only for versions beyond the last they saw. */
  async #leapVersion(): Promise<void> {
    const version = numberAt(this.now);
    if (version <= this.version) return;
    this.version = version;
    await this.db.updateTable('event_sites').set({ version }).where('site_id', '=', this.siteId).execute();
  }

  #queues(): SelectQueryBuilder<Tables, 'event_queues', QueueRow> {
    return this.db.selectFrom('event_queues').selectAll().where('site_id', '=', this.siteId);
  }

  #find(sender: Sender, name: string, clientId: number): Promise<QueueRow | undefined> {
    return this.db
      .selectFrom('event_queues')
      .selectAll()
      .where('service_key', '=', sender.key)
      .where('name', '=', name)
      .where('client_id', '=', clientId)
      .executeTakeFirst();
  }

  async #create(sender: Sender, name: string, clientId: number): Promise<QueueRow | undefined> {
    const declaration = (await this.declarations()).get(name);
    if (!declaration || (declaration.category === 'Private') !== (clientId !== 0)) return undefined;
    const client = this.db.selectFrom('clients').where('site_id', '=', this.siteId).where('id', '=', clientId);
    const clientKey = clientId === 0 ? null : (await client.select('account_key').executeTakeFirst())?.account_key;
    if (clientKey === undefined) return undefined;
    return this.db
      .insertInto('event_queues')
      .values({
        id: randomInt(2 ** 26) * 2 ** 27 + randomInt(1, 2 ** 27),
        site_id: this.siteId,
        service_key: sender.key,
        service_id: sender.id,
        name,
        client_key: clientKey,
        client_id: clientId,
        category: declaration.category,
        version: this.version,
        ...limitsOf(declaration),
      })
      .returningAll()
      .executeTakeFirstOrThrow();
  }

  async #trim(queue: QueueRow, head: number, columns: Partial<QueueRow> = {}): Promise<void> {
    await this.#update(queue, -(await deleteBefore(this.db, queue.id, queue.head, head)), { ...columns, head });
  }

  async #update(queue: QueueRow, growth: number, columns: Partial<QueueRow>): Promise<void> {
    const changed = { ...columns, bytes: queue.bytes + growth };
    await this.db.updateTable('event_queues').set(changed).where('id', '=', queue.id).execute();
    Object.assign(queue, changed);
    this.#bytes += growth;
  }

  async #drop(column: 'id' | 'service_key' | 'client_key', value: string | number): Promise<void> {
    const dropped = await this.db.deleteFrom('event_queues').where(column, '=', value).returning('bytes').execute();
    for (const { bytes } of dropped) this.#bytes -= bytes;
  }
}

/** For an access change: runs `work` with the site's events locked. Do it before deleting what queues refer to. */
export async function withLedger(db: Db, siteId: string, work: (ledger: Ledger) => Promise<unknown>): Promise<void> {
  const ledger = await Ledger.open(db, siteId);
  if (!ledger) return;
  await work(ledger);
  await ledger.close();
}

function limitsOf(declaration: EventDeclaration): Pick<QueueRow, 'max_size' | 'lifetime_ms'> {
  if (declaration.category === 'Replacing') return { max_size: 1, lifetime_ms: 0 };
  // Only a replacing event is kept for ever, and is spared by the quota.
  return { max_size: declaration.maxQueueSize, lifetime_ms: Math.max(1, declaration.lifetimeSeconds) * 1000 };
}
