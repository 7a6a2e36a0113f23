import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { TunnelSocket } from '../../index.js';
import type { Address } from './address.js';
import { resolveTarget } from './resolve.js';
import { LOCAL_SOCKET_OPTIONS, splice } from './splice.js';

const CONNECT_TIMEOUT_MS = 10_000;

/** Joins a tunnel to a new connection to `target`. If none can be made, resets the tunnel and rejects. */
export async function joinTcpTarget(tunnel: TunnelSocket, target: Address): Promise<Socket | undefined> {
  let firstError: unknown;
  const hosts = await resolveTarget(target.host).catch((error: unknown) => {
    firstError = error;
    return [];
  });
  // One after another: Node's own family selection gives up on an address that is slow for 250 ms.
  for (const host of hosts) {
    if (tunnel.destroyed) return undefined;
    try {
      const local = await dial({ host, port: target.port }, tunnel);
      splice(local, tunnel);
      return local;
    } catch (error) {
      firstError ??= error;
    }
  }
  if (tunnel.destroyed) return undefined;
  tunnel.resetAndDestroy();
  throw firstError;
}

async function dial(address: Address, tunnel: TunnelSocket): Promise<Socket> {
  const local = connect({ ...address, ...LOCAL_SOCKET_OPTIONS });
  const giveUp = (): void => void local.destroy(new Error('the target did not answer'));
  const deadline = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
  tunnel.once('close', giveUp);
  try {
    await once(local, 'connect');
    return local;
  } finally {
    clearTimeout(deadline);
    tunnel.off('close', giveUp);
  }
}
