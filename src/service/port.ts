import type { AccessRule } from '../protocol/access.js';
import type { Channel } from '../transport/link/channel.js';
import { Queue } from '../transport/queue.js';
import type { BeforeAccept } from './before-accept.js';
import type { RequestContext } from './request-context.js';

/** A connection that has succeeded but has no socket yet. */
export interface Arrival<C extends Channel> {
  readonly context: RequestContext;
  readonly channel: C;
}

/** Gives a connection to the application. Never throws. */
export type Acceptor<C extends Channel> = (arrival: Arrival<C>) => void;

/** A virtual port that is listened on. */
export interface Listener {
  /** Stops listening and resets what waits in the backlog. Accepted connections go on. Repeatable. */
  close(): void;
}

/** How a port is set up. */
export interface PortSettings {
  readonly backlog: number;
  readonly rule: AccessRule;
  readonly name: string | undefined;
  readonly beforeAccept?: BeforeAccept;
}

/** One virtual port: matches arriving connections with accept handlers. */
export class Port<C extends Channel, Settings extends PortSettings = PortSettings> {
  readonly settings: Settings;
  readonly #acceptAll: Acceptor<C> | undefined;
  readonly #backlog = new Set<Arrival<C>>();
  readonly #acceptors = new Queue<Acceptor<C>>();

  /** With `acceptAll`, every connection goes to it and none waits. */
  constructor(settings: Settings, acceptAll: Acceptor<C> | undefined) {
    this.settings = settings;
    this.#acceptAll = acceptAll;
  }

  get isFull(): boolean {
    return !this.#acceptAll && this.#backlog.size - this.#acceptors.length >= this.settings.backlog;
  }

  arrive(arrival: Arrival<C>): void {
    if (this.#acceptAll) {
      this.#acceptAll(arrival);
      return;
    }
    this.#backlog.add(arrival);
    const { channel } = arrival;
    // Aborting a dead connection only frees what it holds.
    channel.whenClosed(() => channel.isDead && this.#backlog.delete(arrival) && channel.abort('aborted'));
    this.#match();
  }

  accept(acceptor: Acceptor<C>): void {
    if (this.#acceptAll) throw new TypeError('this port gives every connection to its onConnection handler');
    this.#acceptors.push(acceptor);
    // Later, so that a handler that accepts again does not recurse through the whole backlog.
    if (this.#backlog.size > 0) process.nextTick(() => this.#match());
  }

  close(): void {
    this.#acceptors.clear();
    for (const { channel } of this.#backlog) channel.abort('aborted');
    this.#backlog.clear();
  }

  #match(): void {
    for (const arrival of this.#backlog) {
      if (this.#acceptors.length === 0) return;
      this.#backlog.delete(arrival);
      if (!arrival.channel.isDead) this.#acceptors.shift()?.(arrival);
    }
  }
}
