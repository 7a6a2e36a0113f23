import { ASNDecoder, type SequenceDecoder } from '../codec/index.js';
import { Endpoint } from '../endpoint/endpoint.js';
import { checkPassword, checkSettings, ENDPOINT_OPTIONS, type EndpointOptions } from '../endpoint/options.js';
import { MembershipUser } from '../endpoint/user.js';
import type { FromBroker } from '../protocol/broker-messages.js';
import { checkName, checkNumber, checkOptions, checkVirtualPort } from '../protocol/checks.js';
import type { ClientStatus } from '../protocol/enums.js';
import { ClientOfflineSoftnetException, type SoftnetException } from '../protocol/exceptions.js';
import type { Account } from '../protocol/login-messages.js';
import { Procedure, packArguments, unpackArguments } from '../protocol/procedure.js';
import type { ClientState } from '../protocol/site-messages.js';
import { ClientURI } from '../protocol/uri.js';
import { runHandler } from '../transport/application.js';
import type { DatagramSocket } from '../transport/sockets/datagram-socket.js';
import { TunnelSocket } from '../transport/sockets/tunnel-socket.js';
import { callOperation, RemoteProcedure } from './call-operation.js';
import { type PingResult, pingOperation, tcpOperation, udpOperation } from './connect-operations.js';
import { Dispatcher } from './dispatcher.js';
import type { EventListener, Subscription } from './events/remote-event.js';
import { Subscriptions } from './events/subscriptions.js';
import type { RPCResponseHandler, TCPResponseHandler, UDPResponseHandler } from './handlers.js';
import { listPorts, type PortInfo } from './list-ports.js';
import type { RemoteService } from './remote-service.js';
import { type Operation, Request } from './request.js';
import { takeOptions, takeService } from './request-arguments.js';
import { checkRequestOptions, type RequestOptions } from './request-params.js';
import { ServiceGroup, type ServiceGroupEvents } from './service-group.js';
import type { SingleServiceRequests } from './single-service-requests.js';

/** The options of `ClientEndpoint.create`. */
export interface ClientEndpointOptions extends EndpointOptions {
  /** With `contractAuthor`: a site of another contract is refused. Without both, any site is accepted. */
  readonly serviceType?: string;
  readonly contractAuthor?: string;
  /** Shown to the site's administrator. */
  readonly description?: string;
  /** How long a new link's first connections wait for a direct path; 500 by default. */
  readonly p2pWaitMs?: number;
  /**
   * Logs in beside the account's other logins, neither displacing them nor displaced by them. It keeps its own event
   * positions, and gets no private events. A release 1 broker takes it for an ordinary login.
   */
  readonly concurrent?: boolean;
}

/** The events of a client, besides those of every endpoint. */
export interface ClientEvents extends ServiceGroupEvents {
  /** The name or the roles of the client's own user have changed. */
  userUpdated: [user: MembershipUser];
}

const CLIENT_OPTIONS = [...ENDPOINT_OPTIONS, 'serviceType', 'contractAuthor', 'description', 'p2pWaitMs', 'concurrent'];

/** A program that reaches the services of one site. */
export class ClientEndpoint extends Endpoint<ClientStatus, ClientEvents> {
  /** @internal */
  protected override readonly eventTraffic: Subscriptions;
  readonly #account: Account;
  readonly #isStateless: boolean;
  readonly #group: ServiceGroup;
  readonly #dispatcher: Dispatcher;
  #user: MembershipUser | undefined;

  /** A URI of a single-service site gives a `ClientSEndpoint`. Nothing is dialled until `connect`. */
  static create(options: ClientEndpointOptions): ClientEndpoint {
    const uri = checkUri(options);
    return uri.isSingleService() ? new ClientSEndpoint(options, uri) : new ClientEndpoint(options, uri);
  }

