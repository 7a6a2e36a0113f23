import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { IceServer as NativeServer } from 'node-datachannel';
import { messageOf } from '../../../protocol/violation.js';
import { bindAddressOf } from '../addresses.js';
import type { DirectSettings, IceServer } from '../path.js';

/** An attempt goes ahead without a server whose name takes longer. */
const LOOKUP_MS = 3000;

/**
 * The servers for an attempt: all TURN servers, and one STUN server in turn, as the library uses only one.
 * Names are resolved here, because the library does it under a lock that all its connections, and our calls, wait for.
 */
export async function serversFor(settings: DirectSettings, attempt: number): Promise<NativeServer[]> {
  if (settings.loopbackOnly) return [];
  const ownStun = settings.iceServers.filter(({ protocol }) => protocol === 'stun');
  const stun = ownStun.length > 0 ? ownStun : settings.brokerStun();
  const chosen = [stun[(attempt - 1) % stun.length] ?? [], settings.iceServers.filter((s) => s.protocol === 'turn')];
  return (await Promise.all(chosen.flat().map((server) => resolve(server, settings)))).flat();
}

async function resolve(server: IceServer, settings: DirectSettings): Promise<NativeServer[]> {
  const { protocol, host, port, username = '', password = '' } = server;
  try {
    const hostname = isIP(host) ? host : await addressOf(host, isIP(bindAddressOf(settings) ?? ''));
    return [protocol === 'turn' ? { hostname, port, username, password, relayType: 'TurnUdp' } : { hostname, port }];
  } catch (error) {
    settings.logger.warn({ protocol, host, error: messageOf(error) }, 'cannot resolve an ICE server');
    return [];
  }
}

/** IPv4 where there is a choice, since that is where NATs are. */
function addressOf(host: string, family: number): Promise<string> {
  return new Promise((resolve, reject) => {
    const deadline = setTimeout(() => reject(new Error('timed out')), LOOKUP_MS).unref();
    lookup(host, { family, verbatim: false })
      .then(({ address }) => resolve(address), reject)
      .finally(() => clearTimeout(deadline));
  });
}
