import { type EventEmitter, setMaxListeners } from 'node:events';
import type {
  DatagramSocket,
  Listener,
  MembershipUser,
  RequestContext,
  ServiceEndpoint,
  TunnelSocket,
} from '../../index.js';
import { expose } from '../../net/index.js';
import { formatTarget } from '../flags/mappings.js';
import type { Exposure } from './settings.js';

type Tunnel = TunnelSocket | DatagramSocket;

/** What the ports report. */
export interface PortWatcher {
  connected(exposure: Exposure, context: RequestContext, tunnel: Tunnel): void;
  failed(exposure: Exposure, error: Error): void;
}

/** A virtual port. Its connections outlive a change of its target, name or roles. */
interface OpenPort {
  exposure: Exposure;
  listener?: Listener;
  readonly closing: AbortController;
  readonly users: Map<Tunnel, MembershipUser>;
}

/** The ports that a service exposes, which may be changed while it runs. */
export class ExposedPorts {
  readonly #service: ServiceEndpoint;
  readonly #watcher: PortWatcher;
  readonly #ports = new Map<string, OpenPort>();

  constructor(service: ServiceEndpoint, watcher: PortWatcher) {
    this.#service = service;
    this.#watcher = watcher;
    // The service judges a connection by the rule under which it opened, and the port may have a newer one.
    service.on('userUpdated', () => this.#enforce());
  }

  /** Makes these the ports. Only the connections to a port that is gone, or of a user that it no longer admits, end. */
  set(exposures: readonly Exposure[]): { opened: number; changed: number; closed: number } {
    const wanted = new Map(exposures.map((exposure) => [`${exposure.protocol} ${exposure.virtualPort}`, exposure]));
    const counts = { opened: 0, changed: 0, closed: 0 };
    for (const [key, port] of this.#ports) {
      if (wanted.has(key)) continue;
      port.closing.abort();
      this.#ports.delete(key);
      counts.closed++;
    }
    for (const [key, exposure] of wanted) {
      const known = this.#ports.get(key);
      if (JSON.stringify(known?.exposure) === JSON.stringify(exposure)) continue;
      const port = known ?? { exposure, closing: new AbortController(), users: new Map() };
      this.#ports.set(key, port);
      this.#listen(port, exposure);
      counts[known ? 'changed' : 'opened']++;
    }
    this.#enforce();
    return counts;
  }

  #listen(port: OpenPort, exposure: Exposure): void {
    port.listener?.close();
    port.exposure = exposure;
    setMaxListeners(0, port.closing.signal);
    port.listener = expose(this.#service, {
      protocol: exposure.protocol,
      port: exposure.virtualPort,
      target: formatTarget(exposure.address),
      access: exposure.roles,
      name: exposure.name,
      signal: port.closing.signal,
      onConnection: (context, tunnel) => {
        port.users.set(tunnel, context.user);
        (tunnel as EventEmitter).once('close', () => port.users.delete(tunnel));
        this.#watcher.connected(exposure, context, tunnel);
        // The roles may have changed while the target was being dialled.
        enforce(port.exposure, tunnel, context.user);
      },
      onError: (error) => this.#watcher.failed(exposure, error),
    });
  }

  #enforce(): void {
    for (const { exposure, users } of this.#ports.values()) {
      for (const [tunnel, user] of users) enforce(exposure, tunnel, user);
    }
  }
}

function enforce({ roles }: Exposure, tunnel: Tunnel, user: MembershipUser): void {
  if (!roles || roles.some((role) => user.isInRole(role))) return;
  if ('resetAndDestroy' in tunnel) tunnel.resetAndDestroy();
  else tunnel.close();
}
