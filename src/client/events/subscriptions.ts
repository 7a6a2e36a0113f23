import type { EventTraffic } from '../../endpoint/event-traffic.js';
import { atMost, Waiters } from '../../endpoint/waiters.js';
import type { FromBroker } from '../../protocol/broker-messages.js';
import { checkFunction, checkName } from '../../protocol/checks.js';
import {
  ClientOfflineSoftnetException,
  IllegalNameSoftnetException,
  RequestCancelledSoftnetException,
  type SoftnetException,
} from '../../protocol/exceptions.js';
import type { Logger } from '../../protocol/logger.js';
import { Timing } from '../../transport/timing.js';
import type { BrokerConnection } from '../../transport/uplink/connection.js';
import { Cursors } from './cursors.js';
import { EventSession } from './event-session.js';
import type { EventListener, Subscription } from './remote-event.js';

/** What a client's subscriptions need from it. */
export interface SubscriptionsHost {
  readonly stateDir: string | undefined;
  readonly concurrent: boolean;
  readonly singleService: boolean;
  readonly logger: Logger;
  handlerFailed(error: unknown): void;
  persistenceFailed(error: SoftnetException): void;
}

interface Entry {
  readonly name: string;
  readonly listener: EventListener;
  /** The caller of `subscribe`, until the broker has first answered. */
  readonly caller: Waiters<Subscription>;
  /** Ends its feed, while it has one. */
  endFeed: ((forget: boolean) => Promise<void>) | undefined;
}

/** A client's subscriptions, across its broker connections. */
export class Subscriptions implements EventTraffic {
  readonly #host: SubscriptionsHost;
  readonly #entries = new Map<string, Entry>();
  /** By name: a feed that is ending. Its listener may still be at work, so the next feed waits for it. */
  readonly #ending = new Map<string, Promise<void>>();
  #cursors: Cursors | undefined;
  #session: EventSession | undefined;
  #delivering = false;
  #lastId = 0;
  #closed = false;

  constructor(host: SubscriptionsHost) {
    this.#host = host;
  }

  add(name: string, listener: EventListener): Promise<Subscription> {
    checkName(name, 'the event name');
    checkFunction(listener, 'the listener');
    const entry: Entry = { name, listener, caller: new Waiters(), endFeed: undefined };
    try {
      if (this.#closed) throw new RequestCancelledSoftnetException('the endpoint is closed');
      if (this.#entries.has(name)) throw new RangeError(`there is already a subscription to "${name}"`);
      this.#cursors ??= new Cursors(this.#host.stateDir, this.#host.concurrent, this.#host.persistenceFailed);
    } catch (error) {
      return Promise.reject(error);
    }
    this.#entries.set(name, entry);
    this.#start(entry);
    return entry.caller.wait(undefined);
  }

  setConnection(connection: BrokerConnection | undefined): void {
    if (connection) this.#cursors?.claim();
    this.#session?.end();
    this.#session = connection && new EventSession(connection, () => ++this.#lastId);
    this.#delivering = connection !== undefined;
    for (const entry of this.#entries.values()) {
      void this.#endFeed(entry, false);
      this.#start(entry);
    }
  }

  receive(message: FromBroker): void {
    this.#session?.receive(message);
  }

  /** Stops delivery, lets listeners finish, and resolves once the broker has stored how far they came. */
  async drain(): Promise<void> {
    const session = this.#session;
    this.#delivering = false;
    for (const entry of this.#entries.values()) void this.#endFeed(entry, false);
    await Promise.all(this.#ending.values());
    if (this.#cursors) await session?.stored();
  }

  cancelWaiting(error: SoftnetException): void {
    for (const entry of this.#entries.values()) {
      if (entry.caller.isEmpty) continue;
      entry.caller.cancel(error);
      void this.#remove(entry, false);
    }
  }

  release(): void {
    this.#cursors?.release();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.cancelWaiting(new RequestCancelledSoftnetException('the endpoint was closed'));
    if (this.#ending.size === 0) await this.#cursors?.close();
    else await this.#cursors?.closeAfter(Promise.all(this.#ending.values()));
  }

  #start(entry: Entry): void {
    const { name } = entry;
    const cursors = this.#cursors;
    if (!this.#delivering || !this.#session || !cursors || entry.endFeed || this.#ending.has(name)) return;
    entry.endFeed = this.#session.open(name, entry.listener, { ...this.#host, cursors }, (declared) => {
      if (declared) {
        cursors.subscribed(name);
        entry.caller.resolve({ close: () => this.#close(entry), unsubscribe: () => this.#unsubscribe(entry) });
      } else if (entry.caller.isEmpty)
        this.#host.logger.warn({ event: name }, 'the site no longer declares this event');
      else {
        entry.caller.reject(new IllegalNameSoftnetException(`the site's structure declares no event "${name}"`));
        void this.#remove(entry, true);
      }
    });
  }

  #endFeed(entry: Entry, forget: boolean): Promise<void> | undefined {
    const { name, endFeed } = entry;
    entry.endFeed = undefined;
    if (endFeed) {
      const ending = endFeed(forget).then(() => {
        if (forget) this.#cursors?.forget(name);
        this.#ending.delete(name);
        const current = this.#entries.get(name);
        if (current) this.#start(current);
      });
      this.#ending.set(name, ending);
    }
    return this.#ending.get(name);
  }

  #remove(entry: Entry, forget: boolean): Promise<void> | undefined {
    if (this.#entries.get(entry.name) === entry) this.#entries.delete(entry.name);
    return this.#endFeed(entry, forget);
  }

  /** The wait is bounded, because the listener that it waits for may be the one that awaits it. */
  async #close(entry: Entry): Promise<void> {
    const session = this.#session;
    const stored = Promise.resolve(this.#remove(entry, false)).then(() => session?.stored());
    await atMost(Timing.drain, stored);
  }

  async #unsubscribe(entry: Entry): Promise<void> {
    const { name } = entry;
    const session = this.#session;
    const cursors = this.#cursors;
    const successor = this.#entries.get(name);
    if (successor && successor !== entry) throw new RangeError(`there is a newer subscription to "${name}"`);
    const offline = (): Error => new ClientOfflineSoftnetException(`the broker still has the position in "${name}"`);
    if (!entry.endFeed) {
      await atMost(Timing.drain, this.#remove(entry, false));
      if (!session || !cursors || !this.#delivering) throw offline();
      // Only a subscription can be forgotten, so a closed one is opened once more; it ends before any event comes.
      entry.endFeed = session.open(name, entry.listener, { ...this.#host, cursors }, () => {});
    }
    await atMost(Timing.drain, this.#remove(entry, true));
    if (!(await session?.stored())) throw offline();
  }
}
