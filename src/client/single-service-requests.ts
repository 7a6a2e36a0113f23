import type { SequenceDecoder } from '../codec/index.js';
import type { Procedure } from '../protocol/procedure.js';
import type { DatagramSocket } from '../transport/sockets/datagram-socket.js';
import type { TunnelSocket } from '../transport/sockets/tunnel-socket.js';
import type { RemoteProcedure } from './call-operation.js';
import type { PingResult } from './connect-operations.js';
import type { RPCResponseHandler, TCPResponseHandler, UDPResponseHandler } from './handlers.js';
import type { PortInfo } from './list-ports.js';
import type { RequestOptions } from './request-params.js';

/** A client's requests without their `remoteService`. */
export interface SingleServiceRequests {
  tcpConnect<A = unknown>(
    virtualPort: number,
    responseHandler: TCPResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  tcpConnect(virtualPort: number, requestParams?: RequestOptions): Promise<TunnelSocket>;
  udpConnect<A = unknown>(
    virtualPort: number,
    responseHandler: UDPResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  udpConnect(virtualPort: number, requestParams?: RequestOptions): Promise<DatagramSocket>;
  call<A = unknown>(
    remoteProcedure: RemoteProcedure,
    responseHandler: RPCResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  call(remoteProcedure: RemoteProcedure, requestParams?: RequestOptions): Promise<SequenceDecoder>;
  invoke<Input, Output>(
    procedure: Procedure<Input, Output>,
    input: NoInfer<Input>,
    requestParams?: RequestOptions,
  ): Promise<Output>;
  ping(requestParams?: RequestOptions): Promise<PingResult>;
  listPorts(requestParams?: RequestOptions): Promise<PortInfo[]>;
}
