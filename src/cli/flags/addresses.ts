import { type Address, formatAddress, MAX_PORT, readHost } from '../../net/tunnel/address.js';
import { UsageError } from '../terminal/errors.js';

export { formatAddress };

/** The largest virtual port. */
export const MAX_VIRTUAL_PORT = 2 ** 31 - 1;

/** Reads a virtual port. `where` names the flag or argument for the error. */
export function parseVirtualPort(text: string, where: string): number {
  return parseNumber(text, `${where}: the virtual port`, 0, MAX_VIRTUAL_PORT);
}

/** Reads `[HOST:]PORT` to listen on. The default is loopback, and port 0 means any free one. */
export function parseListenAddress(text: string, where: string): Address {
  const [host, portText] = splitAtColon(text);
  const port = parseNumber(portText, `${where}: the port`, 0, MAX_PORT);
  return { host: listenHost(parseHost(host, `${where}: the host`)), port };
}

/** What stands before the last colon, if there is one, and what stands after it. */
export function splitAtColon(text: string): [before: string | undefined, after: string] {
  const colon = text.lastIndexOf(':');
  return [colon < 0 ? undefined : text.slice(0, colon), text.slice(colon + 1)];
}

/** Reads a host, which is `localhost` if it was left out. */
export function parseHost(text: string | undefined, what = 'the host'): string {
  const host = readHost(text ?? 'localhost');
  if (host !== undefined) return host;
  throw new UsageError(`${what} must be a name, an IPv4 address, or an IPv6 address in brackets`);
}

/** One address for `localhost`, since a port is bound only once. */
export function listenHost(host: string): string {
  return host === 'localhost' ? '127.0.0.1' : host;
}

/** Reads a whole number within bounds. */
export function parseNumber(text: string, what: string, min: number, max: number): number {
  const number = Number(text);
  if (/^\d+$/.test(text) && number >= min && number <= max) return number;
  throw new UsageError(`${what} must be a number from ${min} to ${max}`);
}

/** Whether only this machine can reach a port on that address. */
export function isLoopback(address: string): boolean {
  return /^(127\.|::1$)/.test(address);
}
