import type { Socket } from 'node:net';
import type WebSocket from 'ws';
import { AsnException } from '../../codec/index.js';
import { FromBroker, ToBroker } from '../../protocol/broker-messages.js';
import { printable } from '../../protocol/checks.js';
import {
  ClientNotRegisteredSoftnetException,
  DuplicateLoginSoftnetException,
  IncompatibleProtocolVersionSoftnetException,
  NetworkErrorSoftnetException,
  PasswordNotMatchedSoftnetException,
  ServiceNotRegisteredSoftnetException,
  type SoftnetException,
} from '../../protocol/exceptions.js';
import { PROTOCOL_VERSION } from '../../protocol/limits.js';
import type { Goodbye, Login, Welcome } from '../../protocol/login-messages.js';
import { isRelayFrame, RELAY_HEADER_SIZE, readRoute, writeRoute } from '../../protocol/relay-frame.js';
import type { OpenRoute, RouteEnd } from '../../protocol/route-messages.js';
import { messageOf, ProtocolViolation } from '../../protocol/violation.js';
import { systemClock } from '../clock.js';
import { socketAddress } from '../paths/addresses.js';
import type { RecordParts, SocketAddress } from '../paths/path.js';
import { ProxyPath, type Relay } from '../paths/proxy/proxy-path.js';
import { Queue } from '../queue.js';
import { Timing } from '../timing.js';
import type { Dialled } from './dial.js';
import { isLarge, returnSlab, takeSlab } from './frame-pool.js';
import { Heartbeat, type HeartbeatHost } from './heartbeat.js';

const GOODBYES: Record<Goodbye['reason'], new (message: string) => SoftnetException> = {
  Retry: NetworkErrorSoftnetException,
  PasswordNotMatched: PasswordNotMatchedSoftnetException,
  ClientNotRegistered: ClientNotRegisteredSoftnetException,
  ServiceNotRegistered: ServiceNotRegisteredSoftnetException,
  DuplicateLogin: DuplicateLoginSoftnetException,
  IncompatibleProtocolVersion: IncompatibleProtocolVersionSoftnetException,
};

/** More unsent bytes than all routes' credit can explain: the broker asks, but does not read. */
const MAX_UNSENT = 256 * 1024 * 1024;

/** What a broker connection reports. */
export interface ConnectionHost extends Pick<HeartbeatHost, 'lineIsBusy'> {
  welcomed(welcome: Welcome): void;
  /** Any later message but those about heartbeats and open routes. May throw `ProtocolViolation`. */
  message(message: FromBroker): void;
  /** The connection has ended by itself. Its routes end next. */
  ended(error: SoftnetException): void;
}

/** One WebSocket to the broker, from login to its end, with the routes on it. */
export class BrokerConnection implements Relay {
  readonly brokerAddress: SocketAddress;
  /** Whether the broker sees this connection come from another port than its own. */
  readonly portWasChanged: boolean;
  readonly #webSocket: WebSocket;
  readonly #socket: Socket;
  readonly #host: ConnectionHost;
  readonly #pingMs: number;
  readonly #heartbeat: Heartbeat;
  readonly #routes = new Map<number, ProxyPath>();
  /** For each ping that is out, who waits for its answer. */
  readonly #pings = new Queue<(answered: boolean) => void>();
  #phase: 'login' | 'open' | 'ended' = 'login';
  #lastRoute = 0;

