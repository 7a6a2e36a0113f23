import { readFile } from 'node:fs/promises';
import { connect as connectTcp } from 'node:net';
import { checkServerIdentity, createSecureContext, type PeerCertificate, type SecureContext } from 'node:tls';
import type { Authenticator, ConnectionOptions, NatsConnection } from '@nats-io/transport-node';
import { authorityOf } from '../../protocol/broker-address.js';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { BUS_MESSAGE_BYTES } from './bus.js';
import type { NatsAddress, NatsServer } from './nats-address.js';
import { withOwnSockets } from './own-sockets.js';

type Client = typeof import('@nats-io/transport-node');

const PACKAGE = '@nats-io/transport-node';
const DIAL_MS = 5000;
/** A silent server is given up within 8 s, before the presence that it carried runs out. */
const PING = { pingInterval: 2000, maxPingOut: 3 };

/** Connects to one of the servers, or rejects with a `BrokerError` that says what to do. */
export async function dialNats(address: NatsAddress, name: string, signal: AbortSignal): Promise<NatsConnection> {
  const client = await loadClient();
  // The files are read for each attempt, so renewed ones need no restart.
  const secureContext = await loadTls(address.files);
  const authenticator = await loadCredentials(client, address.files);
  // The client's own reconnection first waits for its socket to drain, which one to a dead host never does.
  const options = { ...address.login, ...PING, name, timeout: DIAL_MS, noEcho: true, reconnect: false };

  const dial = async (server: NatsServer): Promise<NatsConnection> => {
    const connect = (more: ConnectionOptions): Promise<NatsConnection> =>
      withOwnSockets(
        () => client.connect({ ...options, ...more, authenticator, servers: authorityOf(server) }),
        signal,
      );
    // Left alone, the client checks a server that it dials by IP address against the name `localhost`.
    const check = (_: string, seen: PeerCertificate): Error | undefined => checkServerIdentity(server.host, seen);
    const tls = { secureContext, checkServerIdentity: check } as ConnectionOptions['tls'];
    // The client takes TLS options only as a demand for TLS, so a server that has none is dialled again.
    const connection = await connect({ tls }).catch((error: unknown) =>
      lacksTls(error) && !address.tls ? connect({}) : Promise.reject(error),
    );
    return checkPayload(connection, server);
  };

  const failures: BrokerError[] = [];
  // Nodes spread over the servers.
  const first = Math.floor(Math.random() * address.servers.length);
  for (const server of [...address.servers.slice(first), ...address.servers.slice(0, first)]) {
    try {
      return await dial(server);
    } catch (cause) {
      // A server that misses a client certificate closes at once, and its reset often overtakes the alert that says why.
      const reset = codeOf(cause) === 'ECONNRESET' || codeOf(cause) === 'EPIPE';
      const unproven = reset && !address.files.tlscert && (await demandsCertificate(server, signal));
      failures.push(unproven ? wantsCertificate(server, cause) : explain(client, cause, server, address));
    }
  }
  throw failures.find(({ code }) => code === 'BusUnusable') ?? failures[0];
}

/** Whether the greeting that a server sends before TLS says so. */
function demandsCertificate({ host, port }: NatsServer, signal: AbortSignal): Promise<boolean> {
  if (signal.aborted) return Promise.resolve(false);
  return new Promise((resolve) => {
    const socket = connectTcp({ host, port, timeout: DIAL_MS });
    socket.once('data', (greeting) => {
      resolve(greeting.includes('"tls_verify":true'));
      socket.destroy();
    });
    socket.on('timeout', () => socket.destroy());
    socket.on('error', () => {}).on('close', () => resolve(false));
  });
}

function wantsCertificate(server: NatsServer, cause: unknown): BrokerError {
  const problem = `NATS at ${authorityOf(server)} wants a client certificate that it trusts`;
  return new BrokerError('BusUnusable', `${problem}; add ?tlscert=FILE&tlskey=FILE to the URL`, { cause });
}

