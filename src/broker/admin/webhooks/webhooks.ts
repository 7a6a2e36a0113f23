import { setMaxListeners } from 'node:events';
import type { Logger } from '../../../protocol/logger.js';
import type { Presence } from '../../sites/presence.js';
import { presenceHead } from '../../store/presence.js';
import { latestRevision } from '../../store/site-changes.js';
import type { Db, WebhookRow } from '../../store/tables.js';
import { raiseAlerts } from './alerts.js';
import { Courier, type CourierContext } from './courier.js';

const ROUND_MS = 1000;
/** Leaves the node to its other work while a whole fleet's alerts come due one after another. */
const MIN_GAP_MS = 100;
/** A closing node waits this long for answers. A message that it then gives up is sent again later. */
const CLOSE_MS = 1000;

/** A node's part in webhooks. One node of a cluster, the sender, raises the alerts and delivers all messages. */
export class Webhooks {
  readonly #db: Db;
  readonly #presence: Pick<Presence, 'nodeId' | 'beat' | 'save'>;
  readonly #clustered: boolean;
  readonly #logger: Logger;
  readonly #couriers = new Map<number, Courier>();
  readonly #abort = new AbortController();
  readonly #courierContext: CourierContext;
  #upSince = Date.now();
  /** The state of the store at the last search for alerts, and when the next is due in that state. */
  #searched = { state: '', until: 0 };
  #timer: NodeJS.Timeout | undefined;
  #nextAt = Infinity;
  #round: Promise<void> | undefined;
  #closed = false;

  constructor(db: Db, presence: Presence, clustered: boolean, logger: Logger) {
    this.#db = db;
    this.#presence = presence;
    this.#clustered = clustered;
    this.#logger = logger;
    const { signal } = this.#abort;
    setMaxListeners(0, signal);
    const maySend = async (): Promise<boolean> => !this.#closed && (await this.#isSender());
    this.#courierContext = { db, logger, signal, maySend, wakeAt: (time) => this.#wakeAt(time) };
    this.#wakeAt(Date.now() + ROUND_MS);
  }

  /** Call it before the connections end. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#round;
    const patience = setTimeout(() => this.#abort.abort(), CLOSE_MS);
    await Promise.all([...this.#couriers.values()].map(({ running }) => running));
    clearTimeout(patience);
  }

  #wakeAt(time: number): void {
    const delay = Math.min(ROUND_MS, Math.max(MIN_GAP_MS, time - Date.now()));
    if (this.#closed || performance.now() + delay >= this.#nextAt) return;
    clearTimeout(this.#timer);
    this.#nextAt = performance.now() + delay;
    this.#timer = setTimeout(() => {
      this.#nextAt = Infinity;
      this.#round ??= this.#runRound()
        .catch((error: unknown) => {
          // Without the store nobody can log in, or be seen to.
          this.#upSince = Date.now();
          this.#logger.error({ err: error }, 'failed to look for news for webhooks');
        })
        .finally(() => {
          this.#round = undefined;
          this.#wakeAt(Date.now() + ROUND_MS);
        });
    }, delay).unref();
  }

  async #runRound(): Promise<void> {
    const all = await this.#db.selectFrom('webhooks').selectAll().where('enabled', '=', 1).execute();
    const hooks = all.length > 0 && (await this.#isSender(true)) ? all : [];
    for (const [id, { running }] of this.#couriers) {
      if (!running && !hooks.some((hook) => hook.id === id)) this.#couriers.delete(id);
    }
    try {
      if (hooks.length > 0) await this.#search(hooks);
    } finally {
      for (const hook of hooks) {
        const courier = this.#couriers.get(hook.id) ?? new Courier(hook, this.#courierContext);
        this.#couriers.set(hook.id, courier);
        courier.run();
      }
    }
  }

  async #search(hooks: readonly WebhookRow[]): Promise<void> {
    const db = this.#db;
    await this.#presence.save();
    const state = `${await latestRevision(db)} ${await presenceHead(db)}`;
    if (state !== this.#searched.state || Date.now() >= this.#searched.until) {
      const uptime = { since: this.#upSince, clustered: this.#clustered };
      let until = Infinity;
      for (const hook of hooks) until = Math.min(until, await raiseAlerts(db, hook, uptime));
      this.#searched = { state, until };
    }
    this.#wakeAt(this.#searched.until);
  }

  /** The sender stays the sender until it closes or the others give it up, so no clocks need to agree. */
  async #isSender(takeOver = false): Promise<boolean> {
    if (!this.#clustered) return true;
    const { nodeId } = this.#presence;
    const { node_id, alive } = await this.#db
      .selectFrom('webhook_sender')
      .leftJoin('nodes', 'nodes.id', 'node_id')
      .select(['node_id', 'nodes.id as alive'])
      .executeTakeFirstOrThrow();
    if (node_id === nodeId || alive || !takeOver) return node_id === nodeId;
    await this.#presence.beat();
    const claim = this.#db.updateTable('webhook_sender').set({ node_id: nodeId }).where('node_id', '=', node_id);
    return (await claim.executeTakeFirst()).numUpdatedRows > 0;
  }
}
