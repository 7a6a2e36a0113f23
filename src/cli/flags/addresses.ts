import { type Address, formatAddress, MAX_PORT, readHost } from '../../net/tunnel/address.js';
import { UsageError } from '../terminal/errors.js';

export { formatAddress };

/** A virtual port and the real address that it is joined to. */
export interface Mapping {
  readonly protocol: 'tcp' | 'udp';
  readonly virtualPort: number;
  readonly address: Address;
}

/** The values of the repeatable `--tcp` and `--udp`. */
export interface MappingFlags {
  tcp?: string[];
  udp?: string[];
}

const MAX_VIRTUAL_PORT = 2 ** 31 - 1;

/** Reads a virtual port. `where` names the flag or argument for the error. */
export function parseVirtualPort(text: string, where: string): number {
  return parseNumber(text, `${where}: the virtual port`, 0, MAX_VIRTUAL_PORT);
}

/** Reads `[HOST:]PORT` to listen on. The default is loopback, and port 0 means any free one. */
export function parseListenAddress(text: string, where: string): Address {
  const { host, port } = parseAddress(text, where, 0);
  return { host: host === 'localhost' ? '127.0.0.1' : host, port };
}

/** Reads the mappings of `expose`: `VIRTUAL[=[HOST:]PORT]`. */
export function parseExposures(flags: MappingFlags): Mapping[] {
  return parseMappings(flags, (left, right, where) => {
    const virtualPort = parseVirtualPort(left, where);
    return { virtualPort, address: parseAddress(right ?? left, where, 1), claim: `virtual port ${virtualPort}` };
  });
}

/** Reads the mappings of `forward`: `[HOST:]PORT[=VIRTUAL]`. */
export function parseForwardings(flags: MappingFlags): Mapping[] {
  return parseMappings(flags, (left, right, where) => {
    const address = parseListenAddress(left, where);
    const virtualPort = right === undefined ? address.port : parseVirtualPort(right, where);
    return { virtualPort, address, claim: address.port === 0 ? undefined : formatAddress(address) };
  });
}

/** Reads the two sides of one `=`. No two mappings of a protocol may have the same `claim`. */
type SidesParser = (
  left: string,
  right: string | undefined,
  where: string,
) => { virtualPort: number; address: Address; claim: string | undefined };

function parseMappings(flags: MappingFlags, parseSides: SidesParser): Mapping[] {
  const mappings: Mapping[] = [];
  for (const protocol of ['tcp', 'udp'] as const) {
    const claims = new Set<string>();
    for (const text of flags[protocol] ?? []) {
      const where = `--${protocol} '${text}'`;
      if (/^\d+:\d+$/.test(text))
        throw new UsageError(`${where}: join two ports by '=', as in ${text.replace(':', '=')}`);
      const [left = '', right, ...rest] = text.split('=');
      if (rest.length > 0) throw new UsageError(`${where}: there may be only one '='`);
      const { virtualPort, address, claim } = parseSides(left, right, where);
      if (claim !== undefined && claims.has(claim)) throw new UsageError(`${where}: ${claim} is given twice`);
      if (claim !== undefined) claims.add(claim);
      mappings.push({ protocol, virtualPort, address });
    }
  }
  if (mappings.length === 0) throw new UsageError('no ports: give at least one --tcp or --udp');
  return mappings;
}

function parseAddress(text: string, where: string, minPort: number): Address {
  const colon = text.lastIndexOf(':');
  const port = parseNumber(text.slice(colon + 1), `${where}: the port`, minPort, MAX_PORT);
  if (colon < 0) return { host: 'localhost', port };
  const host = readHost(text.slice(0, colon));
  if (host !== undefined) return { host, port };
  throw new UsageError(`${where}: the host must be a name, an IPv4 address, or an IPv6 address in brackets`);
}

function parseNumber(text: string, what: string, min: number, max: number): number {
  const number = Number(text);
  if (/^\d+$/.test(text) && number >= min && number <= max) return number;
  throw new UsageError(`${what} must be a number from ${min} to ${max}`);
}
