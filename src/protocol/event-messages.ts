import { asn, type Infer } from '../codec/index.js';
import { field, OPEN } from './fields.js';
import { Limits } from './limits.js';
import { Category } from './structure.js';

/** The most events in one message. */
export const MAX_BATCH_EVENTS = 1000;

/** A message takes no more events once their cost has reached this. */
export const MAX_BATCH_COST = 128 * 1024;

/** A service sends no further message while this much is uncommitted. */
export const RAISE_WINDOW = 1024 * 1024;

/** The most credit that a subscription may hold. */
export const MAX_SUBSCRIPTION_CREDIT = 1024 * 1024;

/** What an event counts for in windows, credit and quotas. `name` counts only on its way to the broker. */
export function eventCost(data: Uint8Array, name = ''): number {
  return data.length + 3 * name.length + 64;
}

/** The DER of the event's arguments; empty for a null event. */
const data = asn.octetString.size(0, Limits.eventArguments).named('EventData');

/** One event on its way to the broker. */
export const RaisedEvent = asn
  .sequence(
    {
      /** Rises within a run, with gaps where a replacing event was superseded. */
      serial: field.count,
      name: field.name,
      /** The addressee of a private event; otherwise 0. */
      clientId: field.count,
      /** How long ago it was raised. Devices' clocks cannot be trusted, so the broker dates it. */
      waitedMs: field.count,
      data,
    },
    OPEN,
  )
  .named('RaisedEvent');
export type RaisedEvent = Infer<typeof RaisedEvent>;

/**
 * Service to broker, while Online. A run is one life of the service's process, and events keep the run in which they
 * were raised. The broker skips serials that it has committed for that run, so a resent event is stored once, and a
 * service that lost its state is a new sender. On each connection the service starts from its oldest uncommitted event,
 * and it begins a run only when the run before is committed and it has recorded that.
 *
 * The broker commits without storing an event that is not declared, or whose addressee is no client of the site. If it
 * cannot commit a message, or the service is no longer Online, it commits no later one before the next step to Online.
 */
export const RaiseEvents = asn
  .sequence({ run: field.randomId, events: asn.sequenceOf(RaisedEvent).size(1, MAX_BATCH_EVENTS) }, OPEN)
  .named('RaiseEvents');
export type RaiseEvents = Infer<typeof RaiseEvents>;

/** Broker to service: every event of the run up to `serial` is on disk. */
export const EventsCommitted = asn
  .sequence({ run: field.randomId, serial: field.count }, OPEN)
  .named('EventsCommitted');
export type EventsCommitted = Infer<typeof EventsCommitted>;

// A subscription covers one event name: a queue for each service (for a private event, this client's). It ends when the
// client leaves Online. The first event of a queue is at position 0, and acknowledging it gives position 1. Between
// two messages positions may leap, which `from` then does too, so that it still counts what is gone. Queue ids are
// random and never used again. Messages for a subscription that has ended are ignored.

/** Client to broker. `id` is greater than any that the client has used on this connection. It starts with no credit. */
export const Subscribe = asn
  .sequence(
    {
      id: field.count,
      name: field.name,
      /**
       * The client has subscribed before, by its own records. Where the broker has no record of that either, the
       * subscriber is new: it starts at the oldest retained event of each queue, having missed nothing, unless the
       * event is private. Otherwise a queue with no known position starts at 0.
       */
      resume: asn.boolean,
    },
    OPEN,
  )
  .named('Subscribe');
export type Subscribe = Infer<typeof Subscribe>;

/**
 * Broker to client, once the site has a structure and a stateful client's subscription is stored. It precedes all
 * events. A subscription to an undeclared name, or without access, stays, and delivers when that changes.
 */
export const Subscribed = asn.sequence({ id: field.count, declared: asn.boolean }, OPEN).named('Subscribed');
export type Subscribed = Infer<typeof Subscribed>;

const QueuePosition = asn.sequence({ queueId: field.count, position: field.count }, OPEN).named('QueuePosition');

/**
 * Client to broker: its listener has finished all before these positions, and the broker may send `credit` more. Right
 * after `Subscribe` the client sends all positions that it knows, with credit only in the last message. The later of the
 * client's and the broker's position counts, and never one beyond the queue's end. Unknown queues are ignored.
 */
export const Acknowledge = asn
  .sequence(
    { id: field.count, positions: asn.sequenceOf(QueuePosition).size(0, Limits.listPart), credit: field.count },
    OPEN,
  )
  .named('Acknowledge');
export type Acknowledge = Infer<typeof Acknowledge>;

/** Client to broker: the listener threw. Send this queue again from `position` after `delayMs`; the others go on. */
export const Redeliver = asn
  .sequence(
    { id: field.count, queueId: field.count, position: field.count, delayMs: asn.integer({ min: 0, max: 3_600_000 }) },
    OPEN,
  )
  .named('Redeliver');
export type Redeliver = Infer<typeof Redeliver>;

/** Client to broker. With `forget`, its stored subscription and positions go too. */
export const Unsubscribe = asn.sequence({ id: field.count, forget: asn.boolean }, OPEN).named('Unsubscribe');
export type Unsubscribe = Infer<typeof Unsubscribe>;

/**
 * Broker to client: consecutive events of one queue. The broker sends while a subscription's credit is above zero, and
 * the events' cost may overdraw it by one message. A new subscriber first gets, free of charge, a message without events
 * for each queue that it enters beyond position 0.
 */
export const DeliverEvents = asn
  .sequence(
    {
      id: field.count,
      queueId: field.count,
      serviceId: field.count,
      category: Category,
      /** Where the subscription stood. What lies between this and `position` is gone. */
      from: field.count,
      position: field.count,
      /** The first message of this queue since a `Redeliver`. Until it comes, the client discards the queue's events. */
      again: asn.boolean,
      /** The broker's clock, in milliseconds since 1970, like `createdAt`. */
      sentAt: field.count,
      events: asn
        .sequenceOf(asn.sequence({ createdAt: field.count, data }, OPEN).named('DeliveredEvent'))
        .size(0, MAX_BATCH_EVENTS),
    },
    OPEN,
  )
  .named('DeliverEvents');
export type DeliverEvents = Infer<typeof DeliverEvents>;
