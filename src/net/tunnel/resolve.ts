import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';

const REUSE_MS = 1000;

/** The addresses to try for a target, in order. `localhost` is both loopbacks, whatever the hosts file says. */
export async function resolveTarget(host: string): Promise<string[]> {
  if (host === 'localhost') return ['127.0.0.1', '::1'];
  if (isIP(host)) return [host];
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** A target's name, as all the flows of one port share it: together they look it up once a second at most. */
export class TargetName {
  readonly #host: string;
  #latest: { askedAt: number; addresses: Promise<string[]> } | undefined;

  constructor(host: string) {
    this.#host = host;
  }

  resolve(): Promise<string[]> {
    if (this.#latest && performance.now() - this.#latest.askedAt < REUSE_MS) return this.#latest.addresses;
    // A lookup that hangs is shared for as long as it does, since each one takes up one of libuv's few threads.
    const latest = { askedAt: Infinity, addresses: resolveTarget(this.#host) };
    const startedAt = performance.now();
    const settled = (): void => {
      latest.askedAt = startedAt;
    };
    latest.addresses.then(settled, settled);
    this.#latest = latest;
    return latest.addresses;
  }
}
