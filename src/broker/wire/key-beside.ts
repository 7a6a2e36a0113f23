import type { IncomingMessage } from 'node:http';
import type { Server as HttpsServer } from 'node:https';
import type { Socket } from 'node:net';
import { createServer, type TLSSocket } from 'node:tls';
import type { Logger } from '../../protocol/logger.js';
import { type Identity, OWN_NAME, type ServedCertificate } from './certificate.js';
import { type ClientHello, peekClientHello } from './client-hello.js';

/** Longer than an endpoint waits between two attempts. */
const REMEMBER_MS = 10 * 60_000;
const MAX_REMEMBERED = 65_536;

/** The endpoints that have hung up on the certificate and are about to dial again, counted by their address. */
class Returners {
  /** Oldest first. */
  readonly #byAddress = new Map<string | undefined, { count: number; at: number }>();

  expect(address: string | undefined): void {
    const count = this.#count(address) + 1;
    this.#byAddress.delete(address);
    this.#byAddress.set(address, { count, at: performance.now() });
    if (this.#byAddress.size > MAX_REMEMBERED) this.#byAddress.delete(this.#byAddress.keys().next().value);
  }

  /** Whether one was expected from there. If so, it is expected no longer. */
  arrive(address: string | undefined): boolean {
    const expected = this.#count(address) > 0;
    const entry = this.#byAddress.get(address);
    if (!expected || !entry || --entry.count === 0) this.#byAddress.delete(address);
    return expected;
  }

  #count(address: string | undefined): number {
    const entry = this.#byAddress.get(address);
    return entry && performance.now() - entry.at < REMEMBER_MS ? entry.count : 0;
  }
}

/**
 * Makes a server that has the user's certificate show the broker's own key to the clients that pin it.
 *
 * Browsers, curl and endpoints without a pin offer ALPN, and endpoints with a pin do not. Neither do release 1's endpoints
 * without a pin, so where such URIs may have been issued, a client without ALPN gets the certificate first. One with a
 * pin then opens its WebSocket and hangs up without a word, and the next attempt from its address gets the key.
 */
export function serveKeyBeside(
  server: HttpsServer,
  key: ServedCertificate,
  { urisPin }: Identity,
  handshakeTimeout: number,
  logger: Logger,
): void {
  // A server of its own, since with both in one context OpenSSL would choose by the kind of key.
  const keyServer = createServer({ cert: key.cert, key: key.key, handshakeTimeout, ALPNProtocols: ['http/1.1'] });
  /** Those that did not ask for the key by its name. */
  const shownKey = new WeakSet<Socket>();
  keyServer.on('tlsClientError', (_, socket) => socket.destroy());
  keyServer.on('secureConnection', (socket: TLSSocket & { servername?: string }) => {
    if (socket.servername !== OWN_NAME) shownKey.add(socket);
    server.emit('secureConnection', socket);
  });
  const returners = new Returners();
  const wantsKey = ({ offersAlpn, serverName }: ClientHello, { remoteAddress }: Socket): boolean =>
    serverName === OWN_NAME || (!offersAlpn && (urisPin || returners.arrive(remoteAddress)));

  const handshakes = server.listeners('connection');
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    peekClientHello(socket, handshakeTimeout, (hello) => {
      if (wantsKey(hello, socket)) keyServer.emit('connection', socket);
      else for (const handshake of handshakes) handshake.call(server, socket);
    });
  });
  if (urisPin) return;

  server.on('request', ({ socket }: IncomingMessage) => {
    // That was no endpoint. An admin client that polls from the same address must not take every turn.
    if (shownKey.delete(socket)) returners.expect(socket.remoteAddress);
  });
  let told = false;
  server.on('upgrade', ({ socket }: IncomingMessage) => {
    if (shownKey.has(socket) || ('alpnProtocol' in socket && socket.alpnProtocol)) return;
    const { remoteAddress, bytesRead } = socket;
    socket.once('close', () => {
      if (socket.bytesRead > bytesRead) return;
      returners.expect(remoteAddress);
      if (!told)
        logger.warn(
          { address: remoteAddress },
          'an endpoint hung up on the certificate; its next attempt gets the pinned key',
        );
      told = true;
    });
  });
}
