import type { BrokerAddress } from '../protocol/broker-address.js';
import { checkInteger, checkNumber, checkOptions } from '../protocol/checks.js';
import { Limits } from '../protocol/limits.js';
import { checkLogger, type Logger } from '../protocol/logger.js';
import { type NatsAddress, parseNatsAddress } from './bus/nats-address.js';
import { checkDatabaseUrl, type DatabaseUrl } from './store/postgres-url.js';
import { TrustedProxies } from './wire/proxies.js';

const MiB = 1024 * 1024;

/** What the broker lets endpoints use. */
export interface BrokerLimits {
  /** How long a connection may take to open, and then to log in. Default 20. */
  loginSeconds: number;
  /** Failed logins from one address, after which further failures are told to retry. A right one always passes. Default 60. */
  failedLoginsPerMinute: number;
  /** The same for wrong admin tokens. Default 300. */
  wrongTokensPerMinute: number;
  /** Connections that have not logged in yet. Default 16,384. */
  pendingConnections: number;
  /** Those of them that come from one IPv4 address or IPv6 /64. Default 8,192. */
  pendingConnectionsPerAddress: number;
  /** The largest WebSocket message that an endpoint may send, from 256 KiB to the default of 1 MiB. */
  messageBytes: number;
  /** Links that one client may have through the broker at a time. Default 16,384. */
  linksPerClient: number;
  /** Unread control messages at which a connection is dropped. Default 8 MiB. */
  controlBytesPerConnection: number;
  /** Relayed data that may wait for one slow receiver. Default 64 MiB. */
  relayBytesPerConnection: number;
  /** Relayed data that may wait for all receivers together. Default 512 MiB. */
  relayBytes: number;
  /** The rate at which one site's routes together may send through the relay. Default 0, which is no limit. */
  relayBytesPerSecondPerSite: number;
  /** The events that one site may keep. Beyond it, the oldest of its largest queues overflow. Default 256 MiB. */
  eventBytesPerSite: number;
}

/** A certificate chain and its private key, both in PEM. */
export interface BrokerCertificate {
  cert: string | Buffer;
  key: string | Buffer;
}

/** The options of `startBroker`. */
export interface BrokerOptions {
  /** The address to listen on. Default 127.0.0.1. */
  host?: string;
  /** The port for TCP and UDP. Default 7443; 0 takes any free one. */
  port?: number;
  /** The folder for accounts and keys. Without it, nothing is kept. */
  data?: string;
  /** A `postgres://` URL. Accounts, events and keys are then kept there instead. Needs the package `pg`. */
  database?: string;
  /** A `nats://` URL, which makes this a node of the cluster on `database`. Needs `@nats-io/transport-node`. */
  nats?: string;
  /** The longest time over which a node that is closed sends its endpoints to the other nodes. Default 20. */
  handOffSeconds?: number;
  /** Where endpoints reach the broker, if not at the listen address: `ws[s]://host[:port][/path]`. */
  publicUrl?: string;
  /** Your own certificate, or false behind a proxy that ends TLS. Default: a self-signed key that URIs pin. */
  tls?: BrokerCertificate | false;
  /** The addresses or CIDR ranges of reverse proxies whose `X-Forwarded-For` is believed. Default: none. */
  trustProxy?: readonly string[];
  limits?: Partial<BrokerLimits>;
  /** Without one, the broker prints nothing. */
  logger?: Logger;
}

/** `BrokerOptions`, checked and with the defaults filled in. */
export interface Settings {
  readonly host: string;
  readonly port: number;
  readonly data: string | undefined;
  readonly database: DatabaseUrl | undefined;
  readonly nats: NatsAddress | undefined;
  readonly handOffSeconds: number;
  readonly publicUrl: Omit<BrokerAddress, 'pins'> | undefined;
  readonly tls: BrokerCertificate | false | undefined;
  readonly proxies: TrustedProxies;
  readonly limits: BrokerLimits;
  readonly logger: Logger;
}

const DEFAULT_LIMITS: BrokerLimits = {
  loginSeconds: 20,
  failedLoginsPerMinute: 60,
  wrongTokensPerMinute: 300,
  pendingConnections: 16_384,
  pendingConnectionsPerAddress: 8192,
  messageBytes: Limits.brokerMessage,
  linksPerClient: 16_384,
  controlBytesPerConnection: 8 * MiB,
  relayBytesPerConnection: 64 * MiB,
  relayBytes: 512 * MiB,
  relayBytesPerSecondPerSite: 0,
  eventBytesPerSite: 256 * MiB,
};

