import { sameBytes } from '../../endpoint/bytes.js';
import type { EventTraffic } from '../../endpoint/event-traffic.js';
import { isInUse } from '../../endpoint/state/journal.js';
import { checkSignal, Waiters } from '../../endpoint/waiters.js';
import type { FromBroker } from '../../protocol/broker-messages.js';
import { checkOptions } from '../../protocol/checks.js';
import { MAX_BATCH_COST, MAX_BATCH_EVENTS, RAISE_WINDOW, type RaisedEvent } from '../../protocol/event-messages.js';
import {
  IllegalNameSoftnetException,
  RequestCancelledSoftnetException,
  type SoftnetException,
} from '../../protocol/exceptions.js';
import type { EventDeclaration } from '../../protocol/structure.js';
import { systemClock } from '../../transport/clock.js';
import { Timing } from '../../transport/timing.js';
import type { BrokerConnection } from '../../transport/uplink/connection.js';
import { PrivateEvent, ServiceEvent } from './events.js';
import { Outbox, type OutboxSettings } from './outbox.js';

/** Takes a service's events from `raiseEvent` to the broker's commit, each exactly once. */
export class Publisher implements EventTraffic {
  readonly #declared: ReadonlyMap<string, EventDeclaration>;
  readonly #settings: Omit<OutboxSettings, 'changed'>;
  /** Those who wait in `flush`, by the newest event that they wait for. */
  readonly #flushes = new Map<number, Waiters>();
  #outbox: Outbox | undefined;
  #connection: BrokerConnection | undefined;
  /** The commit of a run's last event is being recorded; the next run waits for that. */
  #recording = false;
  #sendPending = false;
  #reopening: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(declarations: readonly EventDeclaration[], settings: Omit<OutboxSettings, 'changed'>) {
    this.#declared = new Map(declarations.map((declaration) => [declaration.name, declaration]));
    this.#settings = settings;
  }

  raise(event: ServiceEvent): Promise<void> {
    if (!(event instanceof ServiceEvent)) {
      throw new TypeError('event must be a ReplacingEvent, ReplacingNullEvent, QueueingEvent or PrivateEvent');
    }
    const { name, category } = event;
    const data = event.encode();
    try {
      const declared = this.#declared.get(name)?.category;
      if (declared !== category) {
        const problem = declared ? `is declared as ${declared}, not ${category}` : 'is not declared in the structure';
        throw new IllegalNameSoftnetException(`the event "${name}" ${problem}`);
      }
      return this.#open().add(name, category === 'Replacing', event instanceof PrivateEvent ? event.clientId : 0, data);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  flush(options: { signal?: AbortSignal }): Promise<void> {
    checkOptions(options, 'the options of flushEvents', ['signal']);
    return this.#flush(checkSignal(options.signal));
  }

  setConnection(connection: BrokerConnection | undefined): void {
    this.#connection = connection;
    clearTimeout(this.#reopening);
    this.#outbox?.pending.rewind();
    if (connection && this.#declared.size > 0) this.#resume(this.#settings.report);
  }

  claim(): SoftnetException | undefined {
    try {
      if (this.#declared.size > 0) this.#open();
    } catch (error) {
      // Any other failure is reported once online, and must not cost the device its tunnels.
      if (isInUse(error)) return error;
    }
    return undefined;
  }

  release(): void {
    if (this.#flushes.size === 0) this.#outbox?.release();
  }

  receive(message: FromBroker): void {
    const outbox = this.#outbox;
    if (!outbox || message.type !== 'eventsCommitted') return;
    const { run, serial } = message.value;
    const { pending } = outbox;
    outbox.commit(run, serial);
    if (pending.first && !sameBytes(pending.first.run, run)) {
      this.#recording = true;
      void outbox.recordCommits().then(() => {
        this.#recording = false;
        this.#wake();
      });
    }
    for (const [order, waiters] of this.#flushes) {
      if (!pending.isDoneUpTo(order)) continue;
      this.#flushes.delete(order);
      waiters.resolve();
    }
    this.#wake();
  }

  async drain(): Promise<void> {
    if (this.#outbox && this.#connection) await this.#flush(undefined).catch(() => {});
  }

  cancelWaiting(error: SoftnetException): void {
    for (const waiters of this.#flushes.values()) waiters.reject(error);
    this.#flushes.clear();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#outbox?.close();
    this.cancelWaiting(new RequestCancelledSoftnetException('the endpoint was closed'));
  }

  /** Not before it is needed: an endpoint that is only asked for its key must not take over another's outbox. */
  #open(): Outbox {
    if (this.#closed) throw new RequestCancelledSoftnetException('the endpoint is closed');
    this.#outbox ??= new Outbox({ ...this.#settings, changed: () => this.#wake() });
    this.#outbox.claim();
    return this.#outbox;
  }

  /** Stored events must not wait for the next reconnection because the folder failed at this one. */
  #resume(report: (error: SoftnetException) => void): void {
    try {
      this.#open();
      this.#wake();
    } catch (error) {
      this.#reopening = setTimeout(() => this.#resume(() => {}), Timing.maxReconnect).unref();
      report(error as SoftnetException);
    }
  }

  async #flush(signal: AbortSignal | undefined): Promise<void> {
    if (this.#declared.size === 0) return;
    const { pending, written } = this.#open();
    await written;
    if (!pending.first) return;
    const order = pending.newestOrder;
    const waiters = this.#flushes.get(order) ?? new Waiters();
    this.#flushes.set(order, waiters);
    await waiters.wait(signal, () => waiters.isEmpty && this.#flushes.delete(order));
  }

  #wake(): void {
    if (this.#sendPending) return;
    this.#sendPending = true;
    systemClock.afterInput(() => {
      this.#sendPending = false;
      this.#send();
    });
  }

  #send(): void {
    const pending = this.#outbox?.pending;
    const run = pending?.first?.run;
    const now = systemClock.now();
    while (this.#connection && pending && run && !this.#recording && pending.sentCost < RAISE_WINDOW) {
      const events: RaisedEvent[] = [];
      const limit = pending.sentCost + MAX_BATCH_COST;
      for (let event = pending.unsent; event && sameBytes(event.run, run); event = pending.unsent) {
        if (events.length === MAX_BATCH_EVENTS || pending.sentCost >= limit) break;
        const { serial, name, clientId, data, since } = event;
        events.push({ serial, name, clientId, waitedMs: Math.round(now - since), data });
        pending.advance();
      }
      if (events.length === 0) return;
      this.#connection.send({ type: 'raiseEvents', value: { run, events } });
    }
  }
}
