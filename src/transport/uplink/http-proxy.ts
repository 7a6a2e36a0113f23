import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage, STATUS_CODES } from 'node:http';
import { BlockList, isIP, type Socket } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { connect as connectTls, type SecureContextOptions } from 'node:tls';
import { authorityOf, type BrokerAddress } from '../../protocol/broker-address.js';
import { connectTcp } from '../../protocol/tcp-connect.js';

type Target = Pick<BrokerAddress, 'host' | 'port' | 'tls'>;

/** Whether `text` can name an HTTP proxy. */
export function isHttpUrl(text: string): boolean {
  return /^https?:\/\//i.test(text) && URL.canParse(text);
}

/** The proxy that the environment names for a broker. Its error never quotes the URL, which may hold a password. */
export function proxyFromEnvironment(broker: Target, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const read = (name: string): string => (env[name.toLowerCase()] || env[name] || '').trim();
  // A WebSocket needs CONNECT even without TLS, and the proxy for HTTPS is the one that allows it (RFC 6455, 4.1).
  const name = ['HTTPS_PROXY', ...(broker.tls ? [] : ['HTTP_PROXY']), 'ALL_PROXY'].find(read);
  const exceptions = read('NO_PROXY').match(/[^\s,]+/g) ?? [];
  if (!name || exceptions.some((entry) => exempts(entry.toLowerCase(), broker))) return undefined;
  const url = read(name).includes('://') ? read(name) : `http://${read(name)}`;
  if (isHttpUrl(url)) return new URL(url);
  throw new Error(`${name} is not an http:// or https:// URL; correct it, or add the broker to NO_PROXY`);
}

/** Whether an entry of NO_PROXY covers the broker. */
function exempts(entry: string, { host, port }: Target): boolean {
  if (entry === '*') return true;
  const [, name = entry, onlyPort] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (onlyPort && Number(onlyPort) !== port) return false;
  if (!isIP(host)) return `.${host.toLowerCase()}`.endsWith(`.${name.replace(/^\*?\./, '')}`);
  const [family, bits] = isIP(host) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  const [, network = name, prefix = bits] = /^(.+)\/(\d+)$/.exec(name) ?? [];
  if (isIP(network) !== isIP(host) || Number(prefix) > bits) return false;
  const range = new BlockList();
  range.addSubnet(network, Number(prefix), family);
  return range.check(host, family);
}

/**
 * Asks a proxy for a TCP connection to the broker. Node's own HTTP client does the talking, as it bounds the answer;
 * `https-proxy-agent` does not, and checks the certificate of a broker with an IP address against the wrong name.
 */
export async function tunnel(
  proxy: URL,
  broker: Target,
  ca: SecureContextOptions['ca'],
  signal: AbortSignal,
): Promise<Socket> {
  const carrier = await reach(proxy, ca, signal);
  const authority = authorityOf(broker);
  const hasLogin = Boolean(proxy.username || proxy.password);
  const login = Buffer.from(percentDecode(`${proxy.username}:${proxy.password}`)).toString('base64');
  return new Promise((resolve, reject) => {
    const request = httpRequest({
      createConnection: () => carrier,
      method: 'CONNECT',
      path: authority,
      headers: {
        host: authority,
        connection: 'keep-alive',
        ...(hasLogin && { 'proxy-authorization': `Basic ${login}` }),
      },
      signal,
    });
    request.on('error', (error) => reject(signal.aborted ? signal.reason : error));
    request.on('connect', ({ statusCode = 0 }: IncomingMessage, socket: Socket) => {
      if (statusCode >= 200 && statusCode < 300) return resolve(socket);
      socket.destroy();
      const remedy = hasLogin ? '; check the user and password' : '; put a user and password';
      const hint = statusCode === 407 ? `${remedy} in the proxy URL` : '';
      reject(new Error(`the proxy answered ${describeStatus(statusCode)}${hint}`));
    });
    request.end();
  });
}

/** Where a proxy listens. */
export function proxyAddress({ hostname, port, protocol }: URL): { host: string; port: number } {
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/**
 * An `https://` proxy may be certified by an authority that Node trusts, or by `ca`. Node 20 cannot list the former
 * (NODE_EXTRA_CA_CERTS, the system's store) nor add to them, so each gets a connection of its own.
 */
async function reach(proxy: URL, ca: SecureContextOptions['ca'], signal: AbortSignal): Promise<Socket> {
  const { host, port } = proxyAddress(proxy);
  if (proxy.protocol !== 'https:') return connectTcp({ host, port }, signal);
  const secure = async (trusted: typeof ca, next: typeof ca): Promise<Socket> => {
    const carrier = await connectTcp({ host, port }, signal);
    const socket = connectTls({ socket: carrier, host, servername: isIP(host) ? '' : host, ca: trusted });
    try {
      await once(socket, 'secureConnect', { signal });
      return socket;
    } catch (error) {
      socket.destroy();
      signal.throwIfAborted();
      if (next && socket.authorizationError) return secure(next, undefined);
      throw error;
    }
  };
  return secure(undefined, ca);
}

/** A status with its standard name, since the server's own words may be anything. */
export function describeStatus(status: number): string {
  return `HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trim();
}
