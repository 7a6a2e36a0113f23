import type { FromBroker } from '../../protocol/broker-messages.js';
import {
  type Acknowledge,
  MAX_BATCH_EVENTS,
  MAX_SUBSCRIPTION_CREDIT,
  type Redeliver,
} from '../../protocol/event-messages.js';
import type { EventDeclaration } from '../../protocol/structure.js';
import type { Db } from '../store/tables.js';
import { type Batch, costOf, type QueuedEvent, readEvents, take } from './batches.js';
import type { Appended, QueueNews } from './ledger.js';
import type { Starts } from './positions.js';

const FIRST_READ_BATCHES = 8;
const MAX_READ_BATCHES = 256;

/** Where a subscription sends, when it has its turn. */
export interface Outflow {
  /** The cost at which a message takes no more events. */
  readonly messageCost: number;
  readonly hasRoom: boolean;
  send(message: FromBroker): void;
  /** Gives a subscription its turns, if it has something to send. */
  wake(subscription: Subscription): void;
}

/** A subscription's place in one queue: `acknowledged` ≤ `sent` ≤ `next` ≤ `tail`. */
interface Cursor {
  readonly queueId: number;
  readonly serviceId: number;
  readonly category: QueueNews['category'];
  /** Tells which of two queues of a service is the later. */
  readonly version: number;
  acknowledged: number;
  sent: number;
  /** Beyond `sent` where events were found to be gone. The client learns of them with the next event. */
  next: number;
  tail: number;
  again: boolean;
  pause: NodeJS.Timeout | undefined;
  /** How many rows to read at once, which adapts to their size. */
  readBatches: number;
}

/** One client's subscription to one name: its credit, and its place in each service's queue. It holds no events. */
export class Subscription {
  readonly id: number;
  readonly name: string;
  /** Acknowledged positions that the store does not have yet, by queue. */
  readonly #unsaved = new Map<number, number>();
  readonly #outlet: Outflow;
  readonly #cursors = new Map<number, Cursor>();
  readonly #byService = new Map<number, Cursor>();
  /** Cursors with something to send, in the order of their turns. */
  readonly #ready = new Set<Cursor>();
  /** Cursors whose starting point a new subscriber has yet to be told. */
  readonly #entering = new Set<Cursor>();
  #state: 'loading' | 'loaded' | 'confirmed' | 'closed' = 'loading';
  #credit = 0;
  /** The category of the declaration, while the client has access to it. */
  #admitted: QueueNews['category'] | undefined;

  constructor(id: number, name: string, outlet: Outflow) {
    this.id = id;
    this.name = name;
    this.#outlet = outlet;
  }

  get closed(): boolean {
    return this.#state === 'closed';
  }

  /** Whether `step` would do anything. */
  get hasWork(): boolean {
    return this.#mayDeliver && (this.#entering.size > 0 || (this.#credit > 0 && this.#ready.size > 0));
  }