  /** @internal */
  constructor(options: ClientEndpointOptions, uri: ClientURI) {
    const account = accountOf(options, uri);
    const p2pWaitMs = checkNumber(options.p2pWaitMs ?? 500, 'p2pWaitMs', 0, 3_600_000);
    super(checkSettings(options, uri));
    this.#account = account;
    this.#isStateless = uri.isStateless();
    this.#dispatcher = new Dispatcher(this.context, p2pWaitMs, () => this.getStatus() === 'Online');
    this.eventTraffic = new Subscriptions({
      stateDir: options.stateDir,
      concurrent: options.concurrent === true && !uri.isStateless(),
      singleService: uri.isSingleService(),
      logger: this.context.settings.logger,
      handlerFailed: (error) => this.handlerFailed(error),
      persistenceFailed: (error) => this.persistenceFailed(error),
    });
    this.#group = new ServiceGroup(uri.isSingleService(), {
      announce: (name, service) => this.announce(name, service),
      changed: (service) => this.#dispatcher.serviceChanged(service),
    });
  }

  isSingleService(): this is ClientSEndpoint {
    return this instanceof ClientSEndpoint;
  }

  isMultiService(): boolean {
    return !this.isSingleService();
  }

  /** Whether the client logs in with a site's shared guest URI, so that the broker keeps nothing about it. */
  isStateless(): boolean {
    return this.#isStateless;
  }

  getServices(): RemoteService[] {
    return this.#group.all;
  }

  /** The only service of a single-service site has the id 0. */
  findService(idOrHostname: number | string): RemoteService | undefined {
    return this.#group.find(idOrHostname);
  }

  /** The user that this client belongs to; undefined until the broker has first answered. */
  getUser(): MembershipUser | undefined {
    return this.#user;
  }

  /** Opens a TCP connection to a virtual port. */
  tcpConnect<A = unknown>(
    remoteService: RemoteService,
    virtualPort: number,
    responseHandler: TCPResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  tcpConnect(remoteService: RemoteService, virtualPort: number, requestParams?: RequestOptions): Promise<TunnelSocket>;
  tcpConnect(...values: unknown[]): Promise<TunnelSocket> | undefined {
    const [service, port, ...rest] = takeService(values, this.#group);
    return this.#request(service, tcpOperation(checkVirtualPort(port)), rest, (socket) => [socket, socket.mode]);
  }

  /** Opens a UDP connection to a virtual port. */
  udpConnect<A = unknown>(
    remoteService: RemoteService,
    virtualPort: number,
    responseHandler: UDPResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  udpConnect(
    remoteService: RemoteService,
    virtualPort: number,
    requestParams?: RequestOptions,
  ): Promise<DatagramSocket>;
  udpConnect(...values: unknown[]): Promise<DatagramSocket> | undefined {
    const [service, port, ...rest] = takeService(values, this.#group);
    const operation = udpOperation(checkVirtualPort(port));
    return this.#request(service, operation, rest, (socket) => [socket, socket.remoteSocketAddress, socket.mode]);
  }

  /** Calls a procedure. It runs at most once. */
  call<A = unknown>(
    remoteService: RemoteService,
    remoteProcedure: RemoteProcedure,
    responseHandler: RPCResponseHandler<A>,
    requestParams?: RequestOptions<A>,
  ): void;
  call(
    remoteService: RemoteService,
    remoteProcedure: RemoteProcedure,
    requestParams?: RequestOptions,
  ): Promise<SequenceDecoder>;
  call(...values: unknown[]): Promise<SequenceDecoder> | undefined {
    const [service, procedure, ...rest] = takeService(values, this.#group);
    if (!(procedure instanceof RemoteProcedure)) throw new TypeError('remoteProcedure must be a RemoteProcedure');
    const operation = callOperation(procedure.name, procedure.encode(), (result) => ASNDecoder.Sequence(result));
    return this.#request(service, operation, rest, (result) => [result]);
  }

  /** Calls a procedure made with `defineProcedure`. A result that does not fit its schema gives an `AsnException`. */
  invoke<Input, Output>(
    remoteService: RemoteService,
    procedure: Procedure<Input, Output>,
    input: NoInfer<Input>,
    requestParams?: RequestOptions,
  ): Promise<Output>;
  invoke(...values: unknown[]): Promise<unknown> | undefined {
    const [service, procedure, input, ...rest] = takeService(values, this.#group);
    if (!(procedure instanceof Procedure)) throw new TypeError('procedure must come from defineProcedure');
    const read = (result: Uint8Array): unknown => unpackArguments(procedure.output, result);
    const operation = callOperation(procedure.name, packArguments(procedure.input, input), read);
    return this.#request(service, operation, rest, (output) => [output]);
  }

  /**
   * Gives `listener` the events of this name from every service, one at a time. Waits until the client is Online and the
   * site has a structure; the subscription then lasts across reconnections.
   */
  subscribe(eventName: string, listener: EventListener): Promise<Subscription> {
    return this.eventTraffic.add(eventName, listener);
  }

  /** Measures the round trip to a service, over the path that a connection would take now. */
  ping(remoteService: RemoteService, requestParams?: RequestOptions): Promise<PingResult>;
  ping(...values: unknown[]): Promise<PingResult> | undefined {
    const [service, ...rest] = takeService(values, this.#group);
    return this.#request(service, pingOperation, rest, (result) => [result]);
  }

  /** The ports that this client's user may open on a service: TCP before UDP, in rising order. */
  listPorts(remoteService: RemoteService, requestParams?: RequestOptions): Promise<PortInfo[]>;
  listPorts(...values: unknown[]): Promise<PortInfo[]> {
    const [service, options] = takeService(values, this.#group);
    return listPorts((request) => this.#dispatcher.submit(service, request), checkRequestOptions(options ?? {}));
  }

  /** @internal */
  protected override account(): Account {
    return this.#account;
  }

  /** @internal */
  protected override receive(message: FromBroker): void {
    if (message.type === 'services') this.#group.receive(message.value);
    else if (message.type === 'clientState') this.#receiveState(message.value);
  }

  /** @internal */
  protected override statusChanged(): void {
    this.#dispatcher.clientChanged();
    this.#group.setClientOnline(this.getStatus() === 'Online');
  }

  /** @internal */
  protected override sessionEnded(ending: SoftnetException | undefined): void {
    this.#group.interrupt();
    if (!ending) return;
    const refused = ending.code !== 'RequestCancelled';
    this.#dispatcher.cancel(refused ? new ClientOfflineSoftnetException(ending.message, { cause: ending }) : ending);
  }

  #receiveState({ status, user }: ClientState): void {
    const updated = this.#user?.update(user);
    this.#user ??= new MembershipUser(user);
    this.setStatus(status);
    if (updated) this.announce('userUpdated', this.#user);
  }

  /** `toArguments` gives what `onSuccess` takes after its context. */
  #request<Result>(
    remoteService: RemoteService,
    operation: Operation<Result>,
    rest: unknown[],
    toArguments: (result: Result) => unknown[],
  ): Promise<Result> | undefined {
    const { handler, settings } = takeOptions(rest);
    const request = new Request(operation, settings);
    this.#dispatcher.submit(remoteService, request);
    if (!handler) return request.promise;
    const context = { clientEndpoint: this, remoteService, attachment: settings.attachment };
    const report = (error: unknown): void => this.handlerFailed(error);
    const succeed = (result: Result): unknown => {
      const returned = handler.onSuccess(context, ...toArguments(result));
      return result instanceof TunnelSocket ? result.servedBy(returned) : returned;
    };
    request.promise.then(
      (result) => runHandler(() => succeed(result), report),
      (error) => runHandler(() => handler.onError(context, error), report),
    );
    return undefined;
  }
}

/** A client of a single-service site: every request may leave out `remoteService`. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface only adds overloads that the base class serves
export class ClientSEndpoint extends ClientEndpoint {
  /** Throws `TypeError` for a URI of a multi-service site. */
  static override create(options: ClientEndpointOptions): ClientSEndpoint {
    const uri = checkUri(options);
    if (!uri.isSingleService()) throw new TypeError('the uri is of a multi-service site; use ClientEndpoint.create');
    return new ClientSEndpoint(options, uri);
  }

  /** Always the same object, also before connecting. */
  getService(): RemoteService {
    return this.findService(0);
  }

  isServiceOnline(): boolean {
    return this.getService().isOnline();
  }
}

export interface ClientSEndpoint {
  findService: ((id: 0) => RemoteService) & ClientEndpoint['findService'];
  tcpConnect: ClientEndpoint['tcpConnect'] & SingleServiceRequests['tcpConnect'];
  udpConnect: ClientEndpoint['udpConnect'] & SingleServiceRequests['udpConnect'];
  call: ClientEndpoint['call'] & SingleServiceRequests['call'];
  invoke: ClientEndpoint['invoke'] & SingleServiceRequests['invoke'];
  ping: ClientEndpoint['ping'] & SingleServiceRequests['ping'];
  listPorts: ClientEndpoint['listPorts'] & SingleServiceRequests['listPorts'];
}

function checkUri(options: ClientEndpointOptions): ClientURI {
  checkOptions(options, 'the client options', CLIENT_OPTIONS);
  const { uri } = options;
  if (uri instanceof ClientURI) return uri;
  if (typeof uri !== 'string') throw new TypeError('uri must be a client URI, as a string or a ClientURI');
  return new ClientURI(uri);
}

function accountOf(options: ClientEndpointOptions, uri: ClientURI): Account {
  const { serviceType, contractAuthor, description, concurrent = false } = options;
  if (typeof concurrent !== 'boolean') throw new TypeError('concurrent must be true or false');
  const anyContract = serviceType === undefined && contractAuthor === undefined;
  const value = {
    key: uri.reveal().id,
    password: uri.isStateless() ? undefined : checkPassword(options, uri),
    multiService: !uri.isSingleService(),
    contract: anyContract
      ? undefined
      : {
          serviceType: checkName(serviceType, 'serviceType'),
          contractAuthor: checkName(contractAuthor, 'contractAuthor'),
        },
    description: description ? checkName(description, 'description') : undefined,
    concurrent: concurrent || undefined,
  };
  return { type: 'client', value };
}