function lacksTls(error: unknown): boolean {
  return /does not support 'tls'|'tls' is not available/.test(messageOf(error));
}

async function checkPayload(connection: NatsConnection, server: NatsServer): Promise<NatsConnection> {
  const maxPayload = connection.info?.max_payload ?? 0;
  if (maxPayload >= BUS_MESSAGE_BYTES) return connection;
  await connection.close();
  const problem = `NATS at ${authorityOf(server)} takes messages of only ${maxPayload} bytes`;
  throw new BrokerError('BusUnusable', `${problem}; set its max_payload to ${BUS_MESSAGE_BYTES} or more`);
}

function explain(client: Client, cause: unknown, server: NatsServer, { servers }: NatsAddress): BrokerError {
  if (cause instanceof BrokerError) return cause;
  const where = `NATS at ${authorityOf(server)}`;
  const problem = messageOf(cause).trim();
  const unusable = (message: string): BrokerError => new BrokerError('BusUnusable', message, { cause });
  if (cause instanceof client.AuthorizationError || cause instanceof client.UserAuthenticationExpiredError) {
    const ways = 'nats://user:password@host, nats://token@host or nats://host?creds=FILE';
    return unusable(`${where} refused the login; give one that is valid, as ${ways}`);
  }
  if (lacksTls(cause)) return unusable(`${where} offers no TLS, which the URL demands; turn it on in the server`);
  if (/alert (bad certificate|certificate|unknown ca|handshake failure)/.test(problem)) {
    return wantsCertificate(server, cause);
  }
  if (/certificate/.test(problem)) {
    const advice = 'name the host as its certificate does, and a private CA with ?tlsca=FILE';
    return unusable(`cannot trust ${where}: ${problem}; ${advice}`);
  }
  const advice = 'check the URL, that nats-server runs there, and that its client port is open';
  const message = `cannot reach NATS at ${servers.map(authorityOf).join(', ')}: ${problem}; ${advice}`;
  return new BrokerError('BusUnreachable', message, { cause });
}

async function read(files: NatsAddress['files'], name: keyof NatsAddress['files']): Promise<string | undefined> {
  const path = files[name];
  if (path === undefined) return undefined;
  return readFile(path, 'utf8').catch((cause: unknown) => {
    throw new BrokerError('BusUnusable', `cannot read the NATS URL's ${name}: ${messageOf(cause)}`, { cause });
  });
}

async function loadTls(files: NatsAddress['files']): Promise<SecureContext> {
  const [ca, cert, key] = [await read(files, 'tlsca'), await read(files, 'tlscert'), await read(files, 'tlskey')];
  try {
    return createSecureContext({ ca, cert, key });
  } catch (cause) {
    const problem = "the NATS URL's tlscert and tlskey must be a certificate and its unencrypted key, in PEM";
    throw new BrokerError('BusUnusable', `${problem}: ${messageOf(cause)}`, { cause });
  }
}

async function loadCredentials(client: Client, files: NatsAddress['files']): Promise<Authenticator | undefined> {
  const text = await read(files, 'creds');
  if (text === undefined) return undefined;
  // The client's parser wants every line to end in a bare line feed.
  const authenticator = client.credsAuthenticator(Buffer.from(`${text.replaceAll('\r', '')}\n`));
  try {
    // In the middle of a login, the client would report this as a time-out.
    authenticator('trial');
  } catch {
    throw new BrokerError('BusUnusable', `${files.creds} is not a NATS credentials file, with a JWT and a seed`);
  }
  return authenticator;
}

async function loadClient(): Promise<Client> {
  try {
    return await import('@nats-io/transport-node');
  } catch (cause) {
    if (codeOf(cause) !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const message = `a cluster needs the package ${PACKAGE}; run "npm install ${PACKAGE}" where softnet is installed`;
    throw new BrokerError('MissingPackage', message, { cause });
  }
}
