import { BlockList, isIP } from 'node:net';
import { plainAddress } from './addresses.js';

/** The reverse proxies whose `X-Forwarded-For` is believed. */
export class TrustedProxies {
  readonly #ranges = new BlockList();

  /** Throws a `TypeError` unless `ranges` is a list of IP addresses and CIDR ranges. */
  constructor(ranges: readonly string[]) {
    const problem = 'trustProxy must be a list of IP addresses or ranges, such as 127.0.0.1 or 10.0.0.0/8';
    if (!Array.isArray(ranges)) throw new TypeError(problem);
    for (const range of ranges) {
      const [, address = '', bits] = /^([^/%]+)(?:\/(\d+))?$/.exec(String(range)) ?? [];
      const width = isIP(address) === 4 ? 32 : 128;
      if (!isIP(address) || Number(bits ?? 0) > width) throw new TypeError(problem);
      this.#ranges.addSubnet(address, Number(bits ?? width), familyOf(address));
    }
  }

  has(address: string): boolean {
    return this.#ranges.check(address, familyOf(address));
  }

  /**
   * The address on whose behalf `peer` speaks. Each proxy appends what it saw, so the header is read from the right, and
   * only as far as trusted proxies wrote it.
   */
  originOf(peer: string, forwardedFor: string | string[] | undefined): string {
    let origin = peer;
    const hops = String(forwardedFor ?? '').split(',');
    while (this.has(origin)) {
      // Some proxies add the port.
      const hop = (hops.pop() ?? '').trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
      if (!isIP(hop)) break;
      origin = plainAddress(hop);
    }
    return origin;
  }
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
