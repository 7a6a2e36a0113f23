import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { TunnelSocket } from '../../index.js';
import type { Target } from './address.js';
import { madeRoomAfter } from './flow-budget.js';
import { resolveTarget } from './resolve.js';
import { LOCAL_SOCKET_OPTIONS, splice } from './splice.js';

const CONNECT_TIMEOUT_MS = 10_000;

/** Joins a tunnel to a new connection to `target`. If none can be made, resets the tunnel and rejects. */
export async function joinTcpTarget(tunnel: TunnelSocket, target: Target): Promise<Socket | undefined> {
  let firstError: unknown;
  const addresses = await addressesOf(target).catch((error: unknown) => {
    firstError = error;
    return [];
  });
  // One after another: Node's own family selection gives up on an address that is slow for 250 ms.
  for (const address of addresses) {
    if (tunnel.destroyed) return undefined;
    try {
      const local = await dial(address, tunnel);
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

async function addressesOf(target: Target): Promise<Target[]> {
  if ('path' in target) return [target];
  return (await resolveTarget(target.host)).map((host) => ({ host, port: target.port }));
}

async function dial(address: Target, tunnel: TunnelSocket): Promise<Socket> {
  const local = connect({ ...address, ...LOCAL_SOCKET_OPTIONS });
  const giveUp = (): void =>
    void local.destroy(Object.assign(new Error('the target did not answer'), { code: 'ETIMEDOUT' }));
  const deadline = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
  tunnel.once('close', giveUp);
  try {
    await once(local, 'connect');
    return local;
  } catch (error) {
    if (madeRoomAfter(error)) return dial(address, tunnel);
    throw error;
  } finally {
    clearTimeout(deadline);
    tunnel.off('close', giveUp);
  }
}
