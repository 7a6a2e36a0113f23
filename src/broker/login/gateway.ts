import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { type ServerOptions, WebSocketServer } from 'ws';
import { SEEN_PORT_HEADER } from '../../protocol/broker-address.js';
import type { AccountKind } from '../core/accounts.js';
import { Connection, type ConnectionContext } from '../wire/connection.js';
import { Heartbeat } from '../wire/heartbeat.js';
import type { Visitor } from '../wire/listener.js';
import { type LoginContext, LoginHandler } from './login.js';

const WEBSOCKET_OPTIONS: ServerOptions & { closeTimeout: number } = {
  noServer: true,
  clientTracking: false,
  perMessageDeflate: false,
  maxFragments: 1024,
  maxBufferedChunks: 16 * 1024,
  closeTimeout: 1000,
};

/** What is logged in at one moment. */
export interface Census {
  readonly sessions: Record<AccountKind, number>;
  readonly routes: number;
}

/** Turns upgrade requests into connections, and starts the login of each. */
export class Gateway {
  readonly #server: WebSocketServer;
  readonly #connections = new Set<Connection>();
  readonly #context: ConnectionContext & LoginContext;

  constructor(context: Omit<ConnectionContext, 'heartbeat'> & LoginContext) {
    this.#server = new WebSocketServer({ ...WEBSOCKET_OPTIONS, maxPayload: context.limits.messageBytes });
    this.#context = { ...context, heartbeat: new Heartbeat() };
    this.#server.on('headers', (headers, { socket, headers: asked }) => {
      // A reverse proxy's port says nothing about the endpoint's NAT.
      if (!asked['x-forwarded-for']) headers.push(`${SEEN_PORT_HEADER}: ${socket.remotePort}`);
    });
  }

  accept(request: IncomingMessage, socket: Duplex, head: Buffer, visitor: Visitor): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      const connection = new Connection(webSocket, socket, visitor, this.#context);
      connection.start(new LoginHandler(connection, this.#context));
      this.#track(connection, socket);
    });
  }

  census(): Census {
    const sessions = { service: 0, client: 0 };
    let routes = 0;
    for (const { session } of this.#connections) {
      if (session) sessions[session.identity.kind]++;
      if (session?.identity.kind === 'client') routes += session.routes.size;
    }
    return { sessions, routes };
  }

  /** Ends every connection. No client is told that its service went offline, since their links outlive the broker. */
  close(): void {
    this.#server.close();
    Connection.dismissAll([...this.#connections], 'Retry', 'the broker is shutting down');
    this.#context.heartbeat.stop();
  }

  /** A method of its own, so that the listener does not keep the request alive. */
  #track(connection: Connection, socket: Duplex): void {
    this.#connections.add(connection);
    socket.on('close', () => this.#connections.delete(connection));
  }
}
