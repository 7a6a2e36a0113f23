import { onTestFinished } from 'vitest';
import { startBroker } from '../../src/broker/index.js';
import { ClientEndpoint, ClientSEndpoint, ServiceEndpoint } from '../../src/index.js';
import { freePort } from './port.js';

/** Endpoint options that force each kind of path. */
export const PATHS = {
  proxy: { path: 'proxy' },
  ice: { path: 'p2p', directPaths: ['ice'] },
  tcp: { path: 'p2p', directPaths: ['tcp'] },
  udp: { path: 'p2p', directPaths: ['udp'] },
} as const;

/** What serves a site. A suite may put a cluster here, with a second node on the same port of another host. */
export const deployment = {
  start: startBroker,
  serviceHost: '127.0.0.1',
  // The data channel is the slowest by far, and has its turn in the system tests.
  paths: Object.entries(PATHS).filter(([kind]) => kind !== 'ice'),
};

export const plainStructure = () => ServiceEndpoint.createStructure('Test', 'softnet');

/** A broker with the site 'site', and makers of endpoints. All of it is closed when the test ends. */
export async function startSite({ structure = plainStructure(), multiService = false, broker: options = {} } = {}) {
  let broker = await deployment.start({ port: await freePort(), ...options });
  const endpoints = [];
  onTestFinished(async () => {
    await Promise.all(endpoints.map((endpoint) => endpoint.close()));
    await broker.close();
  });
  await broker.admin.addSite('site', { multiService });
  const keep = <T>(endpoint: T): T => {
    endpoints.push(endpoint);
    return endpoint;
  };
  const site = {
    get broker() {
      return broker;
    },
    get admin() {
      return broker.admin;
    },
    /** Starts the broker again on its port, after `broker.close()`. It needs a data folder to remember the site. */
    async restartBroker() {
      broker = await deployment.start({ ...options, port: broker.port });
    },
    serviceUri: async (hostname = 'device') => (await broker.admin.addService('site', hostname)).uri,
    clientUri: async (account = {}) => (await broker.admin.addClient('site', account)).uri,
    createService: (uri, more = {}) =>
      keep(
        ServiceEndpoint.create({ uri: uri.replace('@127.0.0.1:', `@${deployment.serviceHost}:`), structure, ...more }),
      ),
    createClient: (uri, more = {}) =>
      keep((multiService ? ClientEndpoint : ClientSEndpoint).create({ uri, ...more }) as ClientSEndpoint),
    service: async (more = {}, hostname = 'device') =>
      online(site.createService(await site.serviceUri(hostname), more)),
    client: async (more = {}, account = {}) => online(site.createClient(await site.clientUri(account), more)),
  };
  return site;
}

/** A site with a service and a client, both online with the same options. */
export async function startPair(options = {}, siteOptions = {}) {
  const site = await startSite(siteOptions);
  return { site, service: await site.service(options), client: await site.client(options) };
}

export async function online<T extends { connect(): Promise<void> }>(endpoint: T): Promise<T> {
  await endpoint.connect();
  return endpoint;
}

let nextPort = 1000;

/** Both ends of a new connection. */
export async function connectPair({ service, client }, kind: 'tcp' | 'udp' = 'tcp') {
  const port = nextPort++;
  const accepted = new Promise((resolve) => service[`${kind}Listen`](port, (_, socket) => resolve(socket)));
  const near = await client[`${kind}Connect`](port);
  return { near, far: (await accepted) as typeof near };
}

/** The next value of an event. Unlike `events.once`, it adds no `error` listener. */
export function next(emitter, event) {
  return new Promise((resolve) => emitter.once(event, resolve));
}

/** The error with which a socket closes, or null. */
export async function closed(socket) {
  await next(socket, 'close');
  return socket.errored;
}

/** All that a socket delivers up to its clean end. It stays open for writing. */
export function readAll(socket): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk));
    socket.on('end', () => resolve(Buffer.concat(chunks)));
    socket.on('error', reject);
  });
}

/** Records the named events of an emitter as `name` or `name:describe(value)`. */
export function record(emitter, names: string[], describe = undefined): string[] {
  const log = [];
  for (const name of names) emitter.on(name, (value) => log.push(describe ? `${name}:${describe(value)}` : name));
  return log;
}

export const echo = (_, socket) => socket.pipe(socket);

export const echoDatagrams = (_, socket) => socket.on('message', (data) => socket.send(data));

/** Connects an endpoint, and returns the error of its first failed attempt. */
export function firstFailure(endpoint): Promise<Error> {
  return new Promise((resolve, reject) => {
    endpoint.on('connectivityChanged', ({ error }) => error && resolve(error));
    endpoint.connect().then(() => reject(new Error('the endpoint came online')), reject);
  });
}
