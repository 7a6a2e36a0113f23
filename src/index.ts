import { takeRequireBack } from './endpoint/lend-require.js';

export { RemoteProcedure } from './client/call-operation.js';
export {
  ClientEndpoint,
  type ClientEndpointOptions,
  type ClientEvents,
  ClientSEndpoint,
} from './client/client-endpoint.js';
export type { PingResult } from './client/connect-operations.js';
export type { EventListener, RemoteEvent, Subscription } from './client/events/remote-event.js';
export type { ResponseContext, RPCResponseHandler, TCPResponseHandler, UDPResponseHandler } from './client/handlers.js';
export type { PortInfo } from './client/list-ports.js';
export type { RemoteService } from './client/remote-service.js';
export { type RequestOptions, RequestParams } from './client/request-params.js';
export type { Connectivity, EndpointEvents } from './endpoint/endpoint.js';
export type { IceServerOption } from './endpoint/ice-server-option.js';
export type { EndpointOptions } from './endpoint/options.js';
export type { MembershipUser } from './endpoint/user.js';
export type { Access } from './protocol/access.js';
export {
  ClientCategory,
  ClientStatus,
  ConnectionMode,
  ConnectivityStatus,
  EventCategory,
  GuestAccess,
  ServiceStatus,
} from './protocol/enums.js';
export * from './protocol/exceptions.js';
export type { Logger } from './protocol/logger.js';
export { defineProcedure, type Procedure } from './protocol/procedure.js';
export type { SiteStructure } from './protocol/structure.js';
export { ClientURI, ServiceURI } from './protocol/uri.js';
export {
  PrivateEvent,
  QueueingEvent,
  ReplacingEvent,
  ReplacingNullEvent,
  type ServiceEvent,
} from './service/events/events.js';
export type { Listener } from './service/port.js';
export type { TCPAcceptHandler, TCPListenOptions, UDPAcceptHandler, UDPListenOptions } from './service/ports.js';
export type { ProcedureHandler, ProcedureOptions, TypedProcedureHandler } from './service/procedures.js';
export type { RequestContext } from './service/request-context.js';
export type { RefusedConnection } from './service/request-server.js';
export { ServiceEndpoint, type ServiceEndpointOptions, type ServiceEvents } from './service/service-endpoint.js';
export type { SocketAddress } from './transport/paths/path.js';
export { DatagramSocket } from './transport/sockets/datagram-socket.js';
export type { DatagramStats, SocketStats } from './transport/sockets/stats.js';
export type { TCPOptions } from './transport/sockets/tcp-options.js';
export { TunnelSocket } from './transport/sockets/tunnel-socket.js';

takeRequireBack();
