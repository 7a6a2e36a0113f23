// Every documented shape of the endpoints, as an outside program writes it. This is compiled, never run.
import http from 'node:http';
import type { Duplex } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tls from 'node:tls';
import * as softnet from 'softnet';
import {
  type Access,
  ClientEndpoint,
  ClientSEndpoint,
  ClientStatus,
  ClientURI,
  ConnectionMode,
  ConnectivityStatus,
  type DatagramSocket,
  defineProcedure,
  type EndpointOptions,
  EventCategory,
  GuestAccess,
  type Listener,
  type MembershipUser,
  PrivateEvent,
  QueueingEvent,
  type RemoteEvent,
  RemoteProcedure,
  RemoteProcedureSoftnetException,
  type RemoteService,
  ReplacingEvent,
  ReplacingNullEvent,
  type RequestContext,
  RequestParams,
  type ResponseContext,
  type RPCResponseHandler,
  ServiceEndpoint,
  ServiceStatus,
  ServiceURI,
  type SiteStructure,
  SoftnetException,
  type Subscription,
  type TCPResponseHandler,
  type TunnelSocket,
  type UDPResponseHandler,
} from 'softnet';
import { asn, type SequenceDecoder, type SequenceEncoder } from 'softnet/codec';
import { exactly } from './exactly.js';

declare const uri: string;
declare const signal: AbortSignal;
/** The shape of MQTT.js's `new MqttClient(streamBuilder)`. */
declare function mqttClient(streamBuilder: () => Duplex): void;

const double = defineProcedure('double', asn.sequence({ value: asn.int32 }), asn.sequence({ value: asn.int64 }));

export const options: EndpointOptions = {
  uri: new ClientURI(uri),
  password: 'secret',
  path: 'p2p',
  directPaths: ['tcp', 'ice'],
  resumeSeconds: 60,
  pingSeconds: 20,
  stateDir: 'state',
  trustedKeys: { boiler: 'key' },
  iceServers: ['stun:localhost', { urls: 'turn:localhost', username: 'user', credential: 'secret' }],
  bindAddress: '::1',
  portRange: [5000, 5010],
  ca: Buffer.alloc(0),
  httpProxy: 'http://localhost:3128',
  logger: console,
};

class Connector<A> implements TCPResponseHandler<A> {
  readonly attachments: A[] = [];
  onSuccess(context: ResponseContext<A>, socket: TunnelSocket, mode: ConnectionMode): void {
    this.attachments.push(context.attachment);
    socket.end(`${mode === ConnectionMode.P2P} ${context.remoteService.getId()} ${context.clientEndpoint.getStatus()}`);
  }
  onError(_context: ResponseContext<A>, exception: SoftnetException): void {
    exactly<string>()(exception.code);
  }
}

