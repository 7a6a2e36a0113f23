import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'eventemitter3';
import { authorityOf } from '../protocol/broker-address.js';
import type { FromBroker } from '../protocol/broker-messages.js';
import { checkOptions } from '../protocol/checks.js';
import type { ClientStatus, ConnectivityStatus, ServiceStatus } from '../protocol/enums.js';
import { RequestCancelledSoftnetException, type SoftnetException } from '../protocol/exceptions.js';
import type { Account } from '../protocol/login-messages.js';
import { messageOf } from '../protocol/violation.js';
import { generateKeyPair } from '../transport/noise/keys.js';
import { Timing } from '../transport/timing.js';
import { Uplink } from '../transport/uplink/uplink.js';
import { blockedBy } from './blocked.js';
import type { Diagnostics } from './diagnostics/diagnostics.js';
import type { EventTraffic } from './event-traffic.js';
import { LinkContext } from './link-context.js';
import { guardListeners } from './listener-guards.js';
import type { Settings } from './options.js';
import { encodeKey, loadKeyPair } from './state/key-file.js';
import { atMost, checkSignal, Waiters } from './waiters.js';

/** The state of the broker connection, and the error that led to it, if one did. */
export interface Connectivity {
  readonly status: ConnectivityStatus;
  readonly error: SoftnetException | undefined;
}

/** The events that clients and services share. */
export interface EndpointEvents<Status> {
  statusChanged: [status: Status];
  /** Also after each failed attempt to connect, with its error. */
  connectivityChanged: [connectivity: Connectivity];
  /** One of the application's handlers or listeners threw. */
  handlerError: [error: unknown];
  persistenceFailed: [error: SoftnetException];
}

type AnyStatus = ClientStatus | ServiceStatus;

/** What clients and services have in common: a key, a broker connection that mends itself, and a status. */
export abstract class Endpoint<Status extends AnyStatus, Events extends object> extends EventEmitter<
  Events & EndpointEvents<Status>
