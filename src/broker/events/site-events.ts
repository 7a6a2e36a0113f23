import type { Logger } from '../../protocol/logger.js';
import { MultiMap } from '../core/multi-map.js';
import { isFull, withCause } from '../store/failures.js';
import type { Store } from '../store/store.js';
import type { Db } from '../store/tables.js';
import type { Committer } from './committer.js';
import type { Appended, Ledger, QueueNews } from './ledger.js';
import type { Peer } from './peer.js';
import { queuesSince } from './positions.js';
import type { Subscription } from './subscription.js';

/** How long a write that found the disk full waits for its next try. */
export const FULL_RETRY_MS = 2000;

/** What the events of all sites on a node share. */
export interface EventContext {
  readonly store: Store;
  readonly committer: Committer;
  /** For lines that every endpoint can cause. */
  readonly throttled: Logger;
}

/** Tells a site's subscriptions on this node which queues have grown, wherever the events were committed. */
export class SiteEvents {
  readonly db: Db;
  readonly siteId: string;
  readonly #context: EventContext;
  readonly #subscriptions = new Set<Subscription>();
  readonly #byTopic = new MultiMap<string, Subscription>();
  /** Subscriptions know of every commit up to this one, from here or from their own first read. */
  #version = 0;
  #poll: 'idle' | 'reading' | 'outdated' = 'idle';

  constructor(siteId: string, context: EventContext) {
    this.db = context.store.db;
    this.siteId = siteId;
    this.#context = context;
  }

  /** Runs `work` in the next shared commit. */
  write<T>(work: (ledger: Ledger) => Promise<T>): Promise<T | undefined> {
    return this.#context.committer.write(this.siteId, work);
  }

  /** Whether the last commit to a queue, which ends at `tail`, was this node's. */
  wroteLast(queueId: number, tail: number): boolean {
    return this.#context.committer.wroteLast(queueId, tail);
  }

  /** Ends a session whose work failed in the store. The endpoint still has all that was not confirmed. */
  fail(peer: Peer, error: unknown): void {
    this.#context.throttled.error({ err: error, ...peer.logFields() }, 'failed to store or read events');
    if (peer.connection.ended) return;
    peer.connection.dismiss('Retry', withCause('the broker cannot serve events at the moment', error));
  }

  /** Whether a write failed for a full disk, which is then logged. Such a write waits, and its endpoint stays online. */
  mustWait(peer: Peer, error: unknown): boolean {
    if (!isFull(error)) return false;
    this.#context.throttled.error({ err: error, ...peer.logFields() }, 'the disk is full; events and positions wait');
    return true;
  }

  /** Call it before the subscription reads its queues, so that no commit falls between the two. */
  add(subscription: Subscription, clientId: number): void {
    this.#subscriptions.add(subscription);
    for (const id of [0, clientId]) this.#byTopic.add(topic(id, subscription.name), subscription);
  }

  delete(subscription: Subscription, clientId: number): void {
    this.#subscriptions.delete(subscription);
    for (const id of [0, clientId]) this.#byTopic.delete(topic(id, subscription.name), subscription);
  }

  /** Frees what subscriptions hold for a service that was removed. */
  forgetService(serviceId: number): void {
    for (const subscription of this.#subscriptions) subscription.forgetService(serviceId);
  }

  /** Hands over a commit of this node. */
  committed({ version, appended }: Ledger): void {
    if (version === this.#version + 1) this.#version = version;
    for (const fresh of appended) this.#tell(fresh.queue, fresh);
  }

  /** Looks for other nodes' commits. */
  poll(): void {
    if (this.#subscriptions.size === 0) return;
    const wasIdle = this.#poll === 'idle';
    this.#poll = 'outdated';
    if (wasIdle) void this.#readNews();
  }

  async #readNews(): Promise<void> {
    try {
      while (this.#poll === 'outdated') {
        this.#poll = 'reading';
        for (const queue of await queuesSince(this.db, this.siteId, this.#version)) {
          this.#version = Math.max(this.#version, queue.version);
          this.#tell(queue);
        }
      }
    } catch (error) {
      this.#context.throttled.error({ err: error, site: this.siteId }, 'failed to poll for events');
    }
    this.#poll = 'idle';
  }

  #tell(queue: QueueNews, fresh?: Appended): void {
    for (const subscription of this.#byTopic.get(topic(queue.client_id, queue.name))) subscription.hear(queue, fresh);
  }
}

function topic(clientId: number, name: string): string {
  return `${clientId} ${name}`;
}
