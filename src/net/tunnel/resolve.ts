import { lookup } from 'node:dns/promises';

/** The addresses to try for a target, in order. `localhost` is both loopbacks, whatever the hosts file says. */
export async function resolveTarget(host: string): Promise<string[]> {
  if (host === 'localhost') return ['127.0.0.1', '::1'];
  return (await lookup(host, { all: true })).map(({ address }) => address);
}