  get #mayDeliver(): boolean {
    return this.#state === 'confirmed' && this.#admitted !== undefined;
  }

  /** Takes the stored positions, and then those that the client has sent meanwhile. */
  load({ isNew, queues }: Starts): void {
    if (this.closed) return;
    for (const queue of queues) {
      const cursor = this.#track(queue);
      if (!cursor) continue;
      this.#advance(cursor, queue.position);
      if (isNew && queue.position > 0) this.#entering.add(cursor);
    }
    const early = [...this.#unsaved];
    this.#unsaved.clear();
    this.#state = 'loaded';
    for (const [queueId, position] of early) this.#acknowledge(queueId, position);
  }

  /** Applies the site's structure and the client's access, as they are now. */
  review(declaration: EventDeclaration | undefined, hasAccess: boolean): void {
    if (this.#state === 'loaded') {
      this.#state = 'confirmed';
      this.#outlet.send({ type: 'subscribed', value: { id: this.id, declared: declaration !== undefined } });
    }
    const admitted = hasAccess ? declaration?.category : undefined;
    if (admitted !== this.#admitted) {
      this.#admitted = admitted;
      for (const cursor of this.#cursors.values()) this.#place(cursor);
    }
    this.#outlet.wake(this);
  }

  /** Until the queues are known, up to `maxEarly` positions are kept unchecked. */
  acknowledge({ positions, credit }: Acknowledge, maxEarly: number): void {
    for (const { queueId, position } of positions) {
      if (this.#state !== 'loading') this.#acknowledge(queueId, position);
      else if (this.#unsaved.size < maxEarly) {
        this.#unsaved.set(queueId, Math.max(position, this.#unsaved.get(queueId) ?? 0));
      }
    }
    this.#credit = Math.min(this.#credit + credit, MAX_SUBSCRIPTION_CREDIT);
    this.#outlet.wake(this);
  }

  /** The positions to store, by queue. */
  takeUnsaved(): [number, number][] {
    const positions = [...this.#unsaved];
    if (this.#state !== 'loading') this.#unsaved.clear();
    return positions;
  }

  redeliver({ queueId, position, delayMs }: Redeliver): void {
    const cursor = this.#cursors.get(queueId);
    if (!cursor) return;
    cursor.sent = Math.max(cursor.acknowledged, Math.min(position, cursor.sent));
    cursor.next = cursor.sent;
    cursor.again = true;
    clearTimeout(cursor.pause);
    cursor.pause = setTimeout(() => {
      cursor.pause = undefined;
      this.#place(cursor);
      this.#outlet.wake(this);
    }, delayMs);
    this.#place(cursor);
  }

  /** A queue has grown. A subscriber that is caught up gets `fresh` events without a read. */
  hear(queue: QueueNews, fresh?: Appended): void {
    const cursor = this.#track(queue);
    if (!cursor) return;
    const isFirstInLine = this.#ready.size === 0 && this.#entering.size === 0;
    if (fresh && isFirstInLine && cursor.next === fresh.start && fresh.expiresAt > Date.now()) {
      while (this.#isDue(cursor) && cursor.next < fresh.start + fresh.events.length && this.#canSend()) {
        this.#deliver(cursor, fresh);
      }
    }
    this.#place(cursor);
    this.#outlet.wake(this);
  }

  /** Sends one message, for the queue whose turn it is. */
  async step(db: Db): Promise<void> {
    const [entering] = this.#entering;
    if (entering) {
      this.#entering.delete(entering);
      if (entering.category === this.#admitted) this.#send(entering, entering.sent, []);
      return;
    }
    const [cursor] = this.#ready;
    if (!cursor) return;
    const { next, tail } = cursor;
    const limit = { batches: cursor.readBatches, cost: Math.min(this.#credit, this.#outlet.messageCost) };
    const batch = await readEvents(db, cursor.queueId, next, limit);
    // Anything may have happened during the read.
    if (cursor.next !== next || !this.#ready.has(cursor) || !this.#canSend()) return;
    if (batch) {
      cursor.readBatches = Math.min(2 * batch.batches, MAX_READ_BATCHES);
      cursor.next = batch.start;
      this.#deliver(cursor, batch);
    } else {
      cursor.next = tail;
    }
    this.#ready.delete(cursor);
    this.#place(cursor);
  }

  forgetService(serviceId: number): void {
    const cursor = this.#byService.get(serviceId);
    if (!cursor) return;
    clearTimeout(cursor.pause);
    this.#byService.delete(serviceId);
    this.#cursors.delete(cursor.queueId);
    this.#ready.delete(cursor);
    this.#entering.delete(cursor);
    this.#unsaved.delete(cursor.queueId);
  }

  close(): void {
    this.#state = 'closed';
    for (const cursor of this.#cursors.values()) clearTimeout(cursor.pause);
  }

  /** The queue's cursor, brought up to date. Undefined for a queue that a later one has replaced. */
  #track({ id: queueId, service_id: serviceId, category, tail, version }: QueueNews): Cursor | undefined {
    const known = this.#byService.get(serviceId);
    if (known?.queueId === queueId) {
      known.tail = Math.max(known.tail, tail);
      return known;
    }
    if (known && known.version > version) return undefined;
    this.forgetService(serviceId);
    const cursor: Cursor = {
      queueId,
      serviceId,
      category,
      version,
      acknowledged: 0,
      sent: 0,
      next: 0,
      tail,
      again: false,
      pause: undefined,
      readBatches: FIRST_READ_BATCHES,
    };
    this.#cursors.set(queueId, cursor);
    this.#byService.set(serviceId, cursor);
    return cursor;
  }

  #acknowledge(queueId: number, position: number): void {
    const cursor = this.#cursors.get(queueId);
    if (!cursor || Math.min(position, cursor.tail) <= cursor.acknowledged) return;
    this.#advance(cursor, Math.min(position, cursor.tail));
    this.#unsaved.set(queueId, cursor.acknowledged);
  }

  #advance(cursor: Cursor, position: number): void {
    cursor.acknowledged = position;
    cursor.sent = Math.max(cursor.sent, position);
    cursor.next = Math.max(cursor.next, position);
    this.#place(cursor);
  }

  #isDue(cursor: Cursor): boolean {
    return cursor.next < cursor.tail && !cursor.pause && cursor.category === this.#admitted;
  }

  #canSend(): boolean {
    return this.#mayDeliver && this.#credit > 0 && this.#outlet.hasRoom;
  }

  #place(cursor: Cursor): void {
    if (this.#isDue(cursor)) this.#ready.add(cursor);
    else this.#ready.delete(cursor);
  }

  #deliver(cursor: Cursor, batch: Batch): void {
    const cost = Math.min(this.#credit, this.#outlet.messageCost);
    const events = take(batch.events, cursor.next - batch.start, MAX_BATCH_EVENTS, cost);
    this.#credit -= costOf(events);
    this.#send(cursor, cursor.next, events);
  }

  #send(cursor: Cursor, position: number, events: QueuedEvent[]): void {
    const { queueId, serviceId, category, sent: from, again } = cursor;
    const value = { id: this.id, queueId, serviceId, category, from, position, again, sentAt: Date.now(), events };
    cursor.sent = position + events.length;
    cursor.next = cursor.sent;
    // A read can be ahead of the news from another node.
    cursor.tail = Math.max(cursor.tail, cursor.sent);
    cursor.again = false;
    this.#outlet.send({ type: 'deliverEvents', value });
  }
}
