import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FromBroker } from '../../protocol/broker-messages.js';
import { MAX_BATCH_COST } from '../../protocol/event-messages.js';
import type { Peer } from './peer.js';
import type { SiteEvents } from './site-events.js';
import type { Outflow, Subscription } from './subscription.js';

/** Events wait in the store, not in the socket, once this much is unsent. */
const MAX_BACKLOG = 512 * 1024;
/** SQLite answers without yielding, so a long catch-up must make way for others by itself. */
const STEPS_PER_TURN = 8;

/** The way out to one client. Its subscriptions take turns, one message each, while the connection has room. */
export class Outlet implements Outflow {
  readonly messageCost: number;
  readonly #peer: Peer;
  readonly #events: SiteEvents;
  readonly #maxBacklog: number;
  readonly #waiting = new Set<Subscription>();
  #pumping = false;

  constructor(peer: Peer, events: SiteEvents) {
    // Well short of the backlog at which the connection counts as congested.
    const { controlLimit, writer } = peer.connection;
    this.messageCost = Math.min(MAX_BATCH_COST, controlLimit / 8);
    this.#maxBacklog = Math.min(MAX_BACKLOG, controlLimit / 8);
    this.#peer = peer;
    this.#events = events;
    writer.onControlSent = () => this.#start();
  }

  get hasRoom(): boolean {
    return this.#peer.connection.writer.controlBacklog < this.#maxBacklog;
  }

  send(message: FromBroker): void {
    this.#peer.connection.send(message);
  }

  wake(subscription: Subscription): void {
    if (!subscription.hasWork) return;
    this.#waiting.add(subscription);
    this.#start();
  }

  guard(work: () => void): void {
    this.#peer.connection.guard(work);
  }

  wroteLast(queueId: number, tail: number): boolean {
    return this.#events.wroteLast(queueId, tail);
  }

  forget(subscription: Subscription): void {
    this.#waiting.delete(subscription);
  }

  #start(): void {
    if (this.#pumping || this.#waiting.size === 0) return;
    this.#pumping = true;
    this.#pump().catch((error: unknown) => this.#events.fail(this.#peer, error));
  }

  async #pump(): Promise<void> {
    for (let steps = 0; ; steps++) {
      if (steps % STEPS_PER_TURN === 0) await nextTurn();
      const [subscription] = this.#waiting;
      if (!subscription || !this.hasRoom) break;
      this.#waiting.delete(subscription);
      if (subscription.hasWork) await subscription.step(this.#events.db);
      this.wake(subscription);
    }
    this.#pumping = false;
  }
}
