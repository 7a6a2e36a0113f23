import { createHash, type KeyObject } from 'node:crypto';

/** Where a broker is, and how to recognise it. */
export interface BrokerAddress {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
  /** Empty, or a prefix such as `/softnet`: percent-encoded, with no slash at its end. */
  readonly path: string;
  readonly tls: boolean;
  /** Accepted hashes of the broker's public key. With none, its certificate is verified in the usual way. */
  readonly pins: readonly string[];
}

const DEFAULT_PORT = 443;

/** In the broker's answer to a WebSocket upgrade: the TCP port from which it came. Absent behind a reverse proxy. */
export const SEEN_PORT_HEADER = 'softnet-seen-port';

/** The pin of a TLS public key: the base64url SHA-256 of its SubjectPublicKeyInfo. */
export function pinOf(publicKey: KeyObject): string {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64url');
}

/** `host:port`, with brackets around an IPv6 address. */
export function authorityOf({ host, port }: { host: string; port: number }): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Writes a URI of any softnet scheme. Ids and passwords are made of characters that need no escaping. */
export function formatUri(scheme: string, id: string, password: string | undefined, broker: BrokerAddress): string {
  const authority = authorityOf(broker).replace(/:443$/, '');
  const query = broker.tls ? broker.pins.map((pin) => `pin=${pin}`).join('&') : 'tls=off';
  return `${scheme}://${id}${password ? `:${password}` : ''}@${authority}${broker.path}${query && `?${query}`}`;
}

/** The parts of a URI of any softnet scheme. */
export interface UriParts {
  readonly scheme: string;
  readonly id: string;
  readonly password: string | undefined;
  readonly broker: BrokerAddress;
}

/** Reads a URI with one of `schemes`. No error quotes the text, since any part of a mistyped URI may be its password. */
export function parseUri(text: unknown, what: string, schemes: readonly string[]): UriParts {
  if (typeof text !== 'string') throw new TypeError(`the ${what} must be a string`);
  const invalid = (problem: string): TypeError => new TypeError(`invalid ${what}: ${problem}`);
  const trimmed = text.trim();
  const scheme = /^(softnet-[a-z]{1,5}):\/\//i.exec(trimmed)?.[1]?.toLowerCase();
  if (scheme === undefined || !schemes.includes(scheme)) {
    const expected = schemes.map((name) => `${name}://`).join(' or ');
    throw invalid(`its scheme must be ${expected}${scheme ? `, not ${scheme}://` : ''}`);
  }
  if (/[\s\p{Cc}#\\]/u.test(trimmed)) throw invalid("it contains white space, a control character, '#' or '\\'");
  const rest = trimmed.slice(`${scheme}://`.length);
  const [, account, authority] = /^([^/?]*)@([^/?@]*)/.exec(rest) ?? [];
  if (!account || account.startsWith(':')) throw invalid("it has no account key before the '@'");
  const [, host, portText] = /^(\[[^\]]*\]|[^:]*)(?::(.*))?$/.exec(authority ?? '') ?? [];
  if (!host) throw invalid('it has no host');
  const port = portText === undefined ? DEFAULT_PORT : Number(portText);
  if ((portText !== undefined && !/^\d+$/.test(portText)) || port < 1 || port > 65_535) {
    throw invalid('its port must be a number from 1 to 65535');
  }
  // A web scheme makes URL check and normalise the host.
  if (!URL.canParse(`https://${rest}`)) throw invalid('its host is not a valid name or address');
  const url = new URL(`https://${rest}`);
  const unescaped = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw invalid('its key or password has a malformed percent escape');
    }
  };
  return {
    scheme,
    id: unescaped(url.username),
    password: unescaped(url.password) || undefined,
    broker: {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port,
      path: url.pathname.replace(/\/+$/, ''),
      ...parseQuery(url.searchParams, invalid),
    },
  };
}

function parseQuery(query: URLSearchParams, invalid: (problem: string) => Error): { tls: boolean; pins: string[] } {
  for (const [name, value] of query) {
    if (name === 'pin') {
      if (!/^[\w-]{43}$/.test(value))
        throw invalid('a pin must be 43 characters of base64url, so it may have been cut short');
    } else if (name === 'tls') {
      if (value !== 'off') throw invalid("tls may only be 'off'");
    } else {
      const shown = /^[a-z]{1,12}$/i.test(name) ? ` '${name}'` : '';
      throw invalid(`unknown parameter${shown}; known are pin and tls`);
    }
  }
  const pins = query.getAll('pin');
  if (query.has('tls') && pins.length > 0) throw invalid('a pin cannot be checked with tls=off');
  return { tls: !query.has('tls'), pins };
}
