import { type Admin, type Broker, startBroker } from '../broker/index.js';
import {
  ClientEndpoint,
  type ClientEndpointOptions,
  type ClientSEndpoint,
  ServiceEndpoint,
  type ServiceEndpointOptions,
  type SiteStructure,
} from '../index.js';

type ServiceOptions = Omit<ServiceEndpointOptions, 'uri' | 'password' | 'structure'>;
type ClientOptions = Omit<ClientEndpointOptions, 'uri' | 'password'>;

/** How to set up a test network. */
export interface TestNetworkOptions {
  /** What every service declares. By default: no roles, guests or events. */
  structure?: SiteStructure;
  /** Whether the site may have more than one service. */
  multiService?: boolean;
  /** Options for the ready-made service. */
  service?: ServiceOptions;
  /** Options for the ready-made client, such as `{ path: 'proxy' }`. */
  client?: ClientOptions;
}

/** A broker on loopback with one site. Its endpoints are online, and its clients have seen its services come online. */
export interface TestNetwork<Client extends ClientEndpoint = ClientSEndpoint> extends AsyncDisposable {
  readonly broker: Broker;
  readonly admin: Admin;
  /** The site's name, for calls to `admin`. */
  readonly site: string;
  /** A service with the hostname `device`. */
  readonly service: ServiceEndpoint;
  /** A client of the user `Owner`. */
  readonly client: Client;
  /** Adds a service to a multi-service site, and connects it. */
  addService(hostname: string, options?: ServiceOptions): Promise<ServiceEndpoint>;
  /** Adds a client, of `Owner` unless `user` or `guest` says otherwise, and connects it. */
  addClient(options?: ClientOptions & { user?: string; guest?: boolean }): Promise<Client>;
  /** Closes every endpoint, then the broker. Repeatable. */
  close(): Promise<void>;
}

const SITE = 'test';
const OPTIONS = ['structure', 'multiService', 'service', 'client'];

/** Starts a network for a test, in this process. Nothing is kept on disk, and no traffic leaves loopback. */
export function startTestNetwork(options?: TestNetworkOptions & { multiService?: false }): Promise<TestNetwork>;
export function startTestNetwork(options: TestNetworkOptions): Promise<TestNetwork<ClientEndpoint>>;
export async function startTestNetwork(options: TestNetworkOptions = {}): Promise<TestNetwork<ClientEndpoint>> {
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown !== undefined) {
    throw new TypeError(`unknown option "${unknown}" in the test network's options; known are ${OPTIONS.join(', ')}`);
  }
  const { structure = ServiceEndpoint.createStructure('Test Service', 'softnet'), multiService = false } = options;
  const broker = await startBroker({ host: '127.0.0.1', port: 0 });
  const { admin } = broker;
  const services: ServiceEndpoint[] = [];
  const clients: ClientEndpoint[] = [];
  let closing: Promise<void> | undefined;

  async function addService(hostname: string, serviceOptions: ServiceOptions = {}): Promise<ServiceEndpoint> {
    const { uri } = await admin.addService(SITE, hostname);
    const service = ServiceEndpoint.create({ ...withoutProxy(serviceOptions), uri, structure });
    services.push(service);
    await service.connect();
    await Promise.all(clients.map((client) => seenOnline(client, hostname)));
    return service;
  }

  async function addClient({
    user,
    guest,
    ...clientOptions
  }: ClientOptions & { user?: string; guest?: boolean } = {}): Promise<ClientEndpoint> {
    const { uri } = await admin.addClient(SITE, { user, guest });
    const client = ClientEndpoint.create({ ...withoutProxy(clientOptions), uri });
    clients.push(client);
    await client.connect();
    return client;
  }

  function close(): Promise<void> {
    closing ??= Promise.all([...clients, ...services].map((endpoint) => endpoint.close())).then(() => broker.close());
    return closing;
  }

  try {
    await admin.addSite(SITE, { multiService });
    const service = await addService('device', options.service);
    const client = await addClient(options.client);
    return { broker, admin, site: SITE, service, client, addService, addClient, close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A proxy that the environment names cannot reach this machine's loopback. */
function withoutProxy<Options extends ServiceOptions | ClientOptions>(options: Options): Options {
  return { ...options, httpProxy: options.httpProxy ?? false };
}

/** Resolves when the client sees that service online, or is itself no longer online to see it. */
function seenOnline(client: ClientEndpoint, hostname: string): Promise<void> {
  return new Promise((resolve) => {
    const check = (): void => {
      if (client.getStatus() === 'Online' && !client.findService(hostname)?.isOnline()) return;
      client.off('serviceOnline', check).off('statusChanged', check);
      resolve();
    };
    client.on('serviceOnline', check).on('statusChanged', check);
    check();
  });
}
