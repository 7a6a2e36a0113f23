import { asn, type Infer } from '../codec/index.js';
import { field, OPEN } from './fields.js';
import { Limits } from './limits.js';

/** The Noise prologue: both ends must agree on all of it, or the handshake fails. */
export const Prologue = asn
  .sequence({
    label: asn.ia5String,
    siteId: field.randomId,
    serviceId: field.count,
    clientId: field.count,
    linkId: field.randomId,
  })
  .named('Prologue');
export type Prologue = Infer<typeof Prologue>;

/** Bits of `LinkHello.features`. */
export const Feature = {
  /** Payload may cross the broker. */
  proxy: 1,
  tcp: 2,
  ice: 4,
  udp: 8,
  /** `tcp` may be dialled from both ends at once. */
  tcpBothEnds: 16,
} as const;

/** The payload of both handshake messages. The client names its highest version, the service the one to use. */
export const LinkHello = asn
  .sequence({ version: field.count, features: asn.integer({ min: 0, max: 2 ** 31 - 1 }) }, OPEN)
  .named('LinkHello');
export type LinkHello = Infer<typeof LinkHello>;

const virtualPort = asn.integer({ min: 0, max: Limits.virtualPort }).named('VirtualPort');
const procedureData = asn.octetString.size(2, Limits.procedureData).named('ProcedureData');
const sessionTag = asn.optional(asn.octetString.size(2, Limits.sessionTag));

/** What a client asks of a service. `window` is the first credit for the service's direction of the stream. */
export const RequestBody = asn
  .choice(
    {
      tcpConnect: asn.sequence({ virtualPort, window: field.count, sessionTag }, OPEN).named('TcpConnect'),
      udpConnect: asn.sequence({ virtualPort, sessionTag }, OPEN).named('UdpConnect'),
      ping: asn.null,
      call: asn.sequence({ name: field.name, arguments: procedureData, sessionTag }, OPEN).named('Call'),
      /** `from` is 0, or the `next` of the page before. */
      listPorts: asn.sequence({ from: field.count }, OPEN).named('ListPorts'),
    },
    OPEN,
  )
  .named('RequestBody');
export type RequestBody = Infer<typeof RequestBody>;

/** Why a service turns a request down. */
export const Refusal = asn
  .enumerated(['Unsupported', 'AccessDenied', 'PortUnreachable', 'ServiceBusy', 'MissingProcedure'], {
    fallback: 'Unsupported',
  })
  .named('Refusal');
export type Refusal = Infer<typeof Refusal>;

/** Some of the ports that the client may open. `next` is present if there are more. */
export const PortPage = asn
  .sequence(
    {
      ports: asn.sequenceOf(
        asn
          .sequence(
            {
              protocol: asn.enumerated(['tcp', 'udp']).named('PortProtocol'),
              port: virtualPort,
              name: asn.optional(field.name),
            },
            OPEN,
          )
          .named('ListedPort'),
      ),
      next: asn.optional(field.count),
    },
    OPEN,
  )
  .named('PortPage');
export type PortPage = Infer<typeof PortPage>;

/** The one answer to a request. */
export const ResponseBody = asn
  .choice(
    {
      refused: Refusal,
      accepted: asn.sequence({ window: field.count }, OPEN).named('Accepted'),
      result: procedureData,
      failed: asn
        .sequence({ errorCode: asn.integer(), errorData: asn.octetString.size(2, Limits.procedureError) }, OPEN)
        .named('CallFailed'),
      ports: PortPage,
    },
    OPEN,
  )
  .named('ResponseBody');
export type ResponseBody = Infer<typeof ResponseBody>;

/** Why a service that leads a port to another server, its target, could not reach that. */
export const TargetFailure = asn
  .enumerated(['Unreachable', 'Refused', 'TimedOut'], { fallback: 'Unreachable' })
  .named('TargetFailure');
export type TargetFailure = Infer<typeof TargetFailure>;

/** A service's answer. `target` explains a refusal as `PortUnreachable`, which stands alone for older clients. */
export const Response = asn
  .sequence({ id: field.count, body: ResponseBody, target: asn.optional(TargetFailure) }, OPEN)
  .named('Response');