  /** @internal */
  constructor({ webSocket, socket, seenPort }: Dialled, login: Login, host: ConnectionHost) {
    this.brokerAddress = socketAddress(socket.remoteAddress ?? '0.0.0.0', socket.remotePort ?? 0);
    this.portWasChanged = seenPort !== undefined && seenPort !== socket.localPort;
    this.#webSocket = webSocket;
    this.#socket = socket;
    this.#host = host;
    this.#pingMs = login.pingMs;
    this.#heartbeat = new Heartbeat(systemClock, {
      ping: () => this.afterAnswers(() => {}),
      lineIsBusy: (since) => host.lineIsBusy(since),
      dead: (silentMs) => this.#fail(`the broker was silent for ${Math.round(silentMs / 1000)} s`),
    });
    socket.on('data', () => this.#heartbeat.heard());
    webSocket.on('message', (data: Buffer, binary: boolean) => this.#receive(data, binary));
    webSocket.on('error', (error) => this.#fail(`the broker connection failed: ${error.message}`));
    webSocket.on('close', (code) => this.#fail(`the broker connection was closed (WebSocket code ${code})`));
    this.send({ type: 'hello', value: { minVersion: PROTOCOL_VERSION, maxVersion: PROTOCOL_VERSION } });
    this.send({ type: 'login', value: login });
  }

  send(message: ToBroker): void {
    this.#write(ToBroker.encode(message));
  }

  sendFrame(route: number, record: RecordParts, length: number): void {
    const large = isLarge(length);
    const frame = large ? takeSlab() : Buffer.allocUnsafe(length);
    writeRoute(frame, route);
    let offset = RELAY_HEADER_SIZE;
    for (const part of record) {
      frame.set(part, offset);
      offset += part.length;
    }
    // ws copies a Buffer in order to mask it, but masks any other view in place.
    if (large) this.#write(new Uint8Array(frame.buffer, 0, length), (error) => error || returnSlab(frame));
    else this.#write(frame);
  }

  /** The client's end of a new route. */
  openRoute(request: Omit<OpenRoute, 'route'>, onEnd: (reason: RouteEnd) => void): ProxyPath {
    const route = ++this.#lastRoute;
    this.send({ type: 'openRoute', value: { route, ...request } });
    return this.acceptRoute(route, onEnd);
  }

  /** The service's end of a route that the broker has offered. */
  acceptRoute(route: number, onEnd: (reason: RouteEnd) => void): ProxyPath {
    if (this.#routes.has(route)) throw new ProtocolViolation(`route ${route} was offered twice`);
    const path = new ProxyPath(route, this, onEnd);
    this.#routes.set(route, path);
    return path;
  }

  closeRoute(route: number, reason: RouteEnd): void {
    this.#routes.delete(route);
    this.send({ type: 'closeRoute', value: { route, reason } });
  }

  showAddress(route: number): void {
    this.send({ type: 'showAddress', value: { route } });
  }

  /** Calls `run` once the broker, which works in order, has answered all that was sent so far; or when it never will. */
  afterAnswers(run: (answered: boolean) => void): void {
    this.send({ type: 'ping', value: null });
    if (this.#phase === 'ended') run(false);
    else this.#pings.push(run);
  }

  /** Finds out within seconds whether the connection still works. */
  check(): void {
    this.#heartbeat.check();
  }

  /** Closes politely, so that the broker reports it at once, but does not wait long. */
  async close(): Promise<void> {
    if (!this.#stop()) return;
    this.#endRoutes();
    const timer = setTimeout(() => this.#webSocket.terminate(), Timing.brokerClose);
    const closed = new Promise((resolve) => this.#webSocket.once('close', resolve));
    this.#webSocket.close(1000);
    await closed;
    clearTimeout(timer);
  }

  #write(message: Uint8Array, written?: (error?: Error) => void): void {
    if (this.#phase === 'ended') return;
    // All that is sent in one tick leaves in one write.
    if (this.#socket.writableCorked === 0) {
      this.#socket.cork();
      process.nextTick(this.#uncork);
    }
    this.#webSocket.send(message, written);
  }

  readonly #uncork = (): void => {
    this.#socket.uncork();
    if (this.#socket.writableLength > MAX_UNSENT) this.#fail('the broker does not read what it is sent');
  };

  #receive(data: Buffer, binary: boolean): void {
    if (this.#phase === 'ended') return;
    try {
      if (!binary) throw new ProtocolViolation('a text message');
      if (isRelayFrame(data)) this.#routes.get(readRoute(data))?.receive(data.subarray(RELAY_HEADER_SIZE));
      else this.#handle(FromBroker.decode(data));
    } catch (error) {
      // A fault of our own leaves the session in doubt too, and a new login sets that right.
      const violated = error instanceof ProtocolViolation || error instanceof AsnException;
      const cause = violated ? 'the broker broke the protocol' : "an internal error in handling the broker's message";
      this.#fail(`${cause}: ${messageOf(error)}`);
    }
  }

  #handle(message: FromBroker): void {
    if (message.type === 'pong') this.#pings.shift()?.(true);
    else if (message.type === 'goodbye') {
      const { reason, detail } = message.value;
      this.#end(new GOODBYES[reason](printable(detail) || reason));
    } else if ((message.type === 'welcome') !== (this.#phase === 'login')) {
      throw new ProtocolViolation(`${message.type} out of order`);
    } else if (message.type === 'welcome') {
      this.#phase = 'open';
      this.#heartbeat.start(this.#pingMs);
      this.#host.welcomed(message.value);
    } else if (message.type === 'routeCredit') {
      this.#routes.get(message.value.route)?.grant(message.value.amount);
    } else if (message.type === 'peerAddress') {
      const path = this.#routes.get(message.value.route);
      if (path) path.peerAddress = message.value.address;
    } else if (message.type === 'closeRoute') {
      const path = this.#routes.get(message.value.route);
      this.#routes.delete(message.value.route);
      path?.end(message.value.reason);
    } else this.#host.message(message);
  }

  #fail(message: string): void {
    this.#end(new NetworkErrorSoftnetException(message));
  }

  #end(error: SoftnetException): void {
    if (!this.#stop()) return;
    this.#webSocket.terminate();
    this.#host.ended(error);
    this.#endRoutes();
  }

  #stop(): boolean {
    if (this.#phase === 'ended') return false;
    this.#phase = 'ended';
    this.#heartbeat.stop();
    return true;
  }

  #endRoutes(): void {
    for (const path of this.#routes.values()) path.end('Interrupted');
    this.#routes.clear();
    while (this.#pings.length > 0) this.#pings.shift()?.(false);
  }
}
