import type { Socket } from 'node:net';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { networkOf } from './addresses.js';

interface Waiting {
  readonly socket: Socket;
  readonly since: number;
  network: string | undefined;
}

/**
 * Bounds the connections that have shown no password or token yet. When there is no room, one that has dawdled makes
 * way, so that idle sockets cannot keep a fleet out. Otherwise the newcomer is turned away, so that in a rush the logins
 * under way finish.
 */
export class Lobby {
  readonly #limits: BrokerLimits;
  readonly #monitor: Monitor;
  /** Oldest first, as is each network's set. A network is listed only while it has a connection here. */
  readonly #all = new Map<Socket, Waiting>();
  readonly #byNetwork = new Map<string, Set<Waiting>>();

  constructor(limits: BrokerLimits, monitor: Monitor) {
    this.#limits = limits;
    this.#monitor = monitor;
  }

  get size(): number {
    return this.#all.size;
  }

  /** Takes a new TCP socket, if there is room. The address of a proxy's peer is not known yet. */
  enter(socket: Socket, address: string | undefined): boolean {
    const waiting: Waiting = { socket, since: performance.now(), network: undefined };
    if (address !== undefined && !this.#file(waiting, address)) return false;
    this.#all.set(socket, waiting);
    if (this.#all.size <= this.#limits.pendingConnections) return true;
    this.#monitor.hit('pendingConnections', { address });
    if (this.#evict(this.#all.values())) return true;
    this.leave(socket);
    return false;
  }

  /** Counts a proxy's connection for the address behind it. Returns false if that address has no room. */
  identify(socket: Socket, address: string): boolean {
    const waiting = this.#all.get(socket);
    return !waiting || waiting.network !== undefined || this.#file(waiting, address);
  }

  /** The connection has proved itself, or has closed. Repeatable. */
  leave(socket: Socket): void {
    const waiting = this.#all.get(socket);
    this.#all.delete(socket);
    if (waiting?.network === undefined) return;
    const neighbours = this.#byNetwork.get(waiting.network);
    neighbours?.delete(waiting);
    if (neighbours?.size === 0) this.#byNetwork.delete(waiting.network);
  }

  #file(waiting: Waiting, address: string): boolean {
    const network = networkOf(address);
    const neighbours = this.#byNetwork.get(network) ?? new Set();
    if (neighbours.size >= this.#limits.pendingConnectionsPerAddress) {
      this.#monitor.hit('pendingConnectionsPerAddress', { address });
      if (!this.#evict(neighbours)) return false;
    }
    waiting.network = network;
    this.#byNetwork.set(network, neighbours.add(waiting));
    return true;
  }

  #evict([oldest]: Iterable<Waiting>): boolean {
    if (!oldest || performance.now() - oldest.since < (this.#limits.loginSeconds * 1000) / 4) return false;
    this.leave(oldest.socket);
    oldest.socket.destroy();
    return true;
  }
}
