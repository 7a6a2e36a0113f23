import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { type Dialect, Kysely } from 'kysely';
import { codeOf } from '../../protocol/system.js';
import { clockNumber, leapPast } from '../core/leap.js';
import { isFull } from './failures.js';
import { migrate } from './migrations.js';
import type { ChangeKind, Db, Tables } from './tables.js';

/** Keeps one group's work short enough not to hold up the relay. */
const MAX_GROUP = 256;
/** Node accepts one connection in each turn of its loop, so without a pause a returning fleet would share no commit. */
const GROUP_GAP_MS = 25;
const CHECK_MS = 2000;
/** PostgreSQL's code for a transaction that it rolled back to end a deadlock. */
const DEADLOCK = '40P01';
const DEADLOCK_ATTEMPTS = 4;

/** A transaction that changes who may do what. Such transactions run one at a time, across all nodes. */
export class Change {
  readonly db: Db;
  /** Greater than that of every earlier change. */
  readonly revision: number;
  /** That of the last change that the store had before this one. */
  readonly previous: number;
  /** The sites that were touched. */
  readonly siteIds = new Set<string>();

  constructor(db: Db, previous: number, revision: number) {
    this.db = db;
    this.previous = previous;
    this.revision = revision;
  }

  /** An id that has never been used, not even in a stretch of time that a restore has undone. */
  async newId(): Promise<number> {
    const counters = await this.db
      .updateTable('counters')
      .set((row) => ({ last_id: row('last_id', '+', 1) }))
      .returning('last_id')
      .executeTakeFirstOrThrow();
    return counters.last_id;
  }

  /** Records that something was added, changed or removed. Nodes read again only what was touched. */
  async touch(siteId: string, kind: ChangeKind, id = 0): Promise<void> {
    const { db, revision } = this;
    await db
      .insertInto('changes')
      .values({ site_id: siteId, kind, id, revision })
      .onConflict((conflict) => conflict.columns(['site_id', 'kind', 'id']).doUpdateSet({ revision }))
      .execute();
    if (this.siteIds.has(siteId)) return;
    this.siteIds.add(siteId);
    await db.updateTable('sites').set({ revision }).where('id', '=', siteId).execute();
  }
}

interface GroupedWork {
  /** Returns what to call once the group has committed. */
  run(db: Db): Promise<() => void>;
  reject(error: unknown): void;
}

/** The broker's database, and the ways to run a transaction on it. Queries live beside this file and in `admin/`. */
export class Store {
  readonly db: Db;
  readonly #waiting: GroupedWork[] = [];
  #committing: Promise<void> | undefined;
  #probe: Promise<unknown> | undefined;
  /** That of the last change that this process committed. */
  #revision = 0;

  private constructor(db: Db) {
    this.db = db;
  }

  /** Opens a database and migrates it. */
  static async open(dialect: Dialect): Promise<Store> {
    const db = new Kysely<Tables>({ dialect });
    try {
      await migrate(db);
    } catch (error) {
      await db.destroy().catch(() => {});
      throw error;
    }
    return new Store(db);
  }

  /** Opens a database that is migrated already. */
  static over(dialect: Dialect): Store {
    return new Store(new Kysely<Tables>({ dialect }));
  }

  /** Runs queries that see one moment of the database. */
  snapshot<T>(work: (db: Db) => Promise<T>): Promise<T> {
    return this.db.transaction().setIsolationLevel('repeatable read').execute(work);
  }

  /** Runs a change. Use `Sites.change`, which also puts it into effect. After a deadlock, `work` runs again. */
  async change<T>(work: (change: Change) => Promise<T>): Promise<T> {
    const [result, revision] = await this.#write(async (db) => {
      const change = await this.#begin(db);
      return [await work(change), change.revision] as const;
    });
    this.#revision = Math.max(this.#revision, revision);
    return result;
  }

  /** Runs writes in one commit with the others that are waiting, and resolves after it. One that throws fails alone. */
  grouped<T>(work: (db: Db) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const run = async (db: Db): Promise<() => void> => {
        const result = await work(db);
        return () => resolve(result);
      };
      this.#waiting.push({ run, reject });
      this.#committing ??= this.#commitGroups();
    });
  }

  /** A value that is made once and then shared by every start and every node. */
  async setting(name: string, create: () => string | Promise<string>): Promise<string> {
    const query = this.db.selectFrom('settings').select('value').where('name', '=', name);
    const existing = await query.executeTakeFirst();
    if (existing) return existing.value;
    await this.db
      .insertInto('settings')
      .values({ name, value: await create() })
      .onConflict((conflict) => conflict.column('name').doNothing())
      .execute();
    return (await query.executeTakeFirstOrThrow()).value;
  }

  /** Rejects unless the database answers promptly. Callers share one query, so that a hung server collects no more. */
  async check(): Promise<void> {
    this.#probe ??= this.db
      .selectFrom('counters')
      .select('revision')
      .execute()
      .finally(() => {
        this.#probe = undefined;
      });
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error('the store is not answering')), CHECK_MS);
    });
    await Promise.race([this.#probe, late]).finally(() => clearTimeout(timer));
  }

  /** Closes the database once the writes under way have ended. */
  async close(): Promise<void> {
    await this.#committing;
    // SQLite has one connection, so this waits for every transaction that has begun. PostgreSQL may be down.
    await this.db
      .connection()
      .execute(async () => {})
      .catch(() => {});
    await this.db.destroy();
  }

  /**
   * Nothing tells a broker that its store was restored. So unless the last change is this process's own, revisions and
   * ids leap to the clock's milliseconds, which counting from any earlier leap has not reached.
   */
  async #begin(db: Db): Promise<Change> {
    const stored = await db
      .updateTable('counters')
      .set((row) => ({ revision: row('revision', '+', 1) }))
      .returningAll()
      .executeTakeFirstOrThrow();
    const previous = stored.revision - 1;
    if (previous === this.#revision) return new Change(db, previous, stored.revision);
    // Nodes that take turns come here at every change, and random leaps that often would use the numbers up.
    const isAnotherNode = this.#revision > 0 && previous > this.#revision;
    const last = Math.max(stored.revision, stored.last_id, this.#revision);
    const revision = isAnotherNode ? Math.max(stored.revision, clockNumber(Date.now())) : leapPast(last, Date.now());
    await db
      .updateTable('counters')
      .set({ revision, last_id: Math.max(stored.last_id, revision) })
      .execute();
    return new Change(db, previous, revision);
  }

  /** Groups lock their rows in the order of arrival, so on PostgreSQL one can deadlock with another writer. */
  async #write<T>(work: (db: Db) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.db.transaction().execute(work);
      } catch (error) {
        if (codeOf(error) !== DEADLOCK || attempt === DEADLOCK_ATTEMPTS) throw error;
      }
    }
  }

  async #commitGroups(): Promise<void> {
    await nextTurn();
    do {
      const group = this.#waiting.splice(0, MAX_GROUP);
      let running: GroupedWork | undefined;
      try {
        const resolvers = await this.#write(async (db) => {
          const done: (() => void)[] = [];
          for (running of group) done.push(await running.run(db));
          running = undefined;
          return done;
        });
        for (const resolve of resolvers) resolve();
      } catch (error) {
        const failed = running && !isFull(error) ? [running] : group;
        for (const work of failed) work.reject(error);
        this.#waiting.unshift(...group.filter((work) => !failed.includes(work)));
      }
      await (this.#waiting.length < MAX_GROUP ? pause(GROUP_GAP_MS) : nextTurn());
    } while (this.#waiting.length > 0);
    this.#committing = undefined;
  }
}
