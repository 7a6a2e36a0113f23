// The values of `--tcp` and `--udp`.
import { type Address, MAX_PORT, type Target } from '../../net/tunnel/address.js';
import { FlagError, UsageError } from '../terminal/errors.js';
import { formatAddress, listenHost, MAX_VIRTUAL_PORT, parseHost, parseNumber, splitAtColon } from './addresses.js';

/** A virtual port and the real address that it is joined to. */
export interface Mapping<Real extends Target = Target> {
  readonly protocol: 'tcp' | 'udp';
  readonly virtualPort: number;
  readonly address: Real;
  /** The hostname that a mapping of `forward` names. */
  readonly service?: string;
}

/** The values of the repeatable `--tcp` and `--udp`. */
export interface MappingFlags {
  tcp?: string[];
  udp?: string[];
}

/** Reads the mappings of `expose`: `VIRTUAL[=[HOST:]PORT]`, with ranges, or `VIRTUAL=unix:PATH`. */
export function parseExposures(flags: MappingFlags): Mapping[] {
  const claimOf = ({ virtualPort }: Mapping): string => `virtual port ${virtualPort}`;
  return parseMappings<Target>(flags, claimOf, (protocol, left, right) => {
    const virtualPorts = parseVirtualPorts(left);
    // `unix:80` is a port of a machine of that name.
    const path = /^unix:(?![\d-]+$)([^\0]+)$/.exec(right ?? '')?.[1];
    if (path !== undefined) {
      if (protocol === 'udp') throw new UsageError('a Unix socket can be the target of a TCP port only');
      return virtualPorts.map((virtualPort) => ({ protocol, virtualPort, address: { path } }));
    }
    if (right?.startsWith('/')) throw new UsageError(`write a Unix socket as ${left}=unix:${right}`);
    const [hostText, portText] = splitAtColon(right ?? left);
    const ports = parsePorts(portText, 'the port', 1, MAX_PORT);
    const host = parseHost(hostText);
    return paired(virtualPorts, ports).map(([virtualPort, port]) => ({
      protocol,
      virtualPort,
      address: { host, port },
    }));
  });
}

/** Reads the mappings of `forward`: `[HOST:]PORT[=[SERVICE:]VIRTUAL]`, with ranges. */
export function parseForwardings(flags: MappingFlags): Mapping<Address>[] {
  const claimOf = ({ address }: Mapping<Address>): string | undefined =>
    address.port === 0 ? undefined : formatAddress(address);
  return parseMappings<Address>(flags, claimOf, (protocol, left, right) => {
    const [hostText, portText] = splitAtColon(left);
    const ports = parsePorts(portText, 'the port', 0, MAX_PORT);
    const host = listenHost(parseHost(hostText));
    const [service, virtualText] = splitAtColon(right ?? portText);
    if (service === '') throw new UsageError("a service's hostname must stand before the ':'");
    if (/^\p{L}/u.test(virtualText) && service === undefined) {
      throw new UsageError(`a service needs its virtual port, as in ${left}=${virtualText}:22`);
    }
    const virtualPorts = parseVirtualPorts(virtualText);
    const pairs = paired(portText === '0' ? virtualPorts.map(() => 0) : ports, virtualPorts);
    return pairs.map(([port, virtualPort]) => ({ protocol, virtualPort, address: { host, port }, service }));
  });
}

/** Reads a virtual port, or a range of them. */
export function parseVirtualPorts(text: string): number[] {
  return parsePorts(text.trim(), 'the virtual port', 0, MAX_VIRTUAL_PORT);
}

/** Gives `read` each value of a repeatable flag, and names the flag and the value in what it refuses. */
export function readEach(flag: string, values: readonly string[] | undefined, read: (text: string) => void): void {
  for (const [index, text] of (values ?? []).entries()) {
    try {
      read(text);
    } catch (error) {
      throw error instanceof UsageError ? new FlagError(flag, `'${text}': ${error.message}`, index) : error;
    }
  }
}

