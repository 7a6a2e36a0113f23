import { type ConnectionOptions, checkServerIdentity, type PeerCertificate } from 'node:tls';
import type { NatsConnection, TlsOptions } from '@nats-io/transport-node';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { BUS_MESSAGE_BYTES } from './bus.js';
import type { NatsAddress } from './nats-address.js';

const PACKAGE = '@nats-io/transport-node';
const DIAL_MS = 5000;
/** A silent server is given up within 8 s, before the presence that it carried runs out. */
const PING = { pingInterval: 2000, maxPingOut: 3 };

/** Connects to one of the servers, or rejects with a `BrokerError` that says what to do. */
export async function dialNats({ servers, tls, login }: NatsAddress, name: string): Promise<NatsConnection> {
  const { connect, AuthorizationError } = await loadClient();
  const where = `NATS at ${servers.join(', ')}`;
  // The client's own reconnection first waits for its socket to drain, which one to a dead host never does.
  const options = { ...login, ...PING, name, timeout: DIAL_MS, noEcho: true, reconnect: false };
  const connection = await connect({ ...options, servers: [...servers], ...(tls && { tls: tlsFor(servers) }) }).catch(
    (cause: unknown) => {
      if (cause instanceof AuthorizationError) {
        const advice = 'give its user and password as nats://user:password@host, or its token as nats://token@host';
        throw new BrokerError('BusUnusable', `${where} refused the login; ${advice}`, { cause });
      }
      if (/certificate/.test(messageOf(cause))) {
        const advice = 'name the host as its certificate does, and a private CA in NODE_EXTRA_CA_CERTS';
        throw new BrokerError('BusUnusable', `cannot trust ${where}: ${messageOf(cause)}; ${advice}`, { cause });
      }
      const advice = 'check the URL, that nats-server runs there, and that its client port is open';
      throw new BrokerError('BusUnreachable', `cannot reach ${where}: ${messageOf(cause)}; ${advice}`, { cause });
    },
  );
  const maxPayload = connection.info?.max_payload ?? 0;
  if (maxPayload >= BUS_MESSAGE_BYTES) return connection;
  await connection.close();
  const advice = `set its max_payload to ${BUS_MESSAGE_BYTES} or more`;
  throw new BrokerError('BusUnusable', `${where} takes messages of only ${maxPayload} bytes; ${advice}`);
}

/** Left alone, the client checks a server that it dials by IP address against the name `localhost`. */
function tlsFor(servers: readonly string[]): TlsOptions & Pick<ConnectionOptions, 'checkServerIdentity'> {
  const hosts = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, ''));
  return {
    checkServerIdentity(_name: string, certificate: PeerCertificate): Error | undefined {
      const problems = hosts.map((host) => checkServerIdentity(host, certificate));
      return problems.includes(undefined) ? undefined : problems[0];
    },
  };
}

async function loadClient(): Promise<typeof import('@nats-io/transport-node')> {
  try {
    return await import('@nats-io/transport-node');
  } catch (cause) {
    if (codeOf(cause) !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const message = `a cluster needs the package ${PACKAGE}; run "npm install ${PACKAGE}" where softnet is installed`;
    throw new BrokerError('MissingPackage', message, { cause });
  }
}
