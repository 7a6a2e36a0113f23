import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect as connectTls, TLSSocket } from 'node:tls';
import { authorityOf, type BrokerAddress, parseUri, pinOf, type UriParts } from '../../protocol/broker-address.js';
import { checkOptions, printable } from '../../protocol/checks.js';
import { connectTcp } from '../../protocol/tcp-connect.js';
import { messageOf } from '../../protocol/violation.js';
import { AdminError, HTTP_STATUS } from './error.js';
import { ADMIN_SCHEME, type AdminLine, adminOver } from './methods.js';
import type { Admin, AdminErrorCode, PresenceChange } from './types.js';

/** More than two of the pauses between a `watch`'s empty lines. */
const SILENCE_MS = 35_000;
const MAX_LINE_LENGTH = 64 * 1024;

/** The options of `connectAdmin`. */
export interface ConnectAdminOptions {
  /** Certificate authorities to trust instead of Node's, in PEM, for a broker whose URI has no pin. */
  ca?: string | Buffer | (string | Buffer)[];
}

interface Answer {
  result?: unknown;
  error?: { code?: unknown; message?: unknown };
}

/**
 * The admin interface of a running broker, given its admin URI or its data folder on this machine.
 * Each call makes its own connection, so there is nothing to close, and a broker that is not there fails the call.
 */
export function connectAdmin(target: string | { data: string }, options: ConnectAdminOptions = {}): Admin {
  checkOptions(options, 'the admin options', ['ca']);
  if (typeof target !== 'object' || target === null) {
    const uri = parseAdminUri(target);
    return adminOver(lineTo(async () => uri, options));
  }
  checkOptions(target, 'the admin target', ['data']);
  const { data } = target;
  if (typeof data !== 'string' || data === '') throw new TypeError('data must be the path of a folder');
  return adminOver(lineTo(() => findBrokerOn(data), options));
}

function parseAdminUri(uri: string): UriParts {
  return parseUri(uri, 'admin URI', [ADMIN_SCHEME]);
}

async function findBrokerOn(folder: string): Promise<UriParts> {
  const { runningAdminUri } = await import('../store/data-folder.js');
  try {
    const uri = runningAdminUri(folder);
    if (uri) return parseAdminUri(uri);
  } catch (cause) {
    throw new AdminError('Unreachable', `cannot read the data folder ${folder}: ${messageOf(cause)}`, { cause });
  }
  throw new AdminError(
    'Unreachable',
    `no broker is running on the data folder ${folder}; name the folder of the running broker, or start it`,
  );
}

function lineTo(locate: () => Promise<UriParts>, options: ConnectAdminOptions): AdminLine {
  return {
    async invoke(method, args) {
      const uri = await locate();
      const ending = new AbortController();
      try {
        const response = await send(uri, options, method, args, ending.signal);
        return readAnswer(response.statusCode, await text(response), uri);
      } catch (cause) {
        throw toAdminError(cause, uri);
      } finally {
        ending.abort();
      }
    },
    async watch(args, signal) {
      const uri = await locate();
      try {
        const response = await send(uri, options, 'watch', args, signal);
        const isStream = response.statusCode === 200 && response.headers['content-type'] === 'application/x-ndjson';
        if (isStream) return readChanges(response, uri);
        throw readFailure(response.statusCode, parse(await text(response)), uri);
      } catch (cause) {
        throw toAdminError(cause, uri);
      }
    },
  };
}

/** Makes a request on a connection of its own, which lasts until `signal` aborts. */
async function send(
  uri: UriParts,
  options: ConnectAdminOptions,
  method: string,
  args: unknown[],
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const body = toJson(args);
  const socket = await dial(uri.broker, options, signal);
  signal.addEventListener('abort', () => socket.destroy());
  socket.setTimeout(SILENCE_MS).on('timeout', () => {
    // A reader that has stopped reading is not a broker that has stopped writing.
    if (!socket.isPaused()) socket.destroy(new Error(`no answer within ${SILENCE_MS / 1000} s`));
    else socket.setTimeout(SILENCE_MS);
  });
  if (socket instanceof TLSSocket) await once(socket, 'secureConnect', { signal });
  checkPin(socket, uri.broker);
  return post(socket, uri, method, body);
}