/** Where a mapping leads, as `softnet/net` takes it. */
export function formatTarget(target: Target): string {
  return 'path' in target ? `unix:${target.path}` : formatAddress(target);
}

/**
 * A line for each range of mappings. `format` gets the first of a range, and the text of its two sides. Mappings
 * share a range only if `format` says the same of them besides.
 */
export function formatRanges<M extends Mapping>(
  mappings: readonly M[],
  format: (first: M, virtual: string, real: string) => string,
): string[] {
  const ranges: [first: M, last: M][] = [];
  for (const mapping of mappings) {
    const range = ranges.at(-1);
    if (range && follows(range[1], mapping) && format(range[0], '', '') === format(mapping, '', '')) range[1] = mapping;
    else ranges.push([mapping, mapping]);
  }
  return ranges.map(([first, last]) => {
    const [virtualEnd, realEnd] =
      first !== last && 'port' in last.address ? [`-${last.virtualPort}`, `-${last.address.port}`] : ['', ''];
    return format(first, first.virtualPort + virtualEnd, formatTarget(first.address) + realEnd);
  });
}

function follows({ virtualPort, address }: Mapping, next: Mapping): boolean {
  if (!('port' in address) || next.virtualPort !== virtualPort + 1) return false;
  return formatTarget(next.address) === formatAddress({ host: address.host, port: address.port + 1 });
}

/** No two mappings of a protocol may have the same claim. */
function parseMappings<Real extends Target>(
  flags: MappingFlags,
  claimOf: (mapping: Mapping<Real>) => string | undefined,
  parseSides: (protocol: 'tcp' | 'udp', left: string, right: string | undefined) => Mapping<Real>[],
): Mapping<Real>[] {
  if (!flags.tcp && !flags.udp) throw new UsageError('no ports: give at least one --tcp or --udp');
  const mappings: Mapping<Real>[] = [];
  for (const protocol of ['tcp', 'udp'] as const) {
    const claims = new Set<string>();
    readEach(protocol, flags[protocol], (text) => {
      refuseOtherToolsForms(text);
      const [, left = '', right] = /^([^=]*)(?:=(.*))?$/s.exec(text) ?? [];
      for (const mapping of parseSides(protocol, left.trim(), right?.trim())) {
        const claim = claimOf(mapping);
        if (claim !== undefined && claims.has(claim)) throw new UsageError(`${claim} is given twice`);
        if (claim !== undefined) claims.add(claim);
        mappings.push(mapping);
      }
    });
  }
  return mappings;
}

/** The forms of ssh and Docker. */
function refuseOtherToolsForms(text: string): void {
  if (/^\d[\d-]*:([^=]+:)?\d[\d-]*$/.test(text)) {
    throw new UsageError(`join the two sides by '=', as in ${text.replace(':', '=')}`);
  }
  if (/^[\d=-]+, ?\d/.test(text)) throw new UsageError('give each mapping by itself, or a range such as 8000-8010');
}

function parsePorts(text: string, what: string, min: number, max: number): number[] {
  const [, firstText = text, lastText = text] = /^(\d+)\s*\p{Pd}\s*(\d+)$/u.exec(text) ?? [];
  const first = parseNumber(firstText, what, min, max);
  const count = parseNumber(lastText, what, min, max) - first + 1;
  if (count < 1) throw new UsageError(`a range begins with its lower port, as in ${lastText}-${firstText}`);
  if (count > MAX_PORT) throw new UsageError(`a range may have ${MAX_PORT} ports at most`);
  return Array.from({ length: count }, (_, index) => first + index);
}

function paired(left: number[], right: number[]): [number, number][] {
  if (left.length === right.length) return left.map((port, index) => [port, right[index] as number]);
  const counts = `the left side has ${left.length} and the right side ${right.length}`;
  throw new UsageError(`both sides must have as many ports, as in 8000-8010=9000-9010, but ${counts}`);
}
