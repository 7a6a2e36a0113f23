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
import { Epochs, numberAt } from './epochs.js';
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
  /** Runs work for this client that no message of its own has set off. An exception ends its connection. */
  guard(work: () => void): void;
  /** Whether the last commit to a queue, which ends at `tail`, was this node's. */
  wroteLast(queueId: number, tail: number): boolean;
}

/** A subscription's place in one queue: `acknowledged` ≤ `sent` ≤ `next` ≤ `tail`, all as stored. */
interface Cursor {
  readonly queueId: number;
  readonly serviceId: number;
  readonly category: QueueNews['category'];
  /** Tells which of two queues of a service is the later. */
  readonly version: number;
  epochs: Epochs;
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
  /** The client's positions that came before the queues were known, by queue. */
  readonly #early = new Map<number, number>();
  /** Positions that the store does not have yet, by queue. */
  readonly #unsaved = new Map<number, number>();
  readonly #outlet: Outflow;
  /** The queue of a service that the client does not see keeps its place, and is not spoken of. */
  readonly #sees: (serviceId: number) => boolean;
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

  constructor(id: number, name: string, outlet: Outflow, sees: (serviceId: number) => boolean) {
    this.#sees = sees;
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

  /** Takes the starts, and then what the client has sent meanwhile. `stored` says whether the store has a new subscriber's. */
  load({ isNew, queues }: Starts, stored: boolean): void {
    for (const queue of queues) {
      const cursor = this.#track(queue);
      if (!cursor) continue;
      this.#advance(cursor, queue.position);
      if (!isNew || queue.position === 0) continue;
      this.#entering.add(cursor);
      if (!stored) this.#unsaved.set(queue.id, queue.position);
    }
    // One that has ended meanwhile still has the client's positions to store.
    if (!this.closed) this.#state = 'loaded';
    for (const [queueId, position] of this.#early) this.#acknowledge(queueId, position);
    this.#early.clear();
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

  /** Applies the client's scope, as it is now, to these services or to all. */
  reviewServices(serviceIds: Iterable<number> = this.#byService.keys()): void {
    for (const id of serviceIds) {
      const cursor = this.#byService.get(id);
      if (cursor) this.#place(cursor);
    }
    this.#outlet.wake(this);
  }

  /** Until the queues are known, up to `maxEarly` positions are kept unchecked. */
  acknowledge({ positions, credit }: Acknowledge, maxEarly: number): void {
    for (const { queueId, position } of positions) {
      if (this.#state !== 'loading') this.#acknowledge(queueId, position);
      else if (this.#early.size < maxEarly) {
        this.#early.set(queueId, Math.max(position, this.#early.get(queueId) ?? 0));
      }
    }
    this.#credit = Math.min(this.#credit + credit, MAX_SUBSCRIPTION_CREDIT);
    this.#outlet.wake(this);
  }

  /** The positions to store, by queue. */
  unsaved(): [number, number][] {
    return [...this.#unsaved];
  }

  /** These positions are now in the store. */
  saved(positions: readonly [number, number][]): void {
    for (const [queueId, position] of positions) {
      if (this.#unsaved.get(queueId) === position) this.#unsaved.delete(queueId);
    }
  }

  redeliver({ queueId, position, delayMs }: Redeliver): void {
    const cursor = this.#cursors.get(queueId);
    if (!cursor) return;
    // A `from` that was counted back over a leap lies in its gap. All that is not acknowledged is then due again.
    const stored = cursor.epochs.toStored(position);
    const wanted = cursor.epochs.toClient(stored) === position ? stored : 0;
    cursor.sent = Math.max(cursor.acknowledged, Math.min(wanted, cursor.sent));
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
    this.#outlet.guard(() => this.#hear(queue, fresh));
  }

  #hear(queue: QueueNews, fresh: Appended | undefined): void {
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
      if (this.#isOpen(entering)) this.#send(entering, entering.sent, []);
      return;
    }
    const [cursor] = this.#ready;
    if (!cursor) return;
    const { next, tail } = cursor;
    const limit = { batches: cursor.readBatches, cost: Math.min(this.#credit, this.#outlet.messageCost) };
    const batch = await readEvents(db, cursor.queueId, next, limit);
    // Anything may have happened during the read.
    if (cursor.next !== next || !this.#ready.has(cursor) || !this.#canSend()) return;
    // A read can be ahead of the news from another node, and only the news says how its events are numbered.
    if (batch && batch.start < cursor.tail) {
      cursor.readBatches = Math.min(2 * batch.batches, MAX_READ_BATCHES);
      cursor.next = batch.start;
      this.#deliver(cursor, batch);
    } else {
      cursor.next = Math.min(tail, cursor.tail);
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
  #track({ id: queueId, service_id: serviceId, category, tail, version, epochs }: QueueNews): Cursor | undefined {
    const known = this.#byService.get(serviceId);
    if (known?.queueId === queueId) {
      if (epochs !== known.epochs.text) this.#renumber(known, new Epochs(epochs));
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
      epochs: new Epochs(epochs),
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

  /** An epoch that begins before the end that was known shows that the store has gone back while this node ran. */
  #renumber(cursor: Cursor, epochs: Epochs): void {
    const start = epochs.startAfter(cursor.epochs);
    if (start === undefined) return;
    cursor.epochs = epochs;
    if (start >= cursor.tail) return;
    for (const mark of ['acknowledged', 'sent', 'next', 'tail'] as const) cursor[mark] = Math.min(cursor[mark], start);
    if (this.#unsaved.has(cursor.queueId)) this.#unsaved.set(cursor.queueId, cursor.acknowledged);
  }

  #acknowledge(queueId: number, number: number): void {
    const cursor = this.#cursors.get(queueId);
    if (!cursor) return;
    const stored = cursor.epochs.toStored(number);
    if (stored > cursor.tail && this.#mayHaveGrownSince(cursor, number)) return;
    const position = Math.min(stored, cursor.tail);
    if (position <= cursor.acknowledged) return;
    this.#advance(cursor, position);
    this.#unsaved.set(queueId, position);
  }

  /**
   * A number beyond the end is from before a restore. A right clock would have numbered newer events beyond it, but a
   * wrong one may not have, and it is better to repeat events than to skip them.
   */
  #mayHaveGrownSince({ queueId, epochs, tail }: Cursor, number: number): boolean {
    return epochs.hasLeapt && (this.#outlet.wroteLast(queueId, tail) || number > numberAt(Date.now()));
  }

  #advance(cursor: Cursor, position: number): void {
    cursor.acknowledged = position;
    cursor.sent = Math.max(cursor.sent, position);
    cursor.next = Math.max(cursor.next, position);
    this.#place(cursor);
  }

  #isDue(cursor: Cursor): boolean {
    return cursor.next < cursor.tail && !cursor.pause && this.#isOpen(cursor);
  }

  #isOpen({ category, serviceId }: Cursor): boolean {
    return category === this.#admitted && this.#sees(serviceId);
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
    const count = Math.min(cursor.tail, cursor.epochs.endOf(cursor.next), cursor.next + MAX_BATCH_EVENTS) - cursor.next;
    const events = take(batch.events, cursor.next - batch.start, count, cost);
    this.#credit -= costOf(events);
    this.#send(cursor, cursor.next, events);
  }

  #send(cursor: Cursor, start: number, events: QueuedEvent[]): void {
    const { queueId, serviceId, category, again } = cursor;
    const position = cursor.epochs.toClient(start);
    // The client counts what lies between the two as missed, so no leap may lie there.
    const from = position - (start - cursor.sent);
    const value = { id: this.id, queueId, serviceId, category, from, position, again, sentAt: Date.now(), events };
    cursor.sent = start + events.length;
    cursor.next = cursor.sent;
    cursor.again = false;
    this.#outlet.send({ type: 'deliverEvents', value });
  }
}
