// Where a proxy's request may lead, and how each protocol says that it did not get there.
import type { ClientEndpoint, TunnelSocket } from '../../index.js';
import { dialTcp } from '../../net/dial.js';
import { findByHost, hostnameIn } from '../../net/service-name.js';
import { chosenService } from '../endpoints/client.js';
import { codeOf, explain } from '../terminal/errors.js';

/** A host and a port, as the proxy's user gave them. */
export interface Destination {
  readonly host: string;
  readonly port: number;
}

/** Opens a tunnel, or rejects with a `Failure`. */
export type Dial = (to: Destination, signal: AbortSignal) => Promise<TunnelSocket>;

/** A reply code of RFC 1928, section 6, and an HTTP status. */
const ANSWERS = {
  forbidden: { socks: 2, http: 403 },
  noBroker: { socks: 3, http: 503 },
  offline: { socks: 4, http: 503 },
  unreachable: { socks: 4, http: 502 },
  refused: { socks: 5, http: 502 },
  busy: { socks: 5, http: 503 },
  timeout: { socks: 6, http: 504 },
} as const;

type Kind = keyof typeof ANSWERS;

/** By softnet's code where that says more, and otherwise by Node's. */
const KINDS: Readonly<Record<string, Kind>> = {
  ClientOffline: 'noBroker',
  ServiceOffline: 'offline',
  ServiceBusy: 'busy',
  EACCES: 'forbidden',
  ECONNREFUSED: 'refused',
  ECONNRESET: 'refused',
  ETIMEDOUT: 'timeout',
};

/** Why a destination was not reached. */
export class Failure extends Error {
  readonly socks: number;
  readonly http: number;

  constructor(kind: Kind, message: string) {
    super(message);
    ({ socks: this.socks, http: this.http } = ANSWERS[kind]);
  }
}

/** Reaches the services of the client's site, and nothing else: no name is ever looked up, and no address dialled. */
export async function dialService(client: ClientEndpoint, to: Destination, signal: AbortSignal): Promise<TunnelSocket> {
  const { host } = to;
  if (!findByHost(client, host)) {
    if (host === hostnameIn(host) && /[.:]|^localhost$/i.test(host)) {
      throw new Failure('forbidden', "this proxy reaches only the site's services, as NAME.softnet");
    }
    if (client.getStatus() !== 'Online') throw new Failure('noBroker', 'the proxy is not connected to the broker');
  }
  try {
    chosenService(client, { service: host });
    return await dialTcp(client, to, signal);
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    throw new Failure(KINDS[codeOf(cause) ?? ''] ?? KINDS[codeOf(error) ?? ''] ?? 'unreachable', explain(cause));
  }
}
