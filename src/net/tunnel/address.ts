import { isIPv6 } from 'node:net';

/** A real address: a name or an IP address without brackets, and a port. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Where an exposed port leads: a real port, or a Unix socket. */
export type Target = Address | { readonly path: string };

/** The largest real port. */
export const MAX_PORT = 65_535;

/** `host:port`, with brackets around an IPv6 address. */
export function formatAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Reads a name, an IPv4 address, or an IPv6 address in brackets. Undefined for anything else. */
export function readHost(text: string): string | undefined {
  const bracketed = /^\[(.*)\]$/.exec(text)?.[1];
  if (bracketed !== undefined) return isIPv6(bracketed) ? bracketed : undefined;
  return /^[\p{L}\p{N}_.-]+$/u.test(text) ? text.toLowerCase() : undefined;
}

/** Reads the `target` option. */
export function parseTarget(text: string): Target {
  // `unix:80` is a port of a machine of that name.
  const path = /^unix:(?!\d+$)([^\0]+)$/.exec(text)?.[1];
  const target = path === undefined ? readAddress(text, 1) : { path };
  if (target) return target;
  throw new TypeError(`target must be 'host:port', '[IPv6]:port' or 'unix:/path', not ${JSON.stringify(text)}`);
}

/** Reads the `listen` option. */
export function parseListen(text: string): Address {
  const address = readAddress(text, 0);
  if (!address) throw new TypeError(`listen must be 'host:port' or '[IPv6]:port', not ${JSON.stringify(text)}`);
  return address.host === 'localhost' ? { ...address, host: '127.0.0.1' } : address;
}

function readAddress(text: string, minPort: number): Address | undefined {
  const [, hostText = '', portText] = /^(.*):(\d+)$/.exec(text) ?? [];
  const [host, port] = [readHost(hostText), Number(portText)];
  return host !== undefined && port >= minPort && port <= MAX_PORT ? { host, port } : undefined;
}