export type Response = Infer<typeof Response>;

/** A message in the link's reliable sequence. Request ids rise from 1, and name the connection that results. */
export const LinkMessage = asn
  .choice(
    {
      request: asn.sequence({ id: field.count, body: RequestBody }, OPEN).named('Request'),
      response: Response,
      /** Ends a UDP connection. `sent` lets the receiver wait a moment for datagrams that this message overtook. */
      closeFlow: asn
        .sequence(
          { id: field.count, sent: field.count, revoked: asn.boolean, aborted: asn.optional(asn.boolean) },
          OPEN,
        )
        .named('CloseFlow'),
      /** The client no longer waits for the call with this id. */
      cancel: field.count,
    },
    OPEN,
  )
  .named('LinkMessage');
export type LinkMessage = Infer<typeof LinkMessage>;

/** How a NAT picks public ports: one for all destinations, a changed one as seen from one only, or one for each. */
export const NatMapping = asn.enumerated(['Stable', 'Changed', 'Varying'], { fallback: 'Varying' }).named('NatMapping');
export type NatMapping = Infer<typeof NatMapping>;

/** Where one end may be reached by UDP. It is sent again, whole, as more becomes known. */
export const UdpOffer = asn
  .sequence(
    {
      /** The client's choice. Every packet of the punching carries it. */
      token: asn.octetString.size(8, 8),
      candidates: asn
        .sequenceOf(asn.sequence({ address: field.address, port: field.port }, OPEN).named('UdpCandidate'))
        .size(0, 16),
      /** Present if the sender has an IPv4 mapping, and would take part in a search for ports. */
      mapping: asn.optional(NatMapping),
    },
    OPEN,
  )
  .named('UdpOffer');
export type UdpOffer = Infer<typeof UdpOffer>;

/** One step in setting up a direct path. The client starts with `tcpRequest`, `udpOffer` or `iceDescription`. */
export const PathStep = asn
  .choice(
    {
      /** The sender gives this attempt up. */
      abandon: field.text,
      iceDescription: asn.utf8String.size(1, 8192),
      iceCandidate: asn.utf8String.size(1, 512),
      tcpRequest: asn.null,
      /** The client sends `knock` on a new connection; the service answers `reply`; records follow. */
      tcpOffer: asn
        .sequence(
          {
            addresses: asn.sequenceOf(field.address).size(1, 16),
            port: field.port,
            knock: field.randomId,
            reply: field.randomId,
          },
          OPEN,
        )
        .named('TcpOffer'),
      udpOffer: UdpOffer,
      /** The sender has opened many ports towards the receiver, which may now search for one. */
      udpPortsOpen: asn.null,
      /** After a `tcpOffer`, first from the client: the sender dials the other end from this public port. */
      tcpMeet: asn.sequence({ port: field.port }, OPEN).named('TcpMeet'),
    },
    OPEN,
  )
  .named('PathStep');
export type PathStep = Infer<typeof PathStep>;

/** The kinds of path. */
export const PathKind = asn.enumerated(['proxy', 'tcp', 'ice', 'udp']).named('PathKind');
export type PathKind = Infer<typeof PathKind>;

/** Why a link is closed. */
export const LinkEnd = asn
  .enumerated(['Lost', 'Idle', 'Shutdown', 'Revoked', 'Violation'], { fallback: 'Lost' })
  .named('LinkEnd');
export type LinkEnd = Infer<typeof LinkEnd>;

/** A message outside the reliable sequence, which must get through while that sequence is stuck. It may be lost. */
export const Signal = asn
  .choice(
    {
      /** Attempt numbers rise for each kind; a higher one replaces the attempt under way. */
      path: asn.sequence({ kind: PathKind, attempt: field.count, step: PathStep }, OPEN).named('PathSignal'),
      /** The sender no longer hears anything on this path. */
      silent: PathKind,
      close: LinkEnd,
      /** From the service: its network has changed, so direct paths are worth trying at once. */
      retryPaths: asn.null,
    },
    OPEN,
  )
  .named('Signal');
export type Signal = Infer<typeof Signal>;
