import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { TunnelSocket } from '../../index.js';
import type { Address } from './address.js';
import type { LocalPort, OpenTunnel } from './local-port.js';
import { LOCAL_SOCKET_OPTIONS, reset, splice } from './splice.js';

const BACKLOG = 4096;

/** Listens on `address`, and gives each connection a tunnel of its own, or a reset if none can be opened. */
export async function listenTcp(
  address: Address,
  open: OpenTunnel<TunnelSocket>,
  onError: (error: Error) => void,
): Promise<LocalPort> {
  const connections = new Set<Socket>();
  const server = createServer(LOCAL_SOCKET_OPTIONS, (local) => {
    const gone = new AbortController();
    connections.add(local);
    local.on('error', () => {});
    const abandon = (): void => gone.abort();
    local.once('close', abandon).once('close', () => connections.delete(local));
    open({ host: local.remoteAddress ?? '', port: local.remotePort ?? 0 }, gone.signal).then(
      (tunnel) => splice(local.off('close', abandon), tunnel),
      () => reset(local),
    );
  });
  await once(server.listen({ ...address, backlog: BACKLOG }), 'listening');
  server.on('error', onError);
  const bound = server.address() as AddressInfo;
  return {
    address: { host: bound.address, port: bound.port },
    close(): Promise<void> {
      for (const local of connections) reset(local);
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
