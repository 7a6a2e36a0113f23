import { isIP } from 'node:net';
import { checkInteger, checkName, checkNumber } from '../protocol/checks.js';
import { Limits } from '../protocol/limits.js';
import { checkLogger, type Logger } from '../protocol/logger.js';
import type { ClientURI, EndpointURI, ServiceURI } from '../protocol/uri.js';
import type { DirectKind, IceServer } from '../transport/paths/path.js';
import type { DialSettings } from '../transport/uplink/dial.js';
import { isHttpUrl } from '../transport/uplink/http-proxy.js';
import { type IceServerOption, parseIceServers } from './ice-server-option.js';

/** The options that clients and services share. */
export interface EndpointOptions {
  /** The account and its broker. */
  readonly uri: string | ServiceURI | ClientURI;
  /** For a URI that has none. */
  readonly password?: string;
  /** `auto` by default. With `p2p` no payload ever crosses the broker; with `proxy` no direct path is tried. */
  readonly path?: 'auto' | 'p2p' | 'proxy';
  /** The kinds of direct path to try; all three by default. */
  readonly directPaths?: readonly ('tcp' | 'udp' | 'ice')[];
  /** How long sockets wait for a path before they fail; 60 by default. */
  readonly resumeSeconds?: number;
  /** The heartbeat of the broker connection; 20 by default. Silence for twice as long ends the connection. */
  readonly pingSeconds?: number;
  /** A folder for what must outlive the process. Without it, that lives in memory. */
  readonly stateDir?: string;
  /** The only peer keys to accept. A client may give one for each hostname. */
  readonly trustedKeys?: readonly string[] | Readonly<Record<string, string>>;
  /** STUN and TURN servers of your own. By default only the broker is asked. */
  readonly iceServers?: readonly IceServerOption[];
  /** The local address for direct paths. */
  readonly bindAddress?: string;
  /** The first and last local port for direct paths. */
  readonly portRange?: readonly [number, number];
  /** Certificates, in PEM, to trust instead of Node's own when the URI has no pin. */
  readonly ca?: string | Buffer | readonly (string | Buffer)[];
  /** An HTTP proxy's URL, or false for none. By default `HTTPS_PROXY` and `NO_PROXY` decide. */
  readonly httpProxy?: string | false;
  /** Without one, nothing is printed. */
  readonly logger?: Logger;
}

const DIRECT_KINDS: readonly DirectKind[] = ['tcp', 'udp', 'ice'];

/** The keys of `EndpointOptions`. */
export const ENDPOINT_OPTIONS: readonly (keyof EndpointOptions)[] = [
  'uri',
  'password',
  'path',
  'directPaths',
  'resumeSeconds',
  'pingSeconds',
  'stateDir',
  'trustedKeys',
  'iceServers',
  'bindAddress',
  'portRange',
  'ca',
  'httpProxy',
  'logger',
];

/** `EndpointOptions`, checked and with their defaults. */
export interface Settings extends DialSettings {
  readonly proxyAllowed: boolean;
  readonly directPaths: readonly DirectKind[];
  readonly resumeMs: number;
  readonly pingMs: number;
  readonly stateDir: string | undefined;
  /** Whether a peer's key, in base64url, is acceptable. */
  trusts(key: string, hostname?: string): boolean;
  readonly iceServers: readonly IceServer[];
  readonly bindAddress: string | undefined;
  readonly portRange: readonly [number, number] | undefined;
  readonly logger: Logger;
}

/** Checks the shared options. Every error names its option. */
export function checkSettings(options: EndpointOptions, uri: EndpointURI): Settings {
  const { path = 'auto', directPaths = DIRECT_KINDS, stateDir, bindAddress, httpProxy } = options;
  if (!['auto', 'p2p', 'proxy'].includes(path)) throw new TypeError("path must be 'auto', 'p2p' or 'proxy'");
  if (!Array.isArray(directPaths) || directPaths.some((kind) => !DIRECT_KINDS.includes(kind))) {
    throw new TypeError("directPaths must be an array of 'tcp', 'udp' and 'ice'");
  }
  if (stateDir !== undefined && (typeof stateDir !== 'string' || !stateDir)) {
    throw new TypeError('stateDir must be the path of a folder');
  }
  if (bindAddress !== undefined && (typeof bindAddress !== 'string' || !isIP(bindAddress))) {
    throw new TypeError('bindAddress must be an IP address');
  }
  if (httpProxy !== undefined && httpProxy !== false && (typeof httpProxy !== 'string' || !isHttpUrl(httpProxy))) {
    throw new TypeError('httpProxy must be an http:// or https:// URL, or false');
  }
  const ping = checkNumber(options.pingSeconds ?? 20, 'pingSeconds', Limits.minPingMs / 1000, Limits.maxPingMs / 1000);
  return {
    broker: uri.broker,
    ca: checkCa(options.ca),
    httpProxy,
    proxyAllowed: path !== 'p2p',
    directPaths: path === 'proxy' ? [] : [...directPaths],
    resumeMs: checkNumber(options.resumeSeconds ?? 60, 'resumeSeconds', 0, 7 * 24 * 3600) * 1000,
    pingMs: Math.round(ping * 1000),
    stateDir,
    trusts: checkTrustedKeys(options.trustedKeys),
    iceServers: parseIceServers(options.iceServers),
    bindAddress,
    portRange: checkPortRange(options.portRange),
    logger: checkLogger(options.logger),
  };
}

/** The password of an account: the URI's, or else the option. */
export function checkPassword(options: EndpointOptions, uri: EndpointURI): string {
  const password = uri.reveal().password ?? options.password;
  if (password === undefined) throw new TypeError('the uri holds no password, and the password option is missing');
  return checkName(password, 'password');
}

function checkCa(ca: EndpointOptions['ca']): Settings['ca'] {
  if (ca === undefined) return undefined;
  const certificates = [ca].flat();
  if (certificates.every((pem) => String(pem).includes('-----BEGIN'))) return certificates;
  throw new TypeError('ca must hold certificates in PEM, not the name of a file');
}

function checkPortRange(range: EndpointOptions['portRange']): Settings['portRange'] {
  if (range === undefined) return undefined;
  if (!Array.isArray(range) || range.length !== 2) throw new TypeError('portRange must be [first, last]');
  const first = checkInteger(range[0], 'the first port of portRange', 1, 65_535);
  return [first, checkInteger(range[1], 'the last port of portRange', first, 65_535)];
}

function checkTrustedKeys(trusted: EndpointOptions['trustedKeys']): Settings['trusts'] {
  if (trusted === undefined) return () => true;
  if (typeof trusted !== 'object' || trusted === null || trusted instanceof Map || trusted instanceof Set) {
    throw new TypeError('trustedKeys must be an array of keys, or an object that maps hostnames to keys');
  }
  const entries = Object.entries(trusted);
  for (const [name, key] of entries) {
    if (typeof key !== 'string' || !/^[\w-]{43}$/.test(key)) {
      throw new TypeError(`trustedKeys[${JSON.stringify(name)}] must be a public key: 43 characters of base64url`);
    }
  }
  if (Array.isArray(trusted)) {
    const keys = new Set(trusted);
    return (key) => keys.has(key);
  }
  const byHostname = new Map(entries);
  return (key, hostname) => hostname !== undefined && byHostname.get(hostname) === key;
}
