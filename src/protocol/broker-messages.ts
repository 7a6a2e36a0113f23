import { asn, type Infer } from '../codec/index.js';
import {
  Acknowledge,
  DeliverEvents,
  EventsCommitted,
  RaiseEvents,
  Redeliver,
  Subscribe,
  Subscribed,
  Unsubscribe,
} from './event-messages.js';
import { field, OPEN } from './fields.js';
import { Goodbye, Hello, Login, Welcome } from './login-messages.js';
import {
  CheckLinks,
  CloseRoute,
  EndLinks,
  OfferRoute,
  OpenRoute,
  PeerAddress,
  RouteCredit,
  ShowAddress,
} from './route-messages.js';
import { ClientState, ServiceList, ServiceState, UserList } from './site-messages.js';

// Alternatives are tagged by position: append new ones, never reorder. After login, unknown ones are ignored.

/** A control message from an endpoint to the broker. */
export const ToBroker = asn
  .choice(
    {
      hello: Hello,
      login: Login,
      ping: asn.null,
      openRoute: OpenRoute,
      closeRoute: CloseRoute,
      checkLinks: CheckLinks,
      raiseEvents: RaiseEvents,
      subscribe: Subscribe,
      acknowledge: Acknowledge,
      redeliver: Redeliver,
      unsubscribe: Unsubscribe,
      /** From a client. Answered by `stored` with the same number once all that it sent before is on disk. */
      store: field.count,
      showAddress: ShowAddress,
    },
    OPEN,
  )
  .named('ToBroker');
export type ToBroker = Infer<typeof ToBroker>;

/** A control message from the broker to an endpoint. */
export const FromBroker = asn
  .choice(
    {
      welcome: Welcome,
      goodbye: Goodbye,
      /**
       * Answers `ping`. Also sent unasked when bytes keep arriving and the broker has sent nothing for a second:
       * on a slow uplink the endpoint's ping waits behind its data.
       */
      pong: asn.null,
      clientState: ClientState,
      serviceState: ServiceState,
      services: ServiceList,
      users: UserList,
      offerRoute: OfferRoute,
      closeRoute: CloseRoute,
      routeCredit: RouteCredit,
      /** Access to the site has changed, or a client has restarted. */
      recheckLinks: asn.null,
      endLinks: EndLinks,
      eventsCommitted: EventsCommitted,
      subscribed: Subscribed,
      deliverEvents: DeliverEvents,
      stored: field.count,
      peerAddress: PeerAddress,
    },
    OPEN,
  )
  .named('FromBroker');
export type FromBroker = Infer<typeof FromBroker>;