export async function client(udp: UDPResponseHandler<string>, rpc: RPCResponseHandler): Promise<void> {
  const parsed = new ClientURI(uri);
  exactly<boolean>()(parsed.isSingleService() && parsed.isStateless() && parsed.category === 'SingleService');
  await using client = ClientEndpoint.create({
    ...options,
    serviceType: 'T',
    contractAuthor: 'A',
    description: 'D',
    p2pWaitMs: 500,
  });
  client.on('statusChanged', (status) => exactly<ClientStatus>()(status));
  client.on('connectivityChanged', ({ status, error }) => status === ConnectivityStatus.Down && error?.code);
  client.on('handlerError', (error) => exactly<unknown>()(error));
  client.on('persistenceFailed', (error) => exactly<SoftnetException>()(error));
  client.once('userUpdated', (user) => exactly<MembershipUser>()(user));
  for (const name of [
    'serviceOnline',
    'serviceOffline',
    'serviceIncluded',
    'serviceRemoved',
    'serviceUpdated',
  ] as const) {
    client.on(name, (service) => exactly<RemoteService>()(service));
  }
  // @ts-expect-error: a service's event
  client.on('userRemoved', () => {});
  await client.connect({ signal });
  exactly<boolean>()(client.getStatus() === ClientStatus.Online && client.getConnectivity().status === 'Connected');
  exactly<string>()(client.getPublicKey());
  client.getUser()?.getName();

  if (client.isSingleService()) {
    exactly<ClientSEndpoint>()(client);
    exactly<RemoteService>()(client.findService(0));
    exactly<TunnelSocket>()(await client.tcpConnect(22));
  } else {
    exactly<RemoteService[]>()(client.getServices());
    // @ts-expect-error: a multi-service client must name the service
    await client.tcpConnect(22);
  }

  const service = client.findService('boiler') ?? client.findService(1);
  if (!service?.isOnline() || service.isRemoved()) return;
  console.log(service.getHostname(), service.getVersion(), service.getPublicKey());
  const params = new RequestParams({
    attachment: 7,
    waitSeconds: 0,
    signal,
    tcpOptions: { receiveBufferSize: 1, sendBufferSize: 1 },
  });
  exactly<SequenceEncoder>()(params.sessionTag.UTF8String('tag'));
  client.tcpConnect(service, 22, new Connector<number>(), params);
  client.tcpConnect(service, 22, new Connector(), undefined);
  // @ts-expect-error: the handler expects another attachment
  client.tcpConnect(service, 22, new Connector<string>(), params);
  client.udpConnect(
    service,
    53,
    {
      onSuccess(context, socket, address, mode) {
        exactly<{ id: number }>()(context.attachment);
        socket.send(`${address.address} ${address.port} ${address.family} ${mode}`);
      },
      onError: (_context, exception) => exactly<SoftnetException>()(exception),
    },
    { attachment: { id: 1 } },
  );
  exactly<TunnelSocket>()(await client.tcpConnect(service, 22, params));
  exactly<DatagramSocket>()(await client.udpConnect(service, 53, { waitSeconds: 5 }));
  const procedure = new RemoteProcedure('add');
  procedure.arguments.Int32(1).Int32(2);
  client.call(service, procedure, rpc, new RequestParams());
  exactly<SequenceDecoder>()(await client.call(service, procedure));
  exactly<{ value: bigint }>()(await client.invoke(service, double, { value: 1 }, params));
  // @ts-expect-error: the input does not fit the schema
  await client.invoke(service, double, { value: 'one' });
  const subscription: Subscription = await client.subscribe('Reading', async (event: RemoteEvent) => {
    if (event.category !== EventCategory.Queueing || event.isNull) return;
    console.log(
      event.name,
      event.serviceId + event.age + event.missed,
      event.createdDate.getTime(),
      event.arguments.Int32(),
    );
  });
  await Promise.all([subscription.close(), subscription.unsubscribe(), client.disconnect(), client.close()]);

  const single = ClientSEndpoint.create({ uri, trustedKeys: ['key'] });
  if (single.isServiceOnline()) await single.tcpConnect(single.getService(), 22);
  single.tcpConnect(22, new Connector<number>(), params);
  single.tcpConnect(22, { onSuccess: (context) => exactly<number>()(context.attachment), onError() {} }, params);
  single.udpConnect(53, udp, new RequestParams({ attachment: 'query' }));
  single.call(procedure, { onSuccess: (_context, result) => exactly<SequenceDecoder>()(result), onError() {} });
  exactly<DatagramSocket>()(await single.udpConnect(53));
  exactly<SequenceDecoder>()(await single.call(procedure, params));
  exactly<{ value: bigint }>()(await single.invoke(double, { value: 1 }));
}

