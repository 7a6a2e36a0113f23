import { Server } from 'node:net';
import type { Access, Listener, ServiceEndpoint } from '../index.js';
import { check, checkOptions, checkService } from './checks.js';
import { ServerCount } from './socket/server-count.js';
import { VirtualSocket } from './socket/virtual-socket.js';

/** The options of `serve`. */
export interface ServeOptions {
  /** By default, every client that the site admits. */
  readonly access?: Access;
  /** What the port is for, as clients see it in a list of ports. */
  readonly name?: string;
}

/** The options of `net.createServer`, which a server keeps under their own names. */
type ConfiguredServer = Server & { readonly allowHalfOpen?: boolean; readonly pauseOnConnect?: boolean };

/**
 * Gives the connections of a virtual TCP port to a `net`, `tls`, `http` or `http2` server. No real port opens, and the
 * server need not listen on one. Closing the server closes the listener.
 */
export function serve(service: ServiceEndpoint, port: number, server: Server, options: ServeOptions = {}): Listener {
  checkService(service);
  check('port', port);
  if (!(server instanceof Server)) throw new TypeError('server must be a net, tls, http or http2 server');
  checkOptions(options, 'serve', ['access', 'name']);
  const { allowHalfOpen, pauseOnConnect }: ConfiguredServer = server;
  const count = ServerCount.of(server);
  const listener = service.tcpListen(port, options, (_, tunnel) => {
    if (count.isFull) {
      const { remoteAddress, remotePort, remoteFamily } = tunnel;
      tunnel.resetAndDestroy();
      server.emit('drop', { localPort: port, remoteAddress, remotePort, remoteFamily });
      return;
    }
    const socket = Object.assign(new VirtualSocket({ allowHalfOpen }), { server });
    // A client must not be able to end this process by resetting a socket that nobody watches.
    socket.on('error', () => {});
    count.add(socket);
    socket.accept(tunnel, port);
    if (pauseOnConnect) socket.pause();
    else socket.read(0);
    server.emit('connection', socket);
  });
  const close = count.closeWithServer(listener);
  if (!server.listening) startTimeouts(server);
  return { close };
}

/**
 * An HTTP server enforces `headersTimeout` and `requestTimeout` only from its `listening` event on. That event is not
 * emitted here, because an application's listener would then find that `server.address()` is null.
 */
function startTimeouts(server: Server): void {
  for (const listener of server.listeners('listening')) {
    if (listener.name === 'setupConnectionsTracking') listener.call(server);
  }
}
