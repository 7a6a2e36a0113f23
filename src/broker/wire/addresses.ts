import type { AddressInfo } from 'node:net';
import { networkInterfaces } from 'node:os';

/** An IP address without its zone, and as IPv4 if it is one in IPv6 clothing. */
export function plainAddress(address: string): string {
  return address.replace(/%.*$/, '').replace(/^::ffff:(?=\d+\.)/i, '');
}

/** What limits count a plain address under: itself, or for IPv6 its /64, all of which one subscriber commands. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address
    .replace(/\d+\.[\d.]+$/, '0:0')
    .split('::')
    .map((part) => (part ? part.split(':') : []));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail].slice(0, 4);
  return `${groups.map((group) => Number.parseInt(group, 16).toString(16)).join(':')}::/64`;
}

/** Whether a listener is on all of the machine's addresses. */
export function isWildcard({ address }: AddressInfo): boolean {
  return address === '0.0.0.0' || address === '::';
}

/** The host at which programs on this machine reach a listener. */
export function localHost(bound: AddressInfo): string {
  return isWildcard(bound) ? '127.0.0.1' : bound.address;
}

/** The host to put in URIs. For a wildcard it is this machine's best address: public before private, IPv4 first. */
export function advertisedHost(host: string, bound: AddressInfo): string {
  if (!isWildcard(bound)) return host;
  const rank = (address: string): number =>
    (address.includes(':') ? 2 : 0) + (/^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd])/.test(address) ? 1 : 0);
  const candidates = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, family }) => !internal && (family === 'IPv4' || bound.family === 'IPv6'))
    .map(({ address }) => address)
    .filter((address) => !/^(169\.254\.|fe[89ab])/.test(address));
  return candidates.sort((a, b) => rank(a) - rank(b))[0] ?? localHost(bound);
}