export async function service(): Promise<void> {
  const access: Access[] = [GuestAccess.GuestDenied, GuestAccess.StatelessGuestDenied, ['Admin'], []];
  const structure: SiteStructure = ServiceEndpoint.createStructure('T', 'A')
    .setRoles(['Admin', 'Operator'])
    .setOwnerRole('Admin')
    .setGuestSupport()
    .setStatelessGuestSupport()
    .addReplacingEvent('State')
    .addQueueingEvent('Reading', { lifetimeSeconds: 60, maxQueueSize: 10, access: access[0] })
    .addPrivateEvent('Note', { lifetimeSeconds: 60 });
  await using service = ServiceEndpoint.create({ ...options, uri: new ServiceURI(uri), structure, version: '1' });
  service.on('statusChanged', (status) => exactly<ServiceStatus>()(status));
  for (const name of ['userIncluded', 'userUpdated', 'userRemoved'] as const)
    service.on(name, (user) => exactly<MembershipUser>()(user));
  service.on('guestAccessChanged', (allowed) => exactly<boolean>()(allowed));
  service.on('hostnameChanged', (hostname) => exactly<string>()(hostname));

  const web = http.createServer();
  const listener: Listener = service.tcpListen(80, (_context, socket) => web.emit('connection', socket));
  listener.close();
  service.tcpListen(22, { backlog: 1, access: ['Admin'], tcpOptions: { sendBufferSize: 1 } });
  service.tcpAccept(22, (context: RequestContext, socket, mode) => {
    const { serviceEndpoint, user, clientId, publicKey, sessionTag, signal } = context;
    exactly<SequenceDecoder | null>()(sessionTag);
    console.log(serviceEndpoint.getHostname(), clientId, publicKey, signal.aborted, socket.mode === mode);
    console.log(
      user.getId(),
      user.getName(),
      user.getRoles(),
      user.isInRole('Admin'),
      user.isGuest(),
      user.isStatelessGuest(),
      user.isRemoved(),
    );
  });
  service.udpListen(53, { backlog: 1, access: GuestAccess.GuestDenied }, (_context, socket) => socket.close());
  service.udpListen(54, (_context, socket, address) => socket.send(Buffer.from(address.address)));
  service.udpAccept(53, async (_context, _socket, _address, mode) => exactly<ConnectionMode>()(mode));
  service.registerProcedure(
    'add',
    async (_context, parameters, result, error) => {
      exactly<SequenceDecoder>()(parameters);
      exactly<SequenceEncoder>()(result);
      error.UTF8String('no');
      return 1;
    },
    { concurrencyLimit: 1, access: ['Admin'] },
  );
  service.registerProcedure(double, async ({ value }, context) => ({ value: BigInt(value + context.clientId) }));
  // @ts-expect-error: the output does not fit the schema
  service.registerProcedure(double, ({ value }) => ({ value }));

  await service.raiseEvent(new ReplacingNullEvent('State'));
  for (const event of [new ReplacingEvent('State'), new QueueingEvent('Reading'), new PrivateEvent('Note', 1)]) {
    event.arguments.Real64(1);
    await service.raiseEvent(event);
  }
  await service.flushEvents({ signal });
  exactly<MembershipUser[]>()(service.getUsers());
  console.log(
    service.findUser(1) ?? service.findUser('Owner'),
    service.isGuestAllowed(),
    service.getStatus() === ServiceStatus.SiteStructureMismatch,
  );
}

export async function sockets(socket: TunnelSocket, datagrams: DatagramSocket): Promise<void> {
  http.get({ createConnection: () => socket });
  const agent = new http.Agent();
  agent.createConnection = () => socket;
  tls.connect({ socket });
  new tls.TLSSocket(socket, { isServer: true });
  mqttClient(() => socket);
  await pipeline(process.stdin, socket, process.stdout);
  for await (const chunk of socket) exactly<Buffer>()(chunk);
  socket.on('modeChanged', (mode) => exactly<ConnectionMode>()(mode));
  exactly<TunnelSocket>()(socket.on('error', (error) => exactly<Error>()(error)).setNoDelay());
  exactly<Error | null>()(socket.errored);
  exactly<boolean>()(datagrams.send(new Uint8Array(1)));
  datagrams.on('message', (data) => exactly<Buffer>()(data));
  datagrams.on('close', (error) => exactly<Error | undefined>()(error));
  datagrams.on('modeChanged', (mode) => exactly<ConnectionMode>()(mode));
  for (const { path, rttMs, bytesSent, bytesReceived } of [socket.getStats(), datagrams.getStats()]) {
    exactly<'tcp' | 'udp' | 'ice' | 'proxy'>()(path);
    exactly<number>()(rttMs + bytesSent + bytesReceived);
  }
}

type Code =
  | 'ServiceOffline'
  | 'ConnectionAttemptFailed'
  | 'AccessDenied'
  | 'PortUnreachable'
  | 'ServiceBusy'
  | 'TimeoutExpired'
  | 'ClientOffline'
  | 'RequestCancelled'
  | 'KeyMismatch'
  | 'MissingProcedure'
  | 'RemoteProcedure'
  | 'IllegalName'
  | 'PersistenceIO'
  | 'PersistenceStorageFull'
  | 'ConnectionLost'
  | 'ConnectionReset'
  | 'NetworkError'
  | 'PasswordNotMatched'
  | 'ClientNotRegistered'
  | 'ServiceNotRegistered'
  | 'DuplicateLogin'
  | 'IncompatibleProtocolVersion'
  | 'ServiceTypeConflict'
  | 'SiteStructureMismatch'
  | 'SiteDisabled'
  | 'Disabled';

export const exceptions: { [C in Code as `${C}SoftnetException`]: { prototype: SoftnetException & { code: C } } } =
  softnet;

export function explain(error: unknown): string {
  if (error instanceof RemoteProcedureSoftnetException) return `${error.errorCode} ${error.errorData.UTF8String()}`;
  return error instanceof SoftnetException ? error.code : 'unknown';
}
