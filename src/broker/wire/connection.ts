import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { AsnException } from '../../codec/index.js';
import { FromBroker, ToBroker } from '../../protocol/broker-messages.js';
import { Limits } from '../../protocol/limits.js';
import type { Logger } from '../../protocol/logger.js';
import type { Goodbye } from '../../protocol/login-messages.js';
import { isRelayFrame } from '../../protocol/relay-frame.js';
import { codeOf } from '../../protocol/system.js';
import { messageOf, ProtocolViolation } from '../../protocol/violation.js';
import type { AccountKind } from '../core/accounts.js';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { type FailureLimit, PENALTY_MS } from './failure-limit.js';
import type { Heartbeat, Watched } from './heartbeat.js';
import type { Visitor } from './listener.js';
import type { Lobby } from './lobby.js';
import { Writer } from './writer.js';

const UNASKED_PONG_MS = 1000;
const MAX_ROUND_TRIPS = 8;
const WRONG_CREDENTIALS = new Set<Goodbye['reason']>([
  'PasswordNotMatched',
  'ClientNotRegistered',
  'ServiceNotRegistered',
]);
const PONG = FromBroker.encode({ type: 'pong', value: null });

/** Takes what a connection receives: first the login, then the session. A `ProtocolViolation` ends the connection. */
export interface ConnectionHandler {
  onMessage(message: ToBroker): void;
  onFrame(frame: Buffer): void;
  /** Called once. Nothing is received or sent afterwards. */
  onEnd(): void;
}

/** The handler of a connection that has logged in. */
export interface AdmittedHandler extends ConnectionHandler {
  readonly identity: { readonly kind: AccountKind };
  readonly routes: { readonly size: number };
}

/** What all connections share. */
export interface ConnectionContext {
  readonly heartbeat: Heartbeat;
  readonly limits: BrokerLimits;
  readonly logger: Logger;
  readonly monitor: Monitor;
  readonly lobby: Lobby;
  readonly failedLogins: FailureLimit;
}

/** One endpoint's WebSocket: decoding, signs of life, bounds on what it may send and leave unread, and its end. */
export class Connection implements Watched {
  heartbeatSlot = 0;
  readonly writer: Writer;
  /** The endpoint's IP address. */
  readonly address: string;
  /** Set from the login to the end. */
  session: AdmittedHandler | undefined;
  readonly #webSocket: WebSocket;
  readonly #tcp: Socket;
  readonly #context: ConnectionContext;
  #handler: ConnectionHandler | undefined;
  /** Undefined until the login is accepted. */
  #pingMs: number | undefined;
  #bytesBeforeLogin = 0;
  #penalised = false;
  #heardAt = performance.now();
  #heardBytes = 0;
  #listAllowance = 0;
  #roundTrips: { readonly id: number; readonly done: () => void }[] | undefined;
  #lastRoundTrip = 0;

