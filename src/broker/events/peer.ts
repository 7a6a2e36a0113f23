import type { EventDeclaration } from '../../protocol/structure.js';
import type { Connection } from '../wire/connection.js';

/** What events need of an endpoint that is logged in. */
export interface Peer {
  readonly connection: Connection;
  readonly online: boolean;
  logFields(): object;
}

/** How an event's name stands with one client. */
export interface EventAccess {
  readonly declaration: EventDeclaration | undefined;
  readonly admitted: boolean;
}

/** What subscriptions need of a client. */
export interface ClientPeer extends Peer {
  /** How many services its site has. */
  readonly serviceCount: number;
  /** Whether it may know of this service at this moment. */
  sees(serviceId: number): boolean;
  /** The access that it has at this moment. Undefined while its site has no structure. */
  accessTo(name: string): EventAccess | undefined;
}
