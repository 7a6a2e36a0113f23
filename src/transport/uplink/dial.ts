import type { ClientRequest, IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import {
  connect as connectTls,
  createSecureContext,
  type SecureContext,
  type SecureContextOptions,
  type TLSSocket,
} from 'node:tls';
import WebSocket from 'ws';
import { authorityOf, type BrokerAddress, pinOf, SEEN_PORT_HEADER } from '../../protocol/broker-address.js';
import { NetworkErrorSoftnetException } from '../../protocol/exceptions.js';
import { Limits } from '../../protocol/limits.js';
import { connectTcp } from '../../protocol/tcp-connect.js';
import { messageOf } from '../../protocol/violation.js';
import { Timing } from '../timing.js';
import { describeStatus, proxyFromEnvironment, tunnel } from './http-proxy.js';

// Making a context and hashing a key each cost a fifth of a dial, which counts where one process has many endpoints.
let pinnedContext: SecureContext | undefined;
let lastSeen: { certificate: Buffer; pin: string } | undefined;

/** How to reach a broker. */
export interface DialSettings {
  readonly broker: BrokerAddress;
  readonly ca: SecureContextOptions['ca'];
  /** A proxy's URL; false for none; undefined to follow the environment. */
  readonly httpProxy: string | false | undefined;
  /** Makes the TCP connection, where there is no proxy and the usual way will not do. */
  readonly connect?: typeof connectTcp;
}

/** @internal An open WebSocket, and the socket beneath it. */
export interface Dialled {
  readonly webSocket: WebSocket;
  readonly socket: Socket;
  /** The port from which the broker sees the connection come, if it says. */
  readonly seenPort: number | undefined;
}

/**
 * Opens a WebSocket to a broker that has proved its identity, and passes it to `use` before any of its events can
 * fire. Nothing secret has been sent by then. Rejects with `NetworkError`.
 * @internal
 */
export async function dial(
  settings: DialSettings,
  signal: AbortSignal,
  use: (dialled: Dialled) => void,
  patienceMs: number = Timing.dial,
): Promise<void> {
  const { broker, ca, httpProxy, connect = connectTcp } = settings;
  const deadline = new AbortController();
  const abort = (): void => deadline.abort();
  const timer = setTimeout(() => deadline.abort(new Error(`no answer within ${patienceMs / 1000} s`)), patienceMs);
  signal.addEventListener('abort', abort);
  let proxy: URL | undefined;
  let carrier: Socket | undefined;
  try {
    if (httpProxy !== false) proxy = httpProxy ? new URL(httpProxy) : proxyFromEnvironment(broker);
    carrier = await (proxy ? tunnel(proxy, broker, ca, deadline.signal) : connect(broker, deadline.signal));
    deadline.signal.throwIfAborted();
    await open(settings, carrier, deadline.signal, use);
  } catch (error) {
    deadline.abort();
    carrier?.destroy();
    const via = proxy ? ` through the proxy ${proxy.host}` : '';
    const message = `cannot reach the broker at ${authorityOf(broker)}${via}: ${describe(error, Boolean(proxy && !carrier))}`;
    throw new NetworkErrorSoftnetException(message, { cause: error });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  }
}

/** `carrier` is a TCP connection to the broker, or a proxy's tunnel to it. */
function open(
  { broker, ca }: DialSettings,
  carrier: Socket,
  signal: AbortSignal,
  use: (dialled: Dialled) => void,
): Promise<void> {
  const { host, tls, pins, path } = broker;
  // A pin stands in for the whole chain of trust, dates included: a device may boot in 1970.
  if (tls && pins.length > 0) pinnedContext ??= createSecureContext();
  // A broker with both a pinned key and a certificate shows the certificate to those who offer ALPN.
  const trust =
    pins.length > 0
      ? { secureContext: pinnedContext, rejectUnauthorized: false }
      : { ca, rejectUnauthorized: true, ALPNProtocols: ['http/1.1'] };
  const createConnection = (): Socket =>
    tls ? connectTls({ ...trust, socket: carrier, host, servername: isIP(host) ? '' : host }) : carrier;
  return new Promise((resolve, reject) => {
    const webSocket = new WebSocket(`${tls ? 'wss' : 'ws'}://${authorityOf(broker)}${path}/`, {
      createConnection,
      perMessageDeflate: false,
      maxPayload: Limits.brokerMessage,
    });
    const fail = (error: unknown): void => {
      reject(error);
      webSocket.terminate();
    };
    signal.addEventListener('abort', () => fail(signal.reason));
    webSocket.on('error', reject);
    webSocket.once('unexpected-response', (_: ClientRequest, response: IncomingMessage) => {
      fail(new Error(`${describeStatus(response.statusCode ?? 0)} instead of a WebSocket`));
    });
    webSocket.once('upgrade', ({ socket, headers }: IncomingMessage) => {
      if (pins.length > 0 && !matchesPin(socket as TLSSocket, pins)) {
        fail(new Error("its key does not match the URI's pin; it has a new key, or something intercepts TLS"));
        return;
      }
      const port = Number(headers[SEEN_PORT_HEADER]);
      const seenPort = Number.isInteger(port) && port > 0 && port < 2 ** 16 ? port : undefined;
      webSocket.once('open', () => {
        use({ webSocket, socket, seenPort });
        resolve();
      });
    });
  });
}

function matchesPin(socket: TLSSocket, pins: readonly string[]): boolean {
  const certificate = socket.getPeerX509Certificate();
  if (!certificate) return false;
  if (!lastSeen?.certificate.equals(certificate.raw)) {
    lastSeen = { certificate: certificate.raw, pin: pinOf(certificate.publicKey) };
  }
  return pins.includes(lastSeen.pin);
}

function describe(error: unknown, atProxy: boolean): string {
  const message = messageOf(error).trim();
  if (!message.includes('wrong version number')) return message;
  return `it does not speak TLS; does ${atProxy ? 'the proxy URL need http://' : 'the URI need tls=off'}?`;
}
