import type { Logger } from '../../../protocol/logger.js';
import type { Db, WebhookMessageRow, WebhookRow } from '../../store/tables.js';
import { dropOverflow, nextMessage } from '../../store/webhook-queue.js';
import { type Outcome, post } from './post.js';

const FIRST_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 15 * 60_000;
const MAX_RETRY_AFTER_MS = 3_600_000;
const OVERFLOW_CHECK_MS = 60_000;

/** The pause after so many failures in a row. It doubles, with a little chance in it so that retries spread out. */
export function pauseAfter(failures: number): number {
  return Math.round(Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (failures - 1)) * (1 + Math.random() / 10));
}

/** Whether a pause lasts. One that ends later than any can was set by a clock that has since been put back. */
function lasts(end: number): boolean {
  const left = end - Date.now();
  return left > 0 && left <= MAX_RETRY_AFTER_MS;
}

/** What the couriers of a node share. */
export interface CourierContext {
  readonly db: Db;
  readonly logger: Logger;
  /** Aborts the requests under way. */
  readonly signal: AbortSignal;
  /** Whether this node is still the one that sends. */
  maySend(): Promise<boolean>;
  /** Asks for a round at this time. */
  wakeAt(time: number): void;
}

/** Delivers the messages of one webhook, one at a time, so that a slow receiver holds up only its own. */
export class Courier {
  /** Set while it is at work. Never rejects. */
  running: Promise<void> | undefined;
  readonly #hook: WebhookRow;
  readonly #context: CourierContext;
  /** While a receiver is down, one message at a time finds that out, and not each of thousands. */
  #failures = 0;
  #restUntil = 0;
  #overflowCheckAt = 0;
  /** An outcome that the store has not taken. Nothing is sent before it has, or a full disk would repeat a message. */
  #unrecorded: (() => Promise<void>) | undefined;

  constructor(hook: WebhookRow, context: CourierContext) {
    this.#hook = hook;
    this.#context = context;
  }

  /** Sends all that is due, unless it is doing so already. */
  run(): void {
    this.running ??= this.#deliver()
      .catch((error: unknown) => {
        this.#context.logger.error({ err: error, webhook: this.#hook.id }, "failed to use a webhook's queue");
      })
      .finally(() => {
        this.running = undefined;
      });
  }

  async #deliver(): Promise<void> {
    const { db, signal, maySend, wakeAt } = this.#context;
    for (;;) {
      await this.#unrecorded?.();
      this.#unrecorded = undefined;
      await this.#checkOverflow();
      if (lasts(this.#restUntil)) return wakeAt(this.#restUntil);
      const message = await nextMessage(db, this.#hook.id);
      if (!message) return;
      if (lasts(message.due_at)) return wakeAt(message.due_at);
      if (!(await maySend())) return;
      const outcome = await post(this.#hook, message, signal);
      if (signal.aborted && outcome.type !== 'delivered') return;
      const record = this.#conclude(message, outcome);
      this.#unrecorded = () => db.transaction().execute(record);
    }
  }

  /** Takes note of an outcome, and returns the writes that record it. */
  #conclude({ id, attempts, service_key }: WebhookMessageRow, outcome: Outcome): (db: Db) => Promise<void> {
    const now = Date.now();
    const webhook = this.#hook.id;
    this.#failures = outcome.type === 'unavailable' ? this.#failures + 1 : 0;
    this.#restUntil = 0;
    if (outcome.type === 'delivered') {
      return async (db) => {
        const delivered = { last_delivered_at: now, last_error: null };
        await db.updateTable('webhooks').set(delivered).where('id', '=', webhook).execute();
        await db.deleteFrom('webhook_messages').where('webhook_id', '=', webhook).where('id', '=', id).execute();
      };
    }
    const { type, problem } = outcome;
    const asked = Math.min(outcome.retryAfterMs, MAX_RETRY_AFTER_MS);
    if (type === 'unavailable') this.#restUntil = now + Math.max(asked, pauseAfter(this.#failures));
    const due_at = now + Math.max(asked, pauseAfter(attempts + 1));
    this.#context.logger.warn({ webhook, problem }, 'a webhook was not delivered');
    return async (db) => {
      const hook = db.updateTable('webhooks').set({ last_error: problem }).where('id', '=', webhook);
      await (type === 'gone' ? hook.set({ enabled: 0 }) : hook).execute();
      if (type === 'gone') await db.deleteFrom('webhook_messages').where('webhook_id', '=', webhook).execute();
      else {
        const queue = db.updateTable('webhook_messages').where('webhook_id', '=', webhook);
        await queue
          .set({ attempts: attempts + 1 })
          .where('id', '=', id)
          .execute();
        // Also those that wait behind it, or each search for the next message would step over all of them.
        await queue.set({ due_at }).where('service_key', '=', service_key).execute();
      }
    };
  }

  async #checkOverflow(): Promise<void> {
    if (lasts(this.#overflowCheckAt)) return;
    this.#overflowCheckAt = Date.now() + OVERFLOW_CHECK_MS;
    const webhook = this.#hook.id;
    const dropped = await dropOverflow(this.#context.db, webhook);
    if (dropped) this.#context.logger.warn({ webhook, dropped }, "a webhook's queue is full, and has lost its oldest");
  }
}
