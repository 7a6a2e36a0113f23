import { asn, type Infer } from '../codec/index.js';
import { UserKind } from './access.js';
import { field, OPEN } from './fields.js';
import { Limits } from './limits.js';

// A route is the broker's part of a link's proxy path. It joins two broker connections and dies with either; the
// link lives on and gets a new route. Each connection has its own numbers for routes, and never uses one twice.
// Frames and messages for a route that is already closed are ignored: they may have crossed the notice.

const route = asn.integer({ min: 1, max: 2 ** 32 - 1 }).named('Route');

/** Client to broker. Relay frames may follow at once; only a failure is answered, with `CloseRoute`. */
export const OpenRoute = asn
  .sequence(
    {
      /** Greater than any that the client has used on this connection. */
      route,
      serviceId: field.count,
      linkId: field.randomId,
      /** The link exists already; otherwise a handshake follows. */
      resume: asn.boolean,
    },
    OPEN,
  )
  .named('OpenRoute');
export type OpenRoute = Infer<typeof OpenRoute>;

/** A client, as the broker vouches for it. */
export const ClientIdentity = asn
  .sequence(
    {
      id: field.count,
      /** Grows when the client's password is reset, it is disabled or it moves to another user: older links must end. */
      generation: field.count,
      instanceId: field.randomId,
      publicKey: field.publicKey,
      kind: UserKind,
      userId: field.count,
      /** The account of a concurrent login. An older service leaves it out of `CheckLinks`, so no verdict rests on it. */
      accountId: asn.optional(field.count),
    },
    OPEN,
  )
  .named('ClientIdentity');
export type ClientIdentity = Infer<typeof ClientIdentity>;

/** Broker to service: the other end of an `OpenRoute`. */
export const OfferRoute = asn
  .sequence({ route, linkId: field.randomId, resume: asn.boolean, client: ClientIdentity }, OPEN)
  .named('OfferRoute');
export type OfferRoute = Infer<typeof OfferRoute>;

/** Why a route ended. */
export const RouteEnd = asn
  .enumerated(
    [
      /** Nothing is said about the link: a broker connection ended, or the sender has no more use for this route. */
      'Interrupted',
      /** From the broker: the site has no such service online. */
      'ServiceOffline',
      /** The client is not Online, or the service does not admit it. */
      'AccessDenied',
      /** A limit on links is reached. */
      'Busy',
      /** From the service: it does not have the link that was to be resumed. */
      'UnknownLink',
      /** From the service: it does not trust the client's key, or the client did not use the service's. */
      'KeyMismatch',
      /** An endpoint exceeded its credit or broke the handshake; the link is lost. */
      'Violation',
      /** From the service: it shares no link version with the client. */
      'IncompatibleVersion',
    ],
    { fallback: 'Interrupted' },
  )
  .named('RouteEnd');
export type RouteEnd = Infer<typeof RouteEnd>;

/** In either direction. The broker passes it on after the frames that came before it. */
export const CloseRoute = asn.sequence({ route, reason: RouteEnd }, OPEN).named('CloseRoute');
export type CloseRoute = Infer<typeof CloseRoute>;

/** Broker to endpoint: it may spend this much more on the route. */
export const RouteCredit = asn.sequence({ route, amount: field.count }, OPEN).named('RouteCredit');
export type RouteCredit = Infer<typeof RouteCredit>;

/** Endpoint to broker: the other end of this route may be told the sender's address. It counts once for each route. */
export const ShowAddress = asn.sequence({ route }, OPEN).named('ShowAddress');
export type ShowAddress = Infer<typeof ShowAddress>;

/** Broker to endpoint: the other end of this route has sent `ShowAddress`, and the broker sees it at this address. */
export const PeerAddress = asn.sequence({ route, address: field.address }, OPEN).named('PeerAddress');
export type PeerAddress = Infer<typeof PeerAddress>;

/**
 * Service to broker, for each new link, after each login and on `recheckLinks`. From then on the broker also sends
 * `recheckLinks` when one of these clients logs in as another instance.
 */
export const CheckLinks = asn
  .sequenceOf(asn.sequence({ linkId: field.randomId, client: ClientIdentity }, OPEN).named('LinkCheck'))
  .size(1, Limits.listPart)
  .named('CheckLinks');
export type CheckLinks = Infer<typeof CheckLinks>;

/** Broker to service: the links of a `CheckLinks` that must end. Links that may stay are not mentioned. */
export const EndLinks = asn
  .sequenceOf(
    asn
      .sequence(
        {
          linkId: field.randomId,
          reason: asn.enumerated(['Revoked', 'Restarted'], { fallback: 'Revoked' }).named('LinkVerdict'),
        },
        OPEN,
      )
      .named('LinkToEnd'),
  )
  .size(1, Limits.listPart)
  .named('EndLinks');
export type EndLinks = Infer<typeof EndLinks>;
