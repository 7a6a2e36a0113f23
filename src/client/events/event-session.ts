import type { FromBroker, ToBroker } from '../../protocol/broker-messages.js';
import type { BrokerConnection } from '../../transport/uplink/connection.js';
import { Feed, type FeedHost } from './feed.js';
import type { EventListener } from './remote-event.js';

/** A client's feeds during one spell of being Online. */
export class EventSession {
  readonly #feeds = new Map<number, { feed: Feed; answered(declared: boolean): void }>();
  readonly #barriers = new Map<number, (stored: boolean) => void>();
  readonly #nextId: () => number;
  #connection: BrokerConnection | undefined;

  /** Ids come from outside, since one connection can see several such spells. */
  constructor(connection: BrokerConnection, nextId: () => number) {
    this.#connection = connection;
    this.#nextId = nextId;
  }

  /** Subscribes, and returns how to end that. Ending waits for the listener, so that its last event is acknowledged. */
  open(
    name: string,
    listener: EventListener,
    host: Omit<FeedHost, 'send'>,
    answered: (declared: boolean) => void,
  ): (forget: boolean) => Promise<void> {
    const id = this.#nextId();
    const feed = new Feed(id, name, listener, { ...host, send: (message) => this.#send(message) });
    this.#feeds.set(id, { feed, answered });
    return async (forget) => {
      this.#feeds.delete(id);
      await feed.stop();
      this.#send({ type: 'unsubscribe', value: { id, forget } });
    };
  }

  /** Whether the broker has stored all that was sent so far. False once the session has ended. */
  stored(): Promise<boolean> {
    if (!this.#connection) return Promise.resolve(false);
    const id = this.#nextId();
    this.#send({ type: 'store', value: id });
    return new Promise((resolve) => this.#barriers.set(id, resolve));
  }

  receive(message: FromBroker): void {
    if (message.type === 'deliverEvents') this.#feeds.get(message.value.id)?.feed.receive(message.value);
    else if (message.type === 'subscribed') this.#feeds.get(message.value.id)?.answered(message.value.declared);
    else if (message.type === 'stored') {
      this.#barriers.get(message.value)?.(true);
      this.#barriers.delete(message.value);
    }
  }

  end(): void {
    this.#connection = undefined;
    for (const resolve of this.#barriers.values()) resolve(false);
    this.#barriers.clear();
  }

  #send(message: ToBroker): void {
    this.#connection?.send(message);
  }
}
