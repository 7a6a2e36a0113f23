import type { Server, Socket } from 'node:net';
import type { Listener } from '../../index.js';

/** What `net.Server` has besides its declared members. */
interface ServerInternals {
  _connections: number;
  /** Emits `close` if no real port and no connection is open. */
  _emitCloseIfDrained(): void;
}

const counts = new WeakMap<Server, ServerCount>();

/** Makes a server count virtual connections among its own: for `getConnections`, `maxConnections` and `close`. */
export class ServerCount {
  readonly #server: Server & ServerInternals;
  readonly #listeners = new Set<Listener>();
  /** Whether it has had a virtual port since it was last closed. */
  #running = false;
  #draining = false;

  /** The one count of `server`, however many ports lead to it. */
  static of(server: Server): ServerCount {
    const count = counts.get(server) ?? new ServerCount(server);
    counts.set(server, count);
    return count;
  }

  private constructor(server: Server) {
    this.#server = server as Server & ServerInternals;
    server.on('close', () => {
      this.#draining = false;
    });
    // No event tells that `close` was called: `close` itself comes only after the last connection.
    const close = server.close;
    server.close = (callback): Server => {
      const wasRunning = this.#running;
      this.#running = false;
      this.#draining = true;
      for (const listener of this.#listeners) listener.close();
      this.#listeners.clear();
      if (!wasRunning) return close.call(server, callback);
      // Node would call back with ERR_SERVER_NOT_RUNNING if there is no real port.
      if (typeof callback === 'function') server.once('close', callback);
      return close.call(server);
    };
  }

  get isFull(): boolean {
    return this.#server._connections >= (this.#server.maxConnections ?? Infinity);
  }

  /** Closes `listener` when the server is closed. Returns what closes it sooner. */
  closeWithServer(listener: Listener): () => void {
    this.#running = true;
    this.#draining = false;
    this.#listeners.add(listener);
    return () => {
      this.#listeners.delete(listener);
      listener.close();
    };
  }

  /** Counts `socket` until it closes. */
  add(socket: Socket): void {
    this.#server._connections++;
    socket.once('close', () => {
      this.#server._connections--;
      // Without a real port, Node would take every idle moment for the end.
      if (this.#draining) this.#server._emitCloseIfDrained();
    });
  }
}
