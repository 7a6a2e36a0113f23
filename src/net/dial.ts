import {
  type ClientEndpoint,
  ClientOfflineSoftnetException,
  type DatagramSocket,
  type RemoteService,
  ServiceNotRegisteredSoftnetException,
  type TunnelSocket,
} from '../index.js';
import { findByHost, hostnameIn } from './service-name.js';
import { connectError } from './socket/errors.js';

/** A virtual port of a service. */
export interface Destination {
  /** The service's hostname, with or without `.softnet`. It may be left out on a single-service site. */
  readonly host?: string;
  /** The virtual port. */
  readonly port: number;
}

/** Opens a TCP connection by name. Rejects with one of Node's codes. */
export function dialTcp(client: ClientEndpoint, to: Destination, signal: AbortSignal): Promise<TunnelSocket> {
  return dial(client, to, (service) => client.tcpConnect(service, to.port, { signal }));
}

/** Opens a UDP connection by name. Rejects with one of Node's codes. */
export function dialUdp(client: ClientEndpoint, to: Destination, signal: AbortSignal): Promise<DatagramSocket> {
  return dial(client, to, (service) => client.udpConnect(service, to.port, { signal }));
}

async function dial<Tunnel>(
  client: ClientEndpoint,
  { host, port }: Destination,
  open: (service: RemoteService) => Promise<Tunnel>,
): Promise<Tunnel> {
  try {
    return await open(serviceNamed(client, host));
  } catch (error) {
    throw connectError(error as Error, host, port);
  }
}

function serviceNamed(client: ClientEndpoint, host = 'localhost'): RemoteService {
  // Node and most libraries fill in `localhost` for a host that was left out.
  if (host === 'localhost' && client.isSingleService()) return client.getService();
  const service = findByHost(client, host);
  if (service) return service;
  if (client.getStatus() !== 'Online') throw new ClientOfflineSoftnetException('the client is not online');
  throw new ServiceNotRegisteredSoftnetException(`the site has no service ${JSON.stringify(hostnameIn(host))}`);
}
