import { sameBytes } from '../../endpoint/bytes.js';
import { eventCost } from '../../protocol/event-messages.js';
import type { StoredEvent } from './outbox-entry.js';

/** An event that the broker has not committed. */
export interface PendingEvent extends StoredEvent {
  readonly cost: number;
  /** When it was raised, by this process's monotonic clock. */
  readonly since: number;
  /** Counts the events that this process has held, in their order. */
  readonly order: number;
  /** The `order` of the oldest event that this one stands in for; whoever waited for that now waits for this. */
  standsFor: number;
  previous: PendingEvent | undefined;
  next: PendingEvent | undefined;
}

/** The uncommitted events in their order, and how far they have been sent on this connection. */
export class PendingEvents {
  /** The sum of their costs. */
  cost = 0;
  first: PendingEvent | undefined;
  /** The first that has not been sent. */
  unsent: PendingEvent | undefined;
  /** The cost of those before `unsent`. */
  sentCost = 0;
  #last: PendingEvent | undefined;
  #count = 0;
  readonly #latest = new Map<string, PendingEvent>();

  /** The `order` of the newest event so far. */
  get newestOrder(): number {
    return this.#count;
  }

  /** Whether every event up to `order` is committed, or has a successor that is. */
  isDoneUpTo(order: number): boolean {
    if (this.first && this.first.order <= order) return false;
    for (const latest of this.#latest.values()) if (latest.standsFor <= order) return false;
    return true;
  }

  /** The cost that a new replacing event of this name would free. */
  supersedableCost(name: string): number {
    return this.#supersedable(name)?.cost ?? 0;
  }

  add(event: StoredEvent, since: number): void {
    const superseded = event.replacing ? this.#supersedable(event.name) : undefined;
    if (superseded) this.#remove(superseded);
    const cost = eventCost(event.data, event.name);
    const order = ++this.#count;
    // Field by field, since a spread here costs more than all the rest of raising an event.
    const pending = {
      run: event.run,
      serial: event.serial,
      name: event.name,
      replacing: event.replacing,
      clientId: event.clientId,
      raisedAt: event.raisedAt,
      data: event.data,
      cost,
      since,
      order,
      standsFor: superseded?.standsFor ?? order,
      previous: this.#last,
      next: undefined,
    };
    if (this.#last) this.#last.next = pending;
    this.#last = pending;
    this.first ??= pending;
    this.unsent ??= pending;
    this.cost += cost;
    if (event.replacing) this.#latest.set(event.name, pending);
  }

  /** Marks the first unsent event as sent. */
  advance(): void {
    this.sentCost += this.unsent?.cost ?? 0;
    this.unsent = this.unsent?.next;
  }

  /** Nothing counts as sent any more, so of each replacing event only the latest is worth sending. */
  rewind(): void {
    this.unsent = this.first;
    this.sentCost = 0;
    for (const event of this) {
      const latest = event.replacing ? this.#latest.get(event.name) : undefined;
      if (!latest || latest === event) continue;
      latest.standsFor = Math.min(latest.standsFor, event.standsFor);
      this.#remove(event);
    }
  }

  /** Drops the events of `run` up to `serial`. False if there were none. */
  commit(run: Uint8Array, serial: number): boolean {
    const before = this.first;
    while (this.first && this.first.serial <= serial && sameBytes(this.first.run, run)) this.#remove(this.first);
    return this.first !== before;
  }

  *[Symbol.iterator](): Iterator<PendingEvent> {
    for (let event = this.first; event; event = event.next) yield event;
  }

  #isSent(event: PendingEvent): boolean {
    return this.unsent === undefined || event.order < this.unsent.order;
  }

  #supersedable(name: string): PendingEvent | undefined {
    const latest = this.#latest.get(name);
    return latest && !this.#isSent(latest) ? latest : undefined;
  }

  #remove(event: PendingEvent): void {
    this.cost -= event.cost;
    if (this.#isSent(event)) this.sentCost -= event.cost;
    if (this.unsent === event) this.unsent = event.next;
    if (this.#latest.get(event.name) === event) this.#latest.delete(event.name);
    if (event.previous) event.previous.next = event.next;
    else this.first = event.next;
    if (event.next) event.next.previous = event.previous;
    else this.#last = event.previous;
  }
}
