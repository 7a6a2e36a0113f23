import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ToBroker } from '../../protocol/broker-messages.js';
import { nameProblem } from '../../protocol/checks.js';
import type { Acknowledge, Subscribe } from '../../protocol/event-messages.js';
import { Limits } from '../../protocol/limits.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { Ledger } from './ledger.js';
import { Outlet } from './outlet.js';
import type { ClientPeer } from './peer.js';
import {
  forgetSubscription,
  peekStarts,
  type Reader,
  readStarts,
  type Starts,
  storePosition,
  storeSubscription,
} from './positions.js';
import { FULL_RETRY_MS, type SiteEvents } from './site-events.js';
import { Subscription } from './subscription.js';

/** Every declared event, and as many that are not declared yet. */
const MAX_SUBSCRIPTIONS = 2 * Limits.declarations;
/** Subscriptions, their ends and `store` barriers that wait for the store. */
const MAX_REQUESTS = 4 * MAX_SUBSCRIPTIONS;
/** Room for the positions that a client still has in the queues of removed services. */
const SPARE_POSITIONS = 1000;
/** Positions are collected for this long, so that they seldom cost a commit of their own. */
const SAVE_MS = 100;

const MESSAGE_TYPES = ['subscribe', 'acknowledge', 'redeliver', 'unsubscribe', 'store'] as const;
type EventMessage = Extract<ToBroker, { type: (typeof MESSAGE_TYPES)[number] }>;

/** Whether a client's message is one for its `Subscriber`. */
export function isAboutEvents(message: ToBroker): message is EventMessage {
  return MESSAGE_TYPES.some((type) => type === message.type);
}

/** The event side of one client connection: its subscriptions, and what is stored of them. */
export class Subscriber {
  readonly #peer: ClientPeer;
  readonly #events: SiteEvents;
  /** Undefined for a stateless guest. */
  readonly #reader: Reader | undefined;
  readonly #outlet: Outlet;
  readonly #byId = new Map<number, Subscription>();
  readonly #byName = new Map<string, Subscription>();
  readonly #unsaved = new Set<Subscription>();
  /** Subscriptions of which a full disk has refused the record or the positions, with its error. */
  readonly #refused = new Map<Subscription, unknown>();
  readonly #forgotten = new WeakSet<Subscription>();
  #lastId = -1;
  #requests = 0;
  #saveTimer: NodeJS.Timeout | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();
  #lastWrite: Promise<unknown> = Promise.resolve();

  constructor(peer: ClientPeer, events: SiteEvents, reader: Reader | undefined) {
    this.#peer = peer;
    this.#events = events;
    this.#reader = reader;
    this.#outlet = new Outlet(peer, events);
  }

  onMessage(message: EventMessage): void {
    if (message.type === 'subscribe') this.#subscribe(message.value);
    else if (message.type === 'acknowledge') this.#acknowledge(message.value);
    else if (message.type === 'redeliver') this.#byId.get(message.value.id)?.redeliver(message.value);
    else if (message.type === 'unsubscribe') this.#unsubscribe(message.value.id, message.value.forget);
    else this.#confirmStored(message.value);
  }

  /** Follows a change to the client's status, its roles or the site's structure; with `rescoped`, to its scope too. */
  review(rescoped = false): void {
    for (const subscription of this.#byId.values()) {
      if (rescoped) subscription.reviewServices();
      if (this.#peer.online) this.#review(subscription);
      else this.#end(subscription);
    }
    if (!this.#peer.online) this.#save();
  }

  /** The client has come to see this service, or ceased to. */
  reviewService(serviceId: number): void {
    for (const subscription of this.#byId.values()) subscription.reviewServices([serviceId]);
  }

  #review(subscription: Subscription): void {
    const access = this.#peer.accessTo(subscription.name);
    if (access) subscription.review(access.declaration, access.admitted);
  }

  #subscribe(request: Subscribe): void {
    const { id, name } = request;
    if (id <= this.#lastId) throw new ProtocolViolation('a subscription id that does not rise');
    const problem = nameProblem(name);
    if (problem) throw new ProtocolViolation(`the name of a subscription ${problem}`);
    this.#lastId = id;
    if (!this.#peer.online) return;
    // The earlier one was in the air during a status flap, and the client takes it to have ended.
    const earlier = this.#byName.get(name);
    if (earlier) this.#unsubscribe(earlier.id, false);
    if (this.#byId.size === MAX_SUBSCRIPTIONS) throw new ProtocolViolation('too many subscriptions');
    const subscription = new Subscription(id, name, this.#outlet, (serviceId) => this.#peer.sees(serviceId));
    this.#byId.set(id, subscription);
    this.#byName.set(name, subscription);
    this.#events.add(subscription, this.#reader?.id ?? 0);
    this.#request(async () => {
      const starts = await this.#findStarts(subscription, request);
      if (!starts || this.#forgotten.has(subscription)) return;
      subscription.load(starts, !this.#refused.has(subscription));
      this.#saveSoon(subscription);
      if (subscription.closed) this.#save();
      else this.#review(subscription);
    });
  }

  #findStarts(subscription: Subscription, request: Subscribe): Promise<Starts | undefined> {
    const { db, siteId } = this.#events;
    const reader = this.#reader;
    if (reader) {
      return this.#write(
        (ledger) => this.#store(ledger, reader, request),
        (error) => {
          this.#putOff([subscription], error);
          return peekStarts(db, siteId, reader, request);
        },
      );
    }
    const read = this.#lastRead.then(async () => {
      await nextTurn();
      return subscription.closed ? undefined : readStarts(db, siteId, request.name, !request.resume);
    });
    this.#lastRead = read.then(ignore, ignore);
    return read;
  }

  #store(ledger: Ledger, reader: Reader, wish: Pick<Subscribe, 'name' | 'resume'>): Promise<Starts | undefined> {
    return storeSubscription(ledger, reader, wish, (name) => this.#byName.has(name));
  }

  #acknowledge(message: Acknowledge): void {
    const subscription = this.#byId.get(message.id);
    if (!subscription) return;
    subscription.acknowledge(message, this.#peer.serviceCount + SPARE_POSITIONS);
    if (message.positions.length > 0) this.#saveSoon(subscription);
  }

  #saveSoon(subscription: Subscription): void {
    if (!this.#reader || subscription.unsaved().length === 0) return;
    this.#unsaved.add(subscription);
    this.#saveTimer ??= setTimeout(() => this.#save(), SAVE_MS);
  }

  #unsubscribe(id: number, forget: boolean): void {
    const subscription = this.#byId.get(id);
    if (!subscription) return;
    this.#end(subscription);
    const reader = this.#reader;
    if (forget && reader) {
      this.#unsaved.delete(subscription);
      this.#refused.delete(subscription);
      this.#forgotten.add(subscription);
      this.#request(() => this.#write((ledger) => forgetSubscription(ledger, reader, subscription.name)));
    } else {
      this.#save();
    }
  }

