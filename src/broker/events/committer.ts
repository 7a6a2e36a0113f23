import { setImmediate as nextTurn } from 'node:timers/promises';
import { isFull } from '../store/failures.js';
import type { Db } from '../store/tables.js';
import { Ledger } from './ledger.js';

/** A transaction takes no more jobs after this long, since SQLite runs on the thread that also relays. */
const SLICE_MS = 20;
const QUEUES_PER_SWEEP = 500;
/** Forgetting where a queue was left costs only an epoch. */
const MAX_OWN_TAILS = 200_000;

interface Job {
  readonly siteId: string;
  /** Returns what to call after the commit. */
  run(ledger: Ledger | undefined): Promise<() => void>;
  reject(error: unknown): void;
}

/** A node's writes to the event tables, in shared commits. A site's jobs run in the order in which they came. */
export class Committer {
  readonly #db: Db;
  readonly #quota: number;
  readonly #onAppended: (ledger: Ledger) => void;
  /** Where this node's last commit to each queue left it. */
  readonly #ownTails = new Map<number, number>();
  #waiting: Job[] = [];
  #committing: Promise<void> | undefined;

  /** `onAppended` hears, after the commit, of each site that has new events. It must not throw. */
  constructor(db: Db, quota: number, onAppended: (ledger: Ledger) => void) {
    this.#db = db;
    this.#quota = quota;
    this.#onAppended = onAppended;
  }

  /** Resolves after the commit; to undefined if the site is gone. If another job throws, `work` runs again. */
  write<T>(siteId: string, work: (ledger: Ledger) => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const run = async (ledger: Ledger | undefined): Promise<() => void> => {
        const result = ledger && (await work(ledger));
        return () => resolve(result);
      };
      this.#waiting.push({ siteId, run, reject });
      this.#committing ??= this.#commitAll();
    });
  }

  /** Whether the last commit to a queue, which ends at `tail`, was this node's. */
  wroteLast(queueId: number, tail: number): boolean {
    return this.#ownTails.get(queueId) === tail;
  }

  /** Removes the events of all sites that have expired by now. */
  async sweep(): Promise<void> {
    const due = this.#db.selectFrom('event_queues').where('sweep_at', '<=', Date.now());
    const expire = async (ledger: Ledger, id: number): Promise<void> => {
      const queue = await ledger.db.selectFrom('event_queues').selectAll().where('id', '=', id).executeTakeFirst();
      if (queue) await ledger.expire(queue);
    };
    for (;;) {
      const queues = await due.select(['site_id', 'id']).limit(QUEUES_PER_SWEEP).execute();
      await Promise.all(queues.map(({ site_id, id }) => this.write(site_id, (ledger) => expire(ledger, id))));
      if (queues.length < QUEUES_PER_SWEEP) return;
    }
  }

  /** Resolves once no job is left. */
  async settled(): Promise<void> {
    while (this.#committing) await this.#committing;
  }

  async #commitAll(): Promise<void> {
    let jobs: Job[] = [];
    do {
      await nextTurn();
      if (jobs.length === 0) {
        // Every node locks sites in the same order, so none can deadlock.
        jobs = this.#waiting.sort((a, b) => Number(a.siteId > b.siteId) - Number(a.siteId < b.siteId));
        this.#waiting = [];
      }
      jobs = await this.#commit(jobs);
    } while (jobs.length + this.#waiting.length > 0);
    this.#committing = undefined;
  }

  /** Returns the jobs that are still to do: those for which there was no time, or that another's failure undid. */
  async #commit(jobs: readonly Job[]): Promise<Job[]> {
    const resolvers: (() => void)[] = [];
    const ledgers = new Map<string, Ledger | undefined>();
    let running: Job | undefined;
    try {
      await this.#db.transaction().execute(async (db) => {
        const deadline = performance.now() + SLICE_MS;
        for (const job of jobs) {
          if (!ledgers.has(job.siteId)) ledgers.set(job.siteId, await Ledger.open(db, job.siteId, this.#ownTails));
          running = job;
          resolvers.push(await job.run(ledgers.get(job.siteId)));
          running = undefined;
          if (performance.now() > deadline) break;
        }
        for (const ledger of ledgers.values()) {
          await ledger?.enforce(this.#quota);
          await ledger?.close();
        }
      });
    } catch (error) {
      const culprit = isFull(error) ? undefined : running;
      for (const job of culprit ? [culprit] : jobs) job.reject(error);
      return culprit ? jobs.filter((job) => job !== culprit) : [];
    }
    for (const resolve of resolvers) resolve();
    if (this.#ownTails.size > MAX_OWN_TAILS) this.#ownTails.clear();
    for (const ledger of ledgers.values()) {
      for (const { queue } of ledger?.appended ?? []) this.#ownTails.set(queue.id, queue.tail);
      if (ledger?.appended.length) this.#onAppended(ledger);
    }
    return jobs.slice(resolvers.length);
  }
}
