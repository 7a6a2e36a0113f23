// An HTTP proxy: CONNECT, and plain requests in absolute form (RFC 9112, section 3.2).
import { createServer, type IncomingMessage, request, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { formatAddress, MAX_PORT } from '../../net/tunnel/address.js';
import { reset } from '../../net/tunnel/splice.js';
import { explain } from '../terminal/errors.js';
import type { Destination, Dial, Failure } from './destination.js';
import { handOver, refuse } from './handover.js';

/** These speak of one hop (RFC 9110, section 7.6.1). Node has answered `Expect` by the time that we see it. */
const HOP_HEADERS = ['connection', 'keep-alive', 'proxy-connection', 'proxy-authorization', 'te', 'upgrade', 'expect'];
/** A body is passed on without its trailers, and Node refuses to announce any for a body that has a length. */
const TRAILER = 'trailer';
const TEXT = { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' };
const NOT_A_PROXY_REQUEST = 'this is a proxy: ask it for http://NAME.softnet/, or use CONNECT NAME.softnet:PORT';

/** The destination of a plain request, and what is left of its target. */
interface Target extends Destination {
  readonly authority: string;
  readonly path: string;
}

/** A server that does not listen, but is given its connections. */
export function createHttpProxy(dial: Dial, headersTimeout: number): Server {
  // An upload to a device on a slow line takes as long as it takes.
  const server = createServer({ headersTimeout, requestTimeout: 0 }, (incoming, response) => {
    const target = targetOf(incoming);
    if (target) void relay(incoming, response, target, dial);
    else if (incoming.url?.split('?')[0] === '/proxy.pac') sendAutoConfig(incoming, response);
    else response.writeHead(400, TEXT).end(`softnet: ${NOT_A_PROXY_REQUEST}\n`);
  });
  const failed = ({ http, message }: Failure): string => rawAnswer(http, message);
  server.on('connect', ({ url = '' }, local: Socket, early: Buffer) => {
    const to = destinationOf(url);
    local.unshift(early);
    if (to) handOver(local, to, dial, { toClient: 'HTTP/1.1 200 Connection established\r\n\r\n', failed });
    else refuse(local, rawAnswer(400, NOT_A_PROXY_REQUEST));
  });
  server.on('upgrade', (incoming: IncomingMessage, local: Socket, early: Buffer) => {
    const target = targetOf(incoming);
    if (!target) return refuse(local, rawAnswer(400, NOT_A_PROXY_REQUEST));
    const headers = headersOf(incoming, ['host', 'proxy-connection', 'proxy-authorization']);
    const lines = [['Host', target.authority], ...headers].map(([name, value]) => `${name}: ${value}\r\n`);
    const head = `${incoming.method} ${target.path} HTTP/1.1\r\n${lines.join('')}\r\n`;
    local.unshift(early);
    handOver(local, target, dial, { toService: Buffer.from(head, 'latin1'), failed });
  });
  // Starts the clock of `headersTimeout`.
  server.emit('listening');
  // A client that half-closes after its request still wants the answer. Node has no option for this, only the property.
  return Object.assign(server, { httpAllowHalfOpen: true });
}

async function relay(incoming: IncomingMessage, response: ServerResponse, target: Target, dial: Dial): Promise<void> {
  const gone = new AbortController();
  response.once('close', () => response.writableFinished || gone.abort());
  const fail = (status: number, message: string): void => {
    const body = `softnet: ${message}\n`;
    // After a head that it has refused, Node would go on with the length that was in it.
    response.writeHead(status, STATUS_CODES[status], { ...TEXT, 'content-length': Buffer.byteLength(body) }).end(body);
  };
  const tunnel = await dial(target, gone.signal).catch(({ http, message }: Failure) => fail(http, message));
  if (!tunnel) return;
  let begun: IncomingMessage | undefined;
  const giveUp = (error: unknown): void => {
    tunnel.destroy();
    incoming.resume();
    if (!response.headersSent) fail(502, `no answer from ${target.authority}: ${explain(error)}`);
    // Node would end an answer without a length as if it were whole.
    else if (begun && !begun.complete) reset(incoming.socket);
  };
  try {
    const outgoing = request({
      createConnection: () => tunnel,
      method: incoming.method,
      path: target.path,
      headers: [['Host', target.authority], ...endToEndHeaders(incoming, ['host']), ['Connection', 'close']].flat(),
      signal: gone.signal,
      // Small devices often end lines with LF alone. The answer is written anew, and its connection is never reused.
      insecureHTTPParser: true,
    });
    outgoing.on('error', giveUp).on('response', (answer) => {
      const framing = answer.headers['transfer-encoding'] ? ['transfer-encoding', 'content-length'] : [];
      try {
        response.writeHead(answer.statusCode ?? 502, answer.statusMessage, endToEndHeaders(answer, framing).flat());
      } catch (error) {
        return giveUp(error);
      }
      begun = answer;
      // A stream of events may stay silent for long after its head.
      response.flushHeaders();
      pipeline(answer, response, () => {});
    });
    // An answer that switches protocols unasked closes the request with no other word.
    outgoing.on('close', () => response.headersSent || giveUp('the connection closed'));
    incoming.pipe(outgoing);
  } catch (error) {
    giveUp(error);
  }
}

/** A browser that is given this file sends `NAME.softnet` here, and everything else its usual way. */
function sendAutoConfig({ socket }: IncomingMessage, response: ServerResponse): void {
  const proxy = formatAddress({ host: socket.localAddress ?? '', port: socket.localPort ?? 0 });
  response
    .writeHead(200, { 'content-type': 'application/x-ns-proxy-autoconfig' })
    .end(
      `function FindProxyForURL(url, host) { return dnsDomainIs(host, ".softnet") ? "PROXY ${proxy}" : "DIRECT"; }\n`,
    );
}

/** Not by `URL`, which would rewrite the path, and take a hostname of digits for an address. */
function targetOf({ url = '' }: IncomingMessage): Target | undefined {
  const [, authority = '', rest = ''] = /^http:\/\/(?:[^/?]*@)?([^/?]*)(.*)$/i.exec(url) ?? [];
  const to = destinationOf(authority, '80');
  return to && { ...to, authority, path: rest.startsWith('/') ? rest : `/${rest}` };
}

function destinationOf(authority: string, defaultPort?: string): Destination | undefined {
  const [, ipv6, host = ipv6, port = defaultPort] = /^(?:\[([^\]]+)\]|([^:/]+))(?::(\d+))?$/.exec(authority) ?? [];
  return host !== undefined && Number(port) <= MAX_PORT ? { host, port: Number(port) } : undefined;
}

function endToEndHeaders(message: IncomingMessage, alsoWithout: string[]): string[][] {
  const named = (message.headers.connection ?? '').split(',').map((name) => name.trim().toLowerCase());
  // Without these, a body would pass for the next message.
  const removable = named.filter((name) => name !== 'content-length' && name !== 'transfer-encoding');
  return headersOf(message, [...HOP_HEADERS, TRAILER, ...removable, ...alsoWithout]);
}

/** In their own spelling and order, on which small servers may depend. */
function headersOf({ rawHeaders }: IncomingMessage, without: string[]): string[][] {
  return rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && !without.includes(name.toLowerCase()) ? [rawHeaders.slice(index, index + 2)] : [],
  );
}

function rawAnswer(status: number, message: string): string {
  const body = `softnet: ${message}\n`;
  const headers = { ...TEXT, 'content-length': Buffer.byteLength(body), connection: 'close' };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n${body}`;
}
