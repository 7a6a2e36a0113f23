import type { FromBroker } from '../../protocol/broker-messages.js';
import { readRoute } from '../../protocol/relay-frame.js';
import type { CloseRoute, RouteEnd, ShowAddress } from '../../protocol/route-messages.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { Monitor } from '../core/monitor.js';
import { Leg } from './leg.js';
import type { Pacer } from './pacer.js';
import type { QueueBudget } from './queue-budget.js';

const LAST_ROUTE = 2 ** 32 - 1;

/** What the relay needs of a connection. */
export interface RelayConnection {
  /** The endpoint's IP address; behind a trusted proxy, the one that it reports. */
  readonly address: string;
  readonly writer: {
    readonly hasRoom: boolean;
    onRoom: (() => void) | undefined;
    writeFrame(frame: Buffer): void;
  };
  send(message: FromBroker): void;
  roundTrip(done: () => void): boolean;
}

/** What bounds a connection's routes, and where they are counted. */
export interface RouteBounds {
  readonly own: QueueBudget;
  readonly total: QueueBudget;
  readonly maxRoutes: number;
  /** Undefined if the site's bandwidth has no limit. */
  readonly pacer: Pacer | undefined;
  readonly monitor: Monitor;
}

/** The routes of one connection. Legs with frames waiting take turns at its socket. */
export class RouteTable {
  /** Bytes of frames, in both directions, since the session last collected them. */
  relayedBytes = 0;
  readonly pacer: Pacer | undefined;
  readonly #monitor: Monitor;
  readonly #connection: RelayConnection;
  readonly #legs = new Map<number, Leg>();
  readonly #own: QueueBudget;
  readonly #total: QueueBudget;
  readonly #maxRoutes: number;
  #highest = 0;

  constructor(connection: RelayConnection, { own, total, maxRoutes, pacer, monitor }: RouteBounds) {
    this.pacer = pacer;
    this.#monitor = monitor;
    this.#connection = connection;
    this.#own = own;
    this.#total = total;
    this.#maxRoutes = maxRoutes;
    connection.writer.onRoom = () => this.#drain();
  }

  get size(): number {
    return this.#legs.size;
  }

  /** Whether a client may have one more route. A no is reported as a hit of the limit. */
  admitsAnother(client: { logFields(): object }): boolean {
    if (this.#legs.size < this.#maxRoutes) return true;
    this.#monitor.hit('linksPerClient', client.logFields());
    return false;
  }

  /** Notes the number that a client chose for a route, whether or not the route then opens. */
  claim(route: number): void {
    if (route <= this.#highest) throw new ProtocolViolation(`route ${route} does not follow route ${this.#highest}`);
    this.#highest = route;
  }

  /** Chooses the number of a route to a service; undefined if all have been used. */
  claimNext(): number | undefined {
    return this.#highest < LAST_ROUTE ? ++this.#highest : undefined;
  }

  /** Adds the leg of a route whose number was claimed. */
  add(route: number, serviceId?: number): Leg {
    const leg = new Leg(this, route, serviceId);
    this.#legs.set(route, leg);
    return leg;
  }

  /** Takes a frame from the endpoint. */
  onFrame(frame: Buffer): void {
    this.#find(readRoute(frame))?.receive(frame);
  }

  /** Takes a `closeRoute` from the endpoint. */
  onClose({ route, reason }: CloseRoute): void {
    this.#find(route)?.leave(reason);
  }

  /** Takes a `showAddress` from the endpoint. */
  onShowAddress({ route }: ShowAddress): void {
    this.#find(route)?.showAddress(this.#connection.address);
  }

  /** Ends every route, or those that are `chosen`, and tells both ends. */
  abortAll(reason: RouteEnd, chosen: (leg: Leg) => boolean = () => true): void {
    for (const leg of this.#legs.values()) if (chosen(leg)) leg.abort(reason);
  }

  /** Ends every route of a connection that is gone. What it had sent is still delivered. */
  leaveAll(): void {
    for (const leg of this.#legs.values()) leg.leave('Interrupted');
  }

  // The rest is for this table's legs.

  get canWriteAtOnce(): boolean {
    return this.#own.isEmpty && this.#connection.writer.hasRoom;
  }

  get mayGrow(): boolean {
    return this.#total.hasSlack;
  }

  countReceived(bytes: number): void {
    this.relayedBytes += bytes;
    this.#monitor.relayedBytes += bytes;
  }

  write(frame: Buffer): void {
    this.relayedBytes += frame.length;
    this.#connection.writer.writeFrame(frame);
  }

  send(message: FromBroker): void {
    this.#connection.send(message);
  }

  roundTrip(done: () => void): boolean {
    return this.#connection.roundTrip(done);
  }

  /** The queue of `leg` has grown or shrunk by `bytes`. */
  account(leg: Leg, bytes: number): void {
    this.#own.account(leg, bytes);
    this.#total.account(leg, bytes);
    if (bytes > 0) {
      this.#own.enforce();
      this.#total.enforce();
    }
  }

  forget(leg: Leg): void {
    this.#legs.delete(leg.route);
    this.pacer?.forget(leg);
  }

  #find(route: number): Leg | undefined {
    if (route === 0 || route > this.#highest) throw new ProtocolViolation(`route ${route} was never opened`);
    return this.#legs.get(route);
  }

  #drain(): void {
    while (!this.#own.isEmpty && this.#connection.writer.hasRoom) this.#own.takeTurn()?.writeNext();
  }
}