  /** `socket` carries the WebSocket; `tcp` lies beneath it, and sees bytes before their TLS record is whole. */
  constructor(webSocket: WebSocket, socket: Duplex, { tcp, address }: Visitor, context: ConnectionContext) {
    this.#webSocket = webSocket;
    this.#tcp = tcp;
    this.address = address;
    this.#context = context;
    this.writer = new Writer(webSocket, socket, this);
    webSocket.on('message', (data: Buffer, binary) => this.#receive(data, binary));
    webSocket.on('error', (error) => {
      if (codeOf(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') context.monitor.hit('messageBytes', { address });
      this.#abandon(error.message);
    });
    webSocket.on('close', () => this.#end());
    socket.on('data', (chunk: Buffer) => this.guard(() => this.#afterData(chunk.length)));
    context.heartbeat.schedule(this, this.#heardAt + context.limits.loginSeconds * 1000);
  }

  get ended(): boolean {
    return this.#handler === undefined;
  }

  /** The unread control messages at which the connection is dropped. */
  get controlLimit(): number {
    return this.#context.limits.controlBytesPerConnection;
  }

  /** So far behind with its control messages that others should not be allowed to cause more. */
  get congested(): boolean {
    return this.writer.controlBacklog - this.#listAllowance > this.#context.limits.controlBytesPerConnection / 2;
  }

  /** Sets the handler of a new connection. */
  start(handler: ConnectionHandler): void {
    this.#handler = handler;
  }

  /** Hands the connection to its session, and trades the limits of a login for the heartbeat. */
  admit(session: AdmittedHandler, pingMs: number): void {
    this.#context.lobby.leave(this.#tcp);
    this.#handler = this.session = session;
    this.#pingMs = pingMs;
    this.#heardAt = performance.now();
    this.#context.heartbeat.schedule(this, this.#heardAt + pingMs / 2);
  }

  /** Ends a login that failed. Beyond the limit on wrong credentials, the answer is late and only says to retry. */
  refuseLogin(reason: Goodbye['reason'], detail: string): void {
    const { monitor, failedLogins, heartbeat, logger } = this.#context;
    const { address } = this;
    if (WRONG_CREDENTIALS.has(reason) && !failedLogins.allows(address)) {
      monitor.logins.limited++;
      monitor.hit('failedLoginsPerMinute', { address, reason });
      this.#penalised = true;
      heartbeat.schedule(this, performance.now() + PENALTY_MS);
      return;
    }
    monitor.logins[reason === 'Retry' ? 'retry' : 'refused']++;
    logger.info({ address, reason }, 'login refused');
    this.dismiss(reason, detail);
  }

  send(message: FromBroker): void {
    if (message.type === 'deliverEvents') this.#context.monitor.eventsDelivered += message.value.events.length;
    this.sendEncoded(FromBroker.encode(message));
  }

  /** Sends a control message that was encoded once for many connections. */
  sendEncoded(message: Uint8Array): void {
    this.writer.writeControl(message);
    if (this.writer.controlBacklog - this.#listAllowance > this.#context.limits.controlBytesPerConnection) {
      if (this.#webSocket.readyState !== this.#webSocket.OPEN) return;
      this.#context.monitor.limitHits.controlBytesPerConnection++;
      this.#context.logger.warn({ address: this.address }, 'dropping a connection that does not read');
      // The handler hears of it from the close event, not in the middle of a broadcast.
      this.#webSocket.terminate();
    }
  }

  /** Sends a whole list, which in a large site may by itself be more than a connection may leave unread. */
  sendList(parts: readonly Uint8Array[]): void {
    this.#listAllowance = parts.reduce((sum, part) => sum + part.length, 0);
    for (const part of parts) this.sendEncoded(part);
  }

  /** Calls `done` when a WebSocket ping has come back. Returns false if too many are under way. */
  roundTrip(done: () => void): boolean {
    if (!this.#roundTrips) {
      this.#roundTrips = [];
      this.#webSocket.on('pong', (data) => this.guard(() => this.#endRoundTrips(Number(data.toString('latin1')))));
    }
    if (this.#roundTrips.length === MAX_ROUND_TRIPS) return false;
    this.#roundTrips.push({ id: ++this.#lastRoundTrip, done });
    this.#webSocket.ping(String(this.#lastRoundTrip));
    return true;
  }

  /** Ends the connection, and says why. */
  dismiss(reason: Goodbye['reason'], detail: string): void {
    Connection.dismissAll([this], reason, detail);
  }

  /** Ends connections together, so that none hears of the others' departure. */
  static dismissAll(connections: readonly Connection[], reason: Goodbye['reason'], detail: string): void {
    const goodbye = FromBroker.encode({ type: 'goodbye', value: { reason, detail } });
    for (const connection of connections) {
      connection.writer.writeControl(goodbye);
      connection.#webSocket.close(1000);
    }
    for (const connection of connections) connection.#end();
  }

  /** Ends the connection without a word. */
  drop(): void {
    this.#webSocket.terminate();
    this.#end();
  }

  /** Runs work on this connection's behalf. Whatever it throws ends this connection, and nothing more. */
  guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#fail(error);
    }
  }

  check(now: number): void {
    this.guard(() => this.#check(now));
  }

  #check(now: number): void {
    if (this.#penalised) {
      this.dismiss('Retry', 'too many logins from this address have failed, as has this one; check the URI');
      return;
    }
    if (this.#pingMs === undefined) {
      this.#context.monitor.hit('loginSeconds', { address: this.address });
      this.dismiss('Retry', 'the login took too long');
      return;
    }
    if (this.#tcp.bytesRead !== this.#heardBytes) this.#heard(now);
    const deadline = this.#heardAt + 2 * this.#pingMs;
    if (now >= deadline) this.#abandon('it fell silent');
    else this.#context.heartbeat.schedule(this, Math.min(deadline, now + this.#pingMs / 2));
  }

  #receive(data: Buffer, binary: boolean): void {
    const handler = this.#handler;
    if (!handler) return;
    try {
      if (!binary) throw new ProtocolViolation('a text message');
      if (isRelayFrame(data)) {
        handler.onFrame(data);
        return;
      }
      const message = ToBroker.decode(data);
      if (message.type === 'ping' && this.#pingMs !== undefined) this.sendEncoded(PONG);
      else handler.onMessage(message);
    } catch (error) {
      if (error instanceof ProtocolViolation || error instanceof AsnException) this.#refuse(messageOf(error));
      else this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#context.logger.error({ err: error, address: this.address }, 'failed to serve a connection');
    if (!this.ended) this.dismiss('Retry', 'the broker failed to handle a message');
  }

  /** Runs after `ws` has handled the same bytes. */
  #afterData(length: number): void {
    // A peer that has said that it is leaving is gone: its next login could overtake the end of this socket.
    if (this.#webSocket.readyState !== this.#webSocket.OPEN) this.#end();
    if (this.#pingMs !== undefined) {
      this.#heard(performance.now());
      return;
    }
    this.#bytesBeforeLogin += length;
    if (this.#bytesBeforeLogin <= Limits.login) return;
    if (!this.ended) this.#refuse(`a login of more than ${Limits.login} bytes`);
    // `ws` would go on collecting the message while it waits for the peer to close.
    this.#webSocket.pause();
  }

  #heard(now: number): void {
    this.#heardAt = now;
    this.#heardBytes = this.#tcp.bytesRead;
    const quietMs = Math.min(UNASKED_PONG_MS, this.#pingMs ?? UNASKED_PONG_MS);
    if (now - this.writer.lastWriteAt >= quietMs) this.sendEncoded(PONG);
  }

  /** A peer may answer only the latest of several pings. */
  #endRoundTrips(answered: number): void {
    while (this.#roundTrips?.[0] && this.#roundTrips[0].id <= answered) this.#roundTrips.shift()?.done();
  }

  #refuse(problem: string): void {
    this.#context.logger.warn({ address: this.address, problem }, 'closing a connection that broke the protocol');
    this.dismiss('Retry', `protocol violation: ${problem.slice(0, 256)}`);
  }

  #abandon(problem: string): void {
    if (!this.ended) this.#context.logger.info({ address: this.address, problem }, 'dropping a connection');
    this.drop();
  }

  #end(): void {
    const handler = this.#handler;
    this.#handler = this.session = undefined;
    this.#context.heartbeat.cancel(this);
    this.guard(() => handler?.onEnd());
  }
}
