import { Endpoint } from '../endpoint/endpoint.js';
import { checkSettings, ENDPOINT_OPTIONS } from '../endpoint/options.js';
import { encodeKey } from '../endpoint/state/key-file.js';
import type { MembershipUser } from '../endpoint/user.js';
import type { FromBroker } from '../protocol/broker-messages.js';
import { checkInteger, checkOptions } from '../protocol/checks.js';
import type { ServiceStatus } from '../protocol/enums.js';
import type { SoftnetException } from '../protocol/exceptions.js';
import type { Account } from '../protocol/login-messages.js';
import type { Procedure } from '../protocol/procedure.js';
import type { ServiceState } from '../protocol/site-messages.js';
import { SiteStructure } from '../protocol/structure.js';
import { ServiceURI } from '../protocol/uri.js';
import { Admission } from './admission.js';
import type { BeforeAccept } from './before-accept.js';
import type { ServiceEvent } from './events/events.js';
import { Publisher } from './events/publisher.js';
import { Membership, type MembershipEvents } from './membership.js';
import type { Listener } from './port.js';
import {
  Ports,
  type TCPAcceptHandler,
  type TCPListenOptions,
  type UDPAcceptHandler,
  type UDPListenOptions,
} from './ports.js';
import { type ProcedureHandler, type ProcedureOptions, Procedures, type TypedProcedureHandler } from './procedures.js';
import { type Offerings, type RefusedConnection, RequestServer } from './request-server.js';
import { type LoginOptions, type ServiceLogin, serviceLogin } from './service-login.js';

/** The options of `ServiceEndpoint.create`. */
export interface ServiceEndpointOptions extends LoginOptions {
  /** From `ServiceEndpoint.createStructure`. Later changes to it have no effect. */
  readonly structure: SiteStructure;
  /** How much the event outbox may hold, in memory and on disk; 32 MiB by default. */
  readonly outboxBytes?: number;
}

/** The events of a service, besides those of every endpoint. */
export interface ServiceEvents extends MembershipEvents {
  hostnameChanged: [hostname: string];
  /** A client asked for a port, and did not get it. */
  connectionRefused: [connection: RefusedConnection];
}

/** A program on a device, which clients reach through its virtual ports. */
export class ServiceEndpoint extends Endpoint<ServiceStatus, ServiceEvents> {
  /** @internal */
  protected override readonly eventTraffic: Publisher;
  readonly #login: ServiceLogin;
  readonly #ports: Ports;
  readonly #procedures: Procedures;
  readonly #membership: Membership;
  readonly #admission: Admission;
  #state: ServiceState | undefined;

  /** Starts a site structure for the contract that `serviceType` and `contractAuthor` name. */
  static createStructure(serviceType: string, contractAuthor: string): SiteStructure {
    return new SiteStructure(serviceType, contractAuthor);
  }

  /** Nothing is dialled until `connect`. Ports may be listened on at any time. */
  static create(options: ServiceEndpointOptions): ServiceEndpoint {
    return new ServiceEndpoint(options);
  }

