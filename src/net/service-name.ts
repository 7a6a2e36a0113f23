import { domainToUnicode } from 'node:url';
import type { ClientEndpoint, RemoteService } from '../index.js';

/** The hostname in a host, which may end in `.softnet`. */
export function hostnameIn(host: string): string {
  return host.replace(/\.softnet\.?$/i, '');
}

/**
 * The service that a host names. URLs and ssh put a host in lower case, and URLs spell other scripts in Punycode.
 * A name that then fits two services means neither.
 */
export function findByHost(client: ClientEndpoint, host: string): RemoteService | undefined {
  const name = hostnameIn(host);
  const exact = client.findService(host) ?? client.findService(name);
  if (exact) return exact;
  const wanted = ((/(^|\.)xn--/i.test(name) && domainToUnicode(name)) || name).toLowerCase();
  const found = client.getServices().filter((service) => service.getHostname().toLowerCase() === wanted);
  return found.length === 1 ? found[0] : undefined;
}