async function* readChanges(response: IncomingMessage, uri: UriParts): AsyncGenerator<PresenceChange> {
  let rest = '';
  try {
    for await (const chunk of response.setEncoding('utf8')) {
      const lines = `${rest}${chunk}`.split('\n');
      rest = lines.pop() ?? '';
      if (rest.length > MAX_LINE_LENGTH) throw new Error('a line of its answer does not end');
      for (const line of lines.filter(Boolean)) {
        const change: PresenceChange & Answer = JSON.parse(line);
        if (change.error) throw readFailure(response.statusCode, change, uri);
        yield change;
      }
    }
  } catch (cause) {
    throw toAdminError(cause, uri);
  }
}

function toAdminError(cause: unknown, { broker }: UriParts): AdminError {
  if (cause instanceof AdminError) return cause;
  const message = `cannot reach the broker at ${authorityOf(broker)}: ${messageOf(cause).trim()}`;
  return new AdminError('Unreachable', message, { cause });
}

function toJson(args: unknown[]): string {
  try {
    // JSON would turn NaN into null, which removes an expiry. As text, the broker refuses it by its field's name.
    return JSON.stringify(args, (_, value) =>
      typeof value === 'number' && !Number.isFinite(value) ? `${value}` : value,
    );
  } catch (cause) {
    throw new AdminError('InvalidInput', 'the arguments must be plain data', { cause });
  }
}

async function dial(broker: BrokerAddress, { ca }: ConnectAdminOptions, signal: AbortSignal): Promise<Socket> {
  const { host, tls, pins } = broker;
  const socket = await connectTcp(broker, signal, SILENCE_MS);
  if (!tls) return socket;
  return connectTls({
    socket,
    host,
    ca,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: pins.length === 0,
    // A broker that has both a certificate and a pinned key shows the key to those who offer no ALPN.
    ALPNProtocols: pins.length === 0 ? ['http/1.1'] : undefined,
  });
}

function checkPin(socket: Socket, broker: BrokerAddress): void {
  if (broker.pins.length === 0) return;
  const key = socket instanceof TLSSocket ? socket.getPeerX509Certificate()?.publicKey : undefined;
  if (!key || !broker.pins.includes(pinOf(key))) {
    const message = `the server at ${authorityOf(broker)} does not have the key that the admin URI pins`;
    throw new AdminError('KeyMismatch', message);
  }
}

function post(socket: Socket, { id, broker }: UriParts, method: string, body: string): Promise<IncomingMessage> {
  const headers = { host: authorityOf(broker), authorization: `Bearer ${id}`, 'content-type': 'application/json' };
  return new Promise((resolve, reject) => {
    request({ createConnection: () => socket, method: 'POST', path: `${broker.path}/api/${method}`, headers }, resolve)
      .on('error', reject)
      .end(body);
  });
}

function parse(body: string): Answer | null {
  try {
    return JSON.parse(body);
  } catch {
    // A proxy's error page; the status says enough.
    return null;
  }
}

function readAnswer(status: number | undefined, body: string, uri: UriParts): unknown {
  const answer = parse(body);
  if (status === 200 && answer) return answer.result;
  throw readFailure(status, answer, uri);
}

function readFailure(status: number | undefined, answer: Answer | null, { broker }: UriParts): AdminError {
  const { code, message } = answer?.error ?? {};
  if (typeof message === 'string') return new AdminError(isKnownCode(code) ? code : 'Unavailable', printable(message));
  const problem = `the server at ${authorityOf(broker)} answered HTTP ${status}, and not as a broker does`;
  return new AdminError('Unreachable', problem);
}

function isKnownCode(code: unknown): code is AdminErrorCode {
  return typeof code === 'string' && Object.hasOwn(HTTP_STATUS, code);
}
