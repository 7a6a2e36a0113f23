import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { authorityOf } from '../../protocol/broker-address.js';
import type { Logger } from '../../protocol/logger.js';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import type { BrokerLimits } from '../core/limits.js';
import { plainAddress } from './addresses.js';
import type { Identity } from './certificate.js';
import { serveKeyBeside } from './key-beside.js';
import type { Lobby } from './lobby.js';
import type { BrokerCertificate } from './pem.js';
import type { TrustedProxies } from './proxies.js';
import { bindSecondStunPort, StunPort } from './stun.js';

const FREE_PORT_TRIES = 20;
/** A whole fleet dials at once after a restart. */
const ACCEPT_BACKLOG = 4096;
const CLOSE_GRACE_MS = 1000;

const REMEDIES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use (EADDRINUSE); stop what uses it, or choose another',
  EACCES: 'permission denied (EACCES); choose a port above 1023, or grant CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this machine has no such address (EADDRNOTAVAIL); listen on 0.0.0.0 and set the public URL',
};

/** Where a request comes from. */
export interface Visitor {
  /** The socket beneath TLS, or without TLS, the request's own. */
  readonly tcp: Socket;
  /** The IP address; behind a trusted proxy, the one that it reports. */
  readonly address: string;
}

/** Where a listener listens, and whom it believes. */
export interface ListenerSettings {
  readonly host: string;
  readonly port: number;
  readonly proxies: TrustedProxies;
  readonly limits: BrokerLimits;
  readonly logger: Logger;
}

/** What a listener hands on. */
export interface ListenerHandlers {
  request(request: IncomingMessage, response: ServerResponse, visitor: Visitor): void;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, visitor: Visitor): void;
}

/** The broker's port: HTTP or HTTPS on TCP, and STUN on UDP. */
export class Listener {
  readonly #settings: ListenerSettings;
  readonly #server: Server;
  readonly #lobby: Lobby;
  /** Every TCP socket, by its two ends: the one thing that a TLS socket tells about the socket beneath it. */
  readonly #sockets = new Map<string, Socket>();
  /** On the TCP port's number, and then the second STUN port. */
  #udp: StunPort[] = [];

  constructor(settings: ListenerSettings, identity: Identity, lobby: Lobby) {
    this.#settings = settings;
    this.#lobby = lobby;
    const timeout = Math.ceil(settings.limits.loginSeconds * 1000);
    const options = {
      noDelay: true,
      headersTimeout: timeout,
      requestTimeout: timeout,
      connectionsCheckingInterval: Math.ceil(timeout / 4),
    };
    const { certificate, key } = identity;
    const first = certificate ?? key;
    const secure =
      first && createTlsServer({ ...options, cert: first.cert, key: first.key, handshakeTimeout: timeout });
    if (secure && certificate && key) serveKeyBeside(secure, key, identity, timeout, settings.logger);
    this.#server = secure ?? createServer(options);
    this.#server.prependListener('connection', (socket: Socket) => this.#track(socket));
  }

  get secondStunPort(): number | undefined {
    return this.#udp[1]?.port;
  }

  get connections(): number {
    return this.#sockets.size;
  }

  /** Takes effect for new connections. */
  setCertificate({ cert, key }: BrokerCertificate): void {
    if (this.#server instanceof TlsServer) this.#server.setSecureContext({ cert, key });
  }

  /** Binds both protocols to one port number. Call `serve` before the event loop turns. */
  async listen(): Promise<AddressInfo> {
    const { host, port } = this.#settings;
    for (let tries = 1; ; tries++) {
      // UDP goes second, on the address that TCP made of the host name.
      await once(this.#server.listen({ host, port, backlog: ACCEPT_BACKLOG }), 'listening').catch((error: unknown) => {
        throw this.#failure('TCP', error);
      });
      const bound = this.#server.address() as AddressInfo;
      try {
        this.#udp = [await StunPort.bind(bound, bound.port)];
        const second = await bindSecondStunPort(bound, port);
        if (second) this.#udp.push(second);
        return bound;
      } catch (error) {
        await this.close();
        if (port !== 0 || codeOf(error) !== 'EADDRINUSE' || tries === FREE_PORT_TRIES)
          throw this.#failure('UDP', error);
      }
    }
  }

  serve(handlers: ListenerHandlers): void {
    const report = (error: Error): void => this.#settings.logger.error({ err: error }, 'the listener failed');
    this.#server.on('error', report);
    this.#server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      const visitor = this.#visitorOf(request);
      if (visitor) handlers.request(request, response, visitor);
      else response.destroy();
    });
    this.#server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
      const visitor = this.#visitorOf(request);
      if (visitor) handlers.upgrade(request, socket, head, visitor);
      else socket.destroy();
    });
    for (const udp of this.#udp) udp.serve(report);
  }

  /** Stops listening, and gives open sockets a moment to deliver their last words. */
  async close(): Promise<void> {
    const udpClosed = this.#udp.splice(0).map((udp) => udp.close());
    const timer = setTimeout(() => {
      for (const socket of this.#sockets.values()) socket.destroy();
    }, CLOSE_GRACE_MS);
    await Promise.all([new Promise((resolve) => this.#server.close(resolve)), ...udpClosed]);
    clearTimeout(timer);
  }

  #visitorOf({ socket, headers }: IncomingMessage): Visitor | undefined {
    const tcp = this.#sockets.get(endsOf(socket));
    if (!tcp?.remoteAddress) return undefined;
    return {
      tcp,
      address: this.#settings.proxies.originOf(plainAddress(tcp.remoteAddress), headers['x-forwarded-for']),
    };
  }

  #track(socket: Socket): void {
    const ends = endsOf(socket);
    // Only sockets that were reset before they were accepted have the same ends: none.
    this.#sockets.get(ends)?.destroy();
    this.#sockets.set(ends, socket);
    socket.on('close', () => {
      if (this.#sockets.get(ends) === socket) this.#sockets.delete(ends);
      this.#lobby.leave(socket);
    });
    for (const udp of this.#udp) udp.learn(socket.localAddress);
    const address = socket.remoteAddress && plainAddress(socket.remoteAddress);
    if (address && this.#lobby.enter(socket, this.#settings.proxies.has(address) ? undefined : address)) return;
    // After the server has taken the socket over, and before it has spent a handshake on it.
    process.nextTick(() => socket.destroy());
  }

  #failure(protocol: string, cause: unknown): BrokerError {
    const problem = REMEDIES[String(codeOf(cause))] ?? messageOf(cause);
    const message = `cannot listen on ${protocol} ${authorityOf(this.#settings)}: ${problem}`;
    return new BrokerError('ListenFailed', message, { cause });
  }
}

function endsOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}