/** Throws a `TypeError` or `RangeError` that names the option at fault. */
export function checkBrokerOptions(options: BrokerOptions): Settings {
  const known = [
    'host',
    'port',
    'data',
    'publicUrl',
    'tls',
    'database',
    'nats',
    'handOffSeconds',
    'trustProxy',
    'limits',
    'logger',
  ];
  checkOptions(options, 'the broker options', known);
  if (options.nats !== undefined && options.database === undefined) {
    throw new TypeError('nats needs a database too: the nodes of a cluster keep their data in one PostgreSQL');
  }
  const { host = '127.0.0.1', port = 7443, data, tls, limits = {} } = options;
  const publicUrl = options.publicUrl === undefined ? undefined : checkPublicUrl(options.publicUrl);
  if (publicUrl?.tls === false && tls !== false) {
    throw new TypeError('publicUrl starts with ws://, but the broker serves TLS; use wss://, or turn tls off');
  }
  return {
    host: checkText(host, 'host').replace(/^\[(.+)\]$/, '$1'),
    port: checkInteger(port, 'port', 0, 65_535),
    data: data === undefined ? undefined : checkText(data, 'data'),
    database: options.database === undefined ? undefined : checkDatabaseUrl(options.database),
    nats: options.nats === undefined ? undefined : parseNatsAddress(options.nats),
    handOffSeconds: checkNumber(options.handOffSeconds ?? 20, 'handOffSeconds', 0, 3600),
    publicUrl,
    tls: tls === undefined || tls === false ? tls : checkCertificate(tls),
    proxies: new TrustedProxies(options.trustProxy ?? []),
    limits: checkLimits(limits),
    logger: checkLogger(options.logger),
  };
}

function checkText(value: unknown, what: string): string {
  if (typeof value !== 'string' || value === '') throw new TypeError(`${what} must be a string that is not empty`);
  return value;
}

function checkPublicUrl(text: string): Omit<BrokerAddress, 'pins'> {
  const url = /^wss?:\/\//i.test(checkText(text, 'publicUrl')) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password || url.search || url.hash || url.port === '0') {
    throw new TypeError('publicUrl must have the form ws[s]://host[:port][/path]');
  }
  const tls = url.protocol === 'wss:';
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || (tls ? 443 : 80)),
    path: url.pathname.replace(/\/+$/, ''),
    tls,
  };
}

/** Checks the shape of a certificate, not its contents. */
export function checkCertificate(tls: BrokerCertificate): BrokerCertificate {
  if (typeof tls !== 'object' || tls === null) throw new TypeError('tls must be { cert, key } or false');
  checkOptions(tls, 'tls', ['cert', 'key']);
  for (const name of ['cert', 'key'] as const) {
    const pem = tls[name];
    if (!(typeof pem === 'string' || Buffer.isBuffer(pem)) || !pem.includes('-----BEGIN ')) {
      throw new TypeError(`tls.${name} must be the contents of a PEM file`);
    }
  }
  return tls;
}

function checkLimits(given: Partial<BrokerLimits>): BrokerLimits {
  checkOptions(given, 'limits', Object.keys(DEFAULT_LIMITS));
  const count = (name: keyof BrokerLimits, min: number, max = Number.MAX_SAFE_INTEGER): number =>
    checkInteger(given[name] ?? DEFAULT_LIMITS[name], `limits.${name}`, min, max);
  return {
    loginSeconds: checkNumber(given.loginSeconds ?? DEFAULT_LIMITS.loginSeconds, 'limits.loginSeconds', 0.1, 3600),
    failedLoginsPerMinute: count('failedLoginsPerMinute', 1),
    wrongTokensPerMinute: count('wrongTokensPerMinute', 1),
    pendingConnections: count('pendingConnections', 1),
    pendingConnectionsPerAddress: count('pendingConnectionsPerAddress', 1),
    // Endpoints send batches of events that a lower limit would refuse for ever.
    messageBytes: count('messageBytes', MiB / 4, Limits.brokerMessage),
    linksPerClient: count('linksPerClient', 1),
    controlBytesPerConnection: count('controlBytesPerConnection', MiB / 16),
    relayBytesPerConnection: count('relayBytesPerConnection', MiB),
    relayBytes: count('relayBytes', MiB),
    relayBytesPerSecondPerSite: count('relayBytesPerSecondPerSite', given.relayBytesPerSecondPerSite ? 64_000 : 0),
    eventBytesPerSite: count('eventBytesPerSite', MiB / 16),
  };
}
