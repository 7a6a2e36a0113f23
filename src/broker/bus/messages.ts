import { asn, type Infer } from '../../codec/index.js';
import { field, OPEN } from '../../protocol/fields.js';
import { Limits } from '../../protocol/limits.js';
import { RELAY_HEADER_SIZE } from '../../protocol/relay-frame.js';
import { ClientIdentity, RouteEnd } from '../../protocol/route-messages.js';

// Nodes of different releases share a bus during an upgrade: append fields and alternatives, and never reorder them.

/** A node's id is random for each life of its process. It becomes part of a NATS subject. */
const nodeId = asn.uuid;

const login = {
  kind: asn.enumerated(['service', 'client']),
  id: field.count,
  /** The account's key, since a single-service site reuses the id 0. Absent for a stateless guest. */
  key: asn.optional(field.name),
  /** Orders the account's logins. A session that hears of a higher one is evicted. */
  serial: field.count,
  instanceId: field.randomId,
};

/** One login on an account. */
export const LoginMark = asn.sequence(login, OPEN);
export type LoginMark = Infer<typeof LoginMark>;

/** Where an account's session stands. Hearing one twice, or after that of a later login, changes nothing. */
export const SessionReport = asn.sequence(
  {
    ...login,
    attempt: field.count,
    publicKey: field.publicKey,
    version: asn.optional(field.name),
    online: asn.boolean,
  },
  OPEN,
);
export type SessionReport = Infer<typeof SessionReport>;

/** What the nodes that serve one site tell each other. */
export const SiteNews = asn.choice(
  {
    /** The store has changed, up to this revision. If this is lost, the next poll of the store finds the change. */
    changed: field.count,
    /** Presence and eviction. Reports are repeated in rounds, and presence that is not repeated runs out. */
    sessions: asn.sequenceOf(SessionReport),
    /** Events were committed. If this is lost, the next round finds them. */
    events: asn.null,
    /** A node would like the reports now, not at the next round. */
    rollCall: asn.null,
    /** Answers the report of a session that has missed this later login, which no longer speaks for itself. */
    overtaken: LoginMark,
  },
  OPEN,
);
export type SiteNews = Infer<typeof SiteNews>;

/** Positive if the sender opened the route, negative if the receiver did. */
const bridgeId = asn.integer({ min: -Number.MAX_SAFE_INTEGER, max: Number.MAX_SAFE_INTEGER });

/** From a client's node to a service's. Only a failure is answered, with `close`. */
export const OpenBridge = asn.sequence(
  {
    id: bridgeId,
    siteId: field.name,
    /** The revision at which the client's node vouches for the client. */
    revision: field.count,
    serviceId: field.count,
    linkId: field.randomId,
    resume: asn.boolean,
    client: ClientIdentity,
    /** The service's node may have missed the client's login, and would then end the link as that of an older run. */
    session: SessionReport,
  },
  OPEN,
);
export type OpenBridge = Infer<typeof OpenBridge>;

/** A frame, credit, or both. The counts are totals of relay cost, so each note makes up for those that were lost. */
export const BridgeTraffic = asn.sequence(
  {
    id: bridgeId,
    /** What the sender has sent, this frame included. */
    sent: field.count,
    /** How much of the receiver's frames has left the sender, or never reached it. */
    released: field.count,
    wantsAnswer: asn.boolean,
    frame: asn.optional(asn.octetString.size(RELAY_HEADER_SIZE + 1, RELAY_HEADER_SIZE + Limits.record)),
    /** Where the sender sees its endpoint, which has asked for that to be shown. */
    address: asn.optional(field.address),
  },
  OPEN,
);
export type BridgeTraffic = Infer<typeof BridgeTraffic>;

/** What one node tells another about a route between them. */
export const RouteNote = asn.choice(
  { open: OpenBridge, traffic: BridgeTraffic, close: asn.sequence({ id: bridgeId, reason: RouteEnd }, OPEN) },
  OPEN,
);
export type RouteNote = Infer<typeof RouteNote>;

/** A message to the nodes of a site. */
export const SiteMessage = asn.sequence({ from: nodeId, news: SiteNews }, OPEN);

/** A message to one node. */
export const NodeMessage = asn.sequence({ from: nodeId, notes: asn.sequenceOf(RouteNote) }, OPEN);