  #confirmStored(barrier: number): void {
    this.#request(async () => {
      // A subscription that is still being stored has yet to take the positions that came with it.
      await this.#lastWrite;
      this.#save();
      await this.#lastWrite;
      for (const error of this.#refused.values()) throw error;
      this.#outlet.send({ type: 'stored', value: barrier });
    });
  }

  #end(subscription: Subscription): void {
    subscription.close();
    this.#byId.delete(subscription.id);
    this.#byName.delete(subscription.name);
    this.#outlet.forget(subscription);
    this.#events.delete(subscription, this.#reader?.id ?? 0);
  }

  /** Writes run in order, so a later subscription or login on this node finds these positions. */
  #save(): void {
    clearTimeout(this.#saveTimer);
    this.#saveTimer = undefined;
    const reader = this.#reader;
    if (!reader || this.#unsaved.size === 0) return;
    const subscriptions = [...this.#unsaved];
    this.#unsaved.clear();
    const store = async (ledger: Ledger): Promise<() => void> => {
      const taken = subscriptions.map((subscription) => ({ subscription, positions: subscription.unsaved() }));
      for (const { subscription, positions } of taken) {
        const { name } = subscription;
        if (this.#refused.has(subscription)) await this.#store(ledger, reader, { name, resume: true });
        for (const [queueId, position] of positions) await storePosition(ledger, reader, name, queueId, position);
      }
      return () => {
        for (const { subscription, positions } of taken) {
          subscription.saved(positions);
          this.#refused.delete(subscription);
        }
      };
    };
    this.#request(async () => (await this.#write(store, async (error) => this.#putOff(subscriptions, error)))?.());
  }

  /** Delivery goes on while the disk is full. The client has its own record of what is not stored meanwhile. */
  #putOff(subscriptions: readonly Subscription[], error: unknown): undefined {
    if (this.#peer.connection.ended) return;
    for (const subscription of subscriptions) {
      if (this.#forgotten.has(subscription)) continue;
      this.#refused.set(subscription, error);
      this.#unsaved.add(subscription);
    }
    // Subscriptions that have ended wait here too.
    if (this.#refused.size > MAX_SUBSCRIPTIONS) throw error;
    clearTimeout(this.#saveTimer);
    this.#saveTimer = setTimeout(() => this.#save(), FULL_RETRY_MS);
  }

  #write<T>(
    work: (ledger: Ledger) => Promise<T>,
    ifFull?: (error: unknown) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const written = this.#events.write(work).catch((error: unknown) => {
      if (ifFull && this.#events.mustWait(this.#peer, error)) return ifFull(error);
      throw error;
    });
    // It stays rejected once a write has failed, so that no later barrier is confirmed.
    this.#lastWrite = Promise.all([this.#lastWrite, written]).then(ignore);
    this.#lastWrite.catch(ignore);
    return written;
  }

  #request(work: () => Promise<unknown>): void {
    const { connection } = this.#peer;
    this.#requests++;
    work()
      .catch((error: unknown) => this.#events.fail(this.#peer, error))
      .finally(() => this.#requests--);
    if (this.#requests > MAX_REQUESTS && !connection.ended) connection.dismiss('Retry', 'too many requests at once');
  }
}

function ignore(): void {}
