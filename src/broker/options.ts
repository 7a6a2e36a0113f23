import type { BrokerAddress } from '../protocol/broker-address.js';
import { checkInteger, checkNumber, checkOptions } from '../protocol/checks.js';
import { checkLogger, type Logger } from '../protocol/logger.js';
import { type NatsAddress, parseNatsAddress } from './bus/nats-address.js';
import { type BrokerLimits, checkLimits } from './core/limits.js';
import { checkDatabaseUrl, type DatabaseUrl } from './store/postgres-url.js';
import { type BrokerCertificate, checkCertificate } from './wire/pem.js';
import { TrustedProxies } from './wire/proxies.js';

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
