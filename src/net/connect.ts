import { Agent, type AgentOptions, type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { ClientEndpoint } from '../index.js';
import { check, checkClient, checkHostGiven, checkObject, checkOptions } from './checks.js';
import { type Destination, dialTcp } from './dial.js';
import { systemError } from './socket/errors.js';
import { type SocketOptions, VirtualSocket } from './socket/virtual-socket.js';

/** The options of `connect`. */
export interface ConnectOptions extends Destination, SocketOptions {}

/** Opens a TCP connection to a virtual port. Like `net.connect`, it returns at once, and the socket emits `connect`. */
export function connect(client: ClientEndpoint, options: ConnectOptions, onConnect?: () => void): Socket {
  checkClient(client);
  checkOptions(options, 'connect', ['host', 'port', 'allowHalfOpen', 'signal']);
  checkHostGiven(client, options.host);
  check('onConnect', onConnect);
  return new ClientSocket(client, options).connect(options, onConnect);
}

/** A socket that is not connected yet, for a library that calls `connect(port, host)` itself. */
export function createSocket(client: ClientEndpoint, options: SocketOptions = {}): Socket {
  checkClient(client);
  checkOptions(options, 'createSocket', ['allowHalfOpen', 'signal']);
  return new ClientSocket(client, options);
}

/** An agent for `http.request` whose hosts are services: `http.get('http://boiler/', { agent })`. */
export function createAgent(client: ClientEndpoint, options: AgentOptions = {}): Agent {
  checkClient(client);
  checkObject(options, 'createAgent');
  const createConnection = ({ host, port, timeout }: ClientRequestArgs): Socket =>
    new ClientSocket(client, {}).connect({ host, port, timeout });
  return Object.assign(new Agent(options), { createConnection });
}

/** What libraries pass to `connect`. The rest of Node's options are about real networks, and are ignored. */
interface LibraryOptions {
  readonly host?: unknown;
  readonly port?: unknown;
  readonly timeout?: number;
}

class ClientSocket extends VirtualSocket {
  readonly #client: ClientEndpoint;
  readonly #signal: AbortSignal | undefined;

  constructor(client: ClientEndpoint, options: SocketOptions) {
    super(options);
    this.#client = client;
    this.#signal = options.signal;
  }

  /** Takes `(options, listener?)` and `(port, host?, listener?)`. */
  override connect(...values: unknown[]): this {
    const [first, second] = values;
    const options: LibraryOptions =
      typeof first === 'object' && first !== null
        ? first
        : { port: first, host: typeof second === 'string' ? second : undefined };
    const destination = destinationOf(options);
    if (this.#signal?.aborted) return this;
    if (this.connecting || !this.pending) {
      const [code, state] = this.connecting ? ['EALREADY', 'connecting'] : ['EISCONN', 'connected'];
      process.nextTick(() => this.destroy(systemError('connect', code, new Error(`the socket is already ${state}`))));
      return this;
    }
    const listener = values.find((value) => typeof value === 'function');
    if (listener) this.once('connect', listener as () => void);
    this.open(destination.port, (signal) => dialTcp(this.#client, destination, signal));
    if (options.timeout) this.setTimeout(options.timeout);
    return this;
  }
}

function destinationOf(options: LibraryOptions): Destination {
  const host = options.host || undefined;
  // A URL's port is a string, and Node takes it as it is.
  const port = typeof options.port === 'string' && /^\d+$/.test(options.port) ? Number(options.port) : options.port;
  check('host', host);
  check('port', port);
  return { host, port } as Destination;
}