> {
  /** @internal */
  protected abstract readonly eventTraffic: EventTraffic;
  readonly #context: LinkContext;
  readonly #publicKey: Buffer;
  readonly #connecting = new Waiters();
  /** The event that is being emitted, and those that its listeners have caused. */
  readonly #announcements: (() => void)[] = [];
  #status: Status | 'Offline' = 'Offline';
  #connectivity: Connectivity = { status: 'Disconnected', error: undefined };
  /** Starts and stops happen one after another, in the order of their calls. */
  #transition: Promise<void> = Promise.resolve();
  /** False while a connection from before the last stop is still draining: what it says no longer counts. */
  #listening = false;

  static {
    guardListeners(Endpoint.prototype, (endpoint, event, error) =>
      event === 'handlerError' ? endpoint.#logHandlerError(error) : endpoint.handlerFailed(error),
    );
  }

  /** @internal The key of the endpoint that uses a state folder. */
  static publicKeyIn(stateDir: string, report: (error: SoftnetException) => void): string {
    return encodeKey(loadKeyPair(stateDir, report).publicKey);
  }

  /** @internal */
  constructor(settings: Settings) {
    super();
    const { stateDir, pingMs } = settings;
    const keyPair = stateDir ? loadKeyPair(stateDir, (error) => this.persistenceFailed(error)) : generateKeyPair();
    const instanceId = randomBytes(16);
    let attempt = 0;
    const uplink = new Uplink(settings, {
      obstacle: () => this.eventTraffic.claim?.(),
      triesComeback: (error) => this.#triesComeback(error),
      login: (yielding) => ({
        account: this.account(),
        instanceId,
        attempt: ++attempt,
        publicKey: keyPair.publicKey,
        pingMs,
        yielding: yielding || undefined,
      }),
      lineIsBusy: (since) => this.context.links.some((link) => link.isAliveOrSlow(since)),
      hasLinks: () => this.context.hasLinks,
      welcomed: (welcome) => {
        this.context.welcome = welcome;
        if (this.#listening) this.#setConnectivity('Connected');
      },
      message: (message) => {
        this.eventTraffic.receive(message);
        if (this.#listening) this.receive(message);
      },
      lost: (error, fatal) => this.#listening && this.#lost(error, fatal),
    });
    this.#publicKey = keyPair.publicKey;
    this.#context = new LinkContext(settings, keyPair, uplink);
  }

  /** @internal Not a field, which would show the options' secrets to whatever prints or serialises an endpoint. */
  protected get context(): LinkContext {
    return this.#context;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    const { broker } = this.#context.settings;
    return `${this.constructor.name} <${this.#status}, ${this.#connectivity.status}, broker ${authorityOf(broker)}>`;
  }

  /**
   * Resolves when the endpoint is Online. Network errors are retried for ever. Rejects when the broker refuses the
   * login, when an administrator blocks the endpoint (it then stays connected), or with `RequestCancelled`.
   */
  connect(options: { signal?: AbortSignal } = {}): Promise<void> {
    checkOptions(options, 'the options of connect', ['signal']);
    const signal = checkSignal(options.signal);
    if (this.#connectivity.status === 'Closed') {
      return Promise.reject(new RequestCancelledSoftnetException('the endpoint is closed'));
    }
    if (this.#status === 'Online') return Promise.resolve();
    if (this.#status !== 'Offline') return Promise.reject(blockedBy(this.#status));
    const { status } = this.#connectivity;
    const starts = (status === 'Disconnected' || status === 'Down') && !signal?.aborted;
    // Whoever started the endpoint and then gives up does not want it to go on dialling.
    const online = this.#connecting.wait(signal, () => starts && this.#connecting.isEmpty && void this.disconnect());
    if (starts) this.#start();
    return online;
  }

  /** Gives written data and events up to a second to leave, closes all connections and logs out. `connect` may follow. */
  disconnect(): Promise<void> {
    return this.#stop('Disconnected');
  }

  /** As `disconnect`, for good. Afterwards nothing holds the process open. Repeatable. */
  close(): Promise<void> {
    return this.#stop('Closed');
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  getStatus(): Status | 'Offline' {
    return this.#status;
  }

  /** Whether the status is Online. */
  isOnline(): boolean {
    return this.#status === 'Online';
  }

  /** Whether `close` has been called. */
  isClosed(): boolean {
    return this.#connectivity.status === 'Closed';
  }

  getConnectivity(): Connectivity {
    return this.#connectivity;
  }

  /** This endpoint's key, in base64url, as peers put it in `trustedKeys`. */
  getPublicKey(): string {
    return encodeKey(this.#publicKey);
  }

  /** @internal What `softnet doctor` needs from beneath the endpoint. No other program loads it. */
  async diagnostics(): Promise<Diagnostics> {
    const { Diagnostics } = await import('./diagnostics/diagnostics.js');
    return new Diagnostics(this.context);
  }

  /** @internal While it is `Down`: whether it is going to try again by itself. */
  get triesAgain(): boolean {
    return !this.context.uplink.isStopped;
  }

  /** @internal Whether it goes on trying after a refusal. */
  protected comesBack(): boolean {
    return false;
  }

  /** @internal Who logs in. */
  protected abstract account(): Account;

  /** @internal A message from the broker. May throw `ProtocolViolation`. */
  protected abstract receive(message: FromBroker): void;

  /** @internal The status has changed, and is about to be announced. */
  protected abstract statusChanged(): void;

  /** @internal The broker connection is gone. `ending`: for good, so what waits must fail with it. */
  protected abstract sessionEnded(ending: SoftnetException | undefined): void;

  /** @internal */
  protected setStatus(status: Status | 'Offline'): void {
    // A listener may have stopped the endpoint while the message that brought this status was being handled.
    if (status === this.#status || (status !== 'Offline' && !this.#listening)) return;
    this.#status = status;
    const blocked = status === 'Online' || status === 'Offline' ? undefined : blockedBy(status);
    if (blocked) for (const link of this.context.links) link.close('Revoked', blocked.message);
    if (status !== 'Offline') this.context.uplink.succeeded();
    // While it drains, the connection stays in use for events.
    if (this.#listening)
      this.eventTraffic.setConnection(status === 'Online' ? this.context.uplink.connection : undefined);
    this.statusChanged();
    // A listener may have stopped the endpoint by now, and that change has had its own announcement.
    if (this.#status !== status) return;
    this.context.settings.logger.info({ status }, 'status changed');
    if (blocked) this.#connecting.reject(blocked);
    else if (status === 'Online') this.#connecting.resolve();
    this.announce('statusChanged', status);
  }

  /** @internal Emits an event. One that a listener causes waits, or later listeners would hear the two in reverse. */
  protected announce<Name extends keyof (Events & EndpointEvents<Status>) & string>(name: Name, value: unknown): void {
    if (this.#announcements.push(() => (this as EventEmitter).emit(name, value)) > 1) return;
    try {
      for (const emit of this.#announcements) emit();
    } finally {
      this.#announcements.length = 0;
    }
  }

  /** @internal */
  protected handlerFailed(error: unknown): void {
    this.#logHandlerError(error);
    this.announce('handlerError', error);
  }

  /** @internal Reports a tick later, since the first failures come before anyone can listen. */
  protected persistenceFailed(error: SoftnetException): void {
    process.nextTick(() => {
      this.context.settings.logger.error({ error: error.message }, 'the state folder failed');
      this.announce('persistenceFailed', error);
    });
  }

  #start(): void {
    const started = this.#transition.then(() => {
      if (this.#transition !== started) return;
      this.#listening = true;
      this.context.uplink.start();
    });
    this.#transition = started;
    this.#setConnectivity('AttemptToConnect');
  }

  #logHandlerError(error: unknown): void {
    this.context.settings.logger.error({ error: messageOf(error) }, 'a handler threw');
  }

  #lost(error: SoftnetException, fatal: boolean): void {
    this.context.settings.logger[fatal ? 'error' : 'warn']({ code: error.code }, error.message);
    if (fatal) {
      const reason = error.code === 'DuplicateLogin' ? 'Lost' : 'Revoked';
      for (const link of this.context.links) link.close(reason, error.message);
      this.#connecting.reject(error);
      this.eventTraffic.cancelWaiting(error);
      this.eventTraffic.release();
    }
    this.#leave(fatal ? 'Down' : 'AttemptToConnect', error, fatal ? error : undefined);
  }

  #triesComeback(error: SoftnetException): boolean {
    const { welcome, settings } = this.context;
    // A program may answer a refusal by making a new endpoint on the same folder.
    this.eventTraffic.release();
    if (!this.comesBack() || !this.#listening) return false;
    // A broker that knows no yielding login would let two copies displace each other for ever.
    const displaced = error.code === 'DuplicateLogin' && this.#connectivity.status === 'Connected';
    if (displaced && !welcome?.honoursYielding) return false;
    settings.logger.debug({ code: error.code }, 'the service will try to come back');
    return true;
  }

  #stop(status: 'Disconnected' | 'Closed'): Promise<void> {
    const current = this.#connectivity.status;
    if (current === 'Closed' || current === status) return this.#transition;
    this.#listening = false;
    const drained = this.context.links.map((link) => link.shutdown());
    drained.push(atMost(Timing.drain, this.eventTraffic.drain()));
    this.#transition = this.#transition.then(async () => {
      await Promise.all(drained);
      this.eventTraffic.setConnection(undefined);
      await this.context.uplink.stop();
      this.eventTraffic.release();
      if (status === 'Closed') await this.eventTraffic.close();
    });
    const stopped = this.#transition;
    const cancelled = new RequestCancelledSoftnetException(`the endpoint was ${status.toLowerCase()}`);
    this.#connecting.cancel(cancelled);
    this.#leave(status, undefined, cancelled);
    return stopped;
  }

  #leave(status: ConnectivityStatus, error: SoftnetException | undefined, ending: SoftnetException | undefined): void {
    const connectivity = { status, error };
    this.#connectivity = connectivity;
    this.sessionEnded(ending);
    this.setStatus('Offline');
    if (this.#connectivity === connectivity) this.announce('connectivityChanged', connectivity);
  }

  #setConnectivity(status: ConnectivityStatus): void {
    this.#connectivity = { status, error: undefined };
    this.announce('connectivityChanged', this.#connectivity);
  }
}