  private constructor(options: ServiceEndpointOptions) {
    const uri = checkUri(options);
    const structure = options.structure.compile();
    const maxBytes = checkInteger(options.outboxBytes ?? 32 * 1024 * 1024, 'outboxBytes', 1, 2 ** 30);
    super(checkSettings(options, uri));
    this.#login = serviceLogin(options, uri, structure, this.context, (error) => this.persistenceFailed(error));
    this.#ports = new Ports(structure.roles, (error) => this.handlerFailed(error));
    this.#procedures = new Procedures(structure.roles, (error) => this.handlerFailed(error));
    this.eventTraffic = new Publisher(structure.events, {
      stateDir: options.stateDir,
      maxBytes,
      report: (error) => this.persistenceFailed(error),
    });
    this.#membership = new Membership({
      enforce: (users) => this.#admission.enforce(users),
      announce: (name, value) => this.announce(name, value),
    });
    const offerings: Offerings = {
      ports: this.#ports,
      procedures: this.#procedures,
      // Outside the link's own work, so that a listener that throws is not taken for a fault of the link.
      refused: (connection) => process.nextTick(() => this.announce('connectionRefused', connection)),
    };
    this.#admission = new Admission(this.context, this.#membership, ({ client, user }, channels) => {
      const caller = {
        serviceEndpoint: this,
        user,
        clientId: client.id,
        accountId: client.accountId ?? client.id,
        publicKey: encodeKey(client.publicKey),
      };
      return new RequestServer(caller, channels, offerings);
    });
  }

  /** Listens on a virtual TCP port. Without `onConnection`, connections wait in the backlog for `tcpAccept`. */
  tcpListen(virtualPort: number, onConnection?: TCPAcceptHandler): Listener;
  tcpListen(virtualPort: number, options?: TCPListenOptions, onConnection?: TCPAcceptHandler): Listener;
  tcpListen(virtualPort: number, second?: TCPListenOptions | TCPAcceptHandler, third?: TCPAcceptHandler): Listener {
    if (typeof second === 'function') return this.#ports.tcpListen(virtualPort, {}, second);
    return this.#ports.tcpListen(virtualPort, second ?? {}, third);
  }

  /** @internal As `tcpListen`, but each client waits for its answer until `hook` has reached what is behind the port. */
  tcpListenAfter(
    hook: BeforeAccept,
    virtualPort: number,
    options: TCPListenOptions,
    onConnection: TCPAcceptHandler,
  ): Listener {
    return this.#ports.tcpListen(virtualPort, options, onConnection, hook);
  }

  /** Takes one connection from the port's backlog, and waits for one if it is empty. */
  tcpAccept(virtualPort: number, acceptHandler: TCPAcceptHandler): void {
    this.#ports.tcpAccept(virtualPort, acceptHandler);
  }

  /** Listens on a virtual UDP port. Without `onConnection`, connections wait in the backlog for `udpAccept`. */
  udpListen(virtualPort: number, onConnection?: UDPAcceptHandler): Listener;
  udpListen(virtualPort: number, options?: UDPListenOptions, onConnection?: UDPAcceptHandler): Listener;
  udpListen(virtualPort: number, second?: UDPListenOptions | UDPAcceptHandler, third?: UDPAcceptHandler): Listener {
    if (typeof second === 'function') return this.#ports.udpListen(virtualPort, {}, second);
    return this.#ports.udpListen(virtualPort, second ?? {}, third);
  }

  /** Takes one connection from the port's backlog, and waits for one if it is empty. */
  udpAccept(virtualPort: number, acceptHandler: UDPAcceptHandler): void {
    this.#ports.udpAccept(virtualPort, acceptHandler);
  }

  /** Offers a procedure. If its handler throws, the caller gets the code -1, and the error is emitted as `handlerError`. */
  registerProcedure(name: string, handler: ProcedureHandler, options?: ProcedureOptions): void;
  registerProcedure<Input, Output>(
    procedure: Procedure<Input, Output>,
    handler: TypedProcedureHandler<Input, NoInfer<Output>>,
    options?: ProcedureOptions,
  ): void;
  registerProcedure(procedure: unknown, handler: unknown, options: ProcedureOptions = {}): void {
    this.#procedures.register(procedure, handler, options);
  }

  /** Resolves once the event is in the outbox (on disk, with `stateDir`), also while offline. It is sent exactly once. */
  raiseEvent(event: ServiceEvent): Promise<void> {
    return this.eventTraffic.raise(event);
  }

  /** Resolves once the broker has committed every event that was raised before. */
  flushEvents(options: { signal?: AbortSignal } = {}): Promise<void> {
    return this.eventTraffic.flush(options);
  }

  /** The site's enabled users; guests are not among them. */
  getUsers(): MembershipUser[] {
    return this.#membership.all;
  }

  findUser(idOrName: number | string): MembershipUser | undefined {
    return this.#membership.find(idOrName);
  }

  /** Whether the structure supports guests and the site's owner allows them. */
  isGuestAllowed(): boolean {
    return this.#membership.guestsAllowed;
  }

  /** The service's name on its site; empty until the broker has first answered. */
  getHostname(): string {
    return this.#state?.hostname ?? '';
  }

  /** @internal Nobody may be there to start it again. One that was never accepted is still being set up. */
  protected override comesBack(): boolean {
    return this.context.welcome !== undefined || this.#login.wasEnrolled;
  }

  /** @internal */
  protected override account(): Account {
    return this.#login.account();
  }

  /** @internal */
  protected override receive(message: FromBroker): void {
    if (message.type === 'offerRoute') this.#admission.offer(message.value);
    else if (message.type === 'users') this.#membership.receive(message.value);
    else if (message.type === 'serviceState') this.#receiveState(message.value);
    else if (message.type === 'recheckLinks') this.#admission.recheck();
    else if (message.type === 'endLinks') this.#admission.end(message.value);
  }

  /** @internal */
  protected override statusChanged(): void {
    if (this.getStatus() === 'Online') this.#admission.recheck();
  }

  /** @internal */
  protected override sessionEnded(ending: SoftnetException | undefined): void {
    this.#membership.interrupt();
    this.#admission.cancelHandshakes();
    if (ending) this.#admission.stopServing();
  }

  #receiveState(state: ServiceState): void {
    this.#login.welcomed();
    const before = this.#state;
    this.#state = state;
    // It was disabled for a while, at a time when it could not be told.
    if (before && before.generation !== state.generation) this.#admission.revokeAll();
    this.#membership.setGuestsAllowed(state.guestsAllowed);
    if (before && before.hostname !== state.hostname) this.announce('hostnameChanged', state.hostname);
    this.setStatus(state.status);
  }
}

function checkUri(options: ServiceEndpointOptions): ServiceURI {
  checkOptions(options, 'the service options', [
    ...ENDPOINT_OPTIONS,
    'structure',
    'version',
    'hostname',
    'outboxBytes',
  ]);
  const { uri, structure, trustedKeys } = options;
  if (!(structure instanceof SiteStructure)) throw new TypeError('structure must come from createStructure');
  if (trustedKeys !== undefined && !Array.isArray(trustedKeys)) {
    throw new TypeError("a service's trustedKeys must be an array, since clients have no hostnames");
  }
  if (uri instanceof ServiceURI) return uri;
  if (typeof uri !== 'string') throw new TypeError('uri must be a service URI, as a string or a ServiceURI');
  return new ServiceURI(uri);
}
