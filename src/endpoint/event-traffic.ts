import type { FromBroker } from '../protocol/broker-messages.js';
import type { SoftnetException } from '../protocol/exceptions.js';
import type { BrokerConnection } from '../transport/uplink/connection.js';

/** An endpoint's part in durable events: a service's outbox, or a client's subscriptions. */
export interface EventTraffic {
  /** The endpoint is about to dial. Returns why it must not: another endpoint holds the files that it needs. */
  claim?(): SoftnetException | undefined;
  /** The endpoint is at rest, so another may take over its files. */
  release(): void;
  /** The connection on which the endpoint is Online, or none. */
  setConnection(connection: BrokerConnection | undefined): void;
  /** Any message from the broker, also while the endpoint drains. May throw `ProtocolViolation`. */
  receive(message: FromBroker): void;
  /** The endpoint is stopping; resolves once the broker has what it should. The caller bounds the wait. */
  drain(): Promise<void>;
  /** The broker has refused the endpoint, so those who wait for it would wait in vain. */
  cancelWaiting(error: SoftnetException): void;
  close(): Promise<void>;
}
