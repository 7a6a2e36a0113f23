// A dial reports only that it failed. This takes the same steps singly, to name the one that does.
import dns from 'node:dns';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import { promisify } from 'node:util';
import { authorityOf, pinOf } from '../../protocol/broker-address.js';
import { connectTcp } from '../../protocol/tcp-connect.js';
import { messageOf } from '../../protocol/violation.js';
import { type DialSettings, dial } from '../../transport/uplink/dial.js';
import { proxyAddress, proxyFromEnvironment, tunnel } from '../../transport/uplink/http-proxy.js';

/** The steps before a login, in their order. */
export type BrokerStep = 'name' | 'tcp' | 'proxy' | 'tls' | 'pin' | 'websocket';

/** How far the way to a broker is open. */
export interface BrokerTrace {
  /** Both without any password. With a proxy, the steps `name` and `tcp` concern the proxy. */
  readonly broker: string;
  readonly proxy: string | undefined;
  readonly tls: boolean;
  readonly passed: readonly BrokerStep[];
  /** `code` is the system's, or `ETIMEDOUT`. */
  readonly failure?: { readonly step: BrokerStep; readonly reason: string; readonly code: string | undefined };
}

/** Sends nothing secret to the broker, and never rejects. */
export async function traceBroker(settings: DialSettings, timeoutMs: number): Promise<BrokerTrace> {
  const { broker, ca, httpProxy } = settings;
  const passed: BrokerStep[] = [];
  let proxy: URL | undefined;
  const trace = (): BrokerTrace => ({ broker: authorityOf(broker), proxy: proxy?.host, tls: broker.tls, passed });

  const stop = new AbortController();
  const timeout = Object.assign(new Error(`no answer within ${timeoutMs / 1000} s`), { code: 'ETIMEDOUT' });
  const timer = setTimeout(() => stop.abort(timeout), timeoutMs);
  const expired = once(stop.signal, 'abort').then(() => Promise.reject(timeout));
  expired.catch(() => {});
  const sockets: Socket[] = [];
  const opened = async <S extends Socket>(socket: S, event: string): Promise<S> => {
    sockets.unshift(socket.on('error', () => {}));
    await once(socket, event);
    return socket;
  };
  let step: BrokerStep = 'proxy';
  const take = async <T>(name: BrokerStep, action: () => T | Promise<T>): Promise<T> => {
    step = name;
    const result = await Promise.race([expired, action()]);
    passed.push(name);
    return result;
  };

  try {
    if (httpProxy !== false) proxy = httpProxy ? new URL(httpProxy) : proxyFromEnvironment(broker);
    const via = proxy;
    const hop = via ? proxyAddress(via) : broker;
    if (!isIP(hop.host)) await take('name', () => promisify(dns.lookup)(hop.host, {}));
    let socket = await take('tcp', () => connectTcp(hop, stop.signal));
    sockets.unshift(socket.on('error', () => {}));
    if (via) {
      socket.destroy();
      socket = await take('proxy', () => tunnel(via, broker, ca, stop.signal));
      sockets.unshift(socket.on('error', () => {}));
    }
    if (broker.tls) {
      const { host } = broker;
      const pinned = broker.pins.length > 0;
      const options = { socket, host, servername: isIP(host) ? '' : host, ca, rejectUnauthorized: !pinned };
      // As in `dial`, since a broker may choose its certificate by this.
      const ALPNProtocols = pinned ? undefined : ['http/1.1'];
      const secured = await take('tls', () => opened(connectTls({ ...options, ALPNProtocols }), 'secureConnect'));
      if (pinned) await take('pin', () => checkPin(secured, broker.pins));
    }
    await take('websocket', () =>
      dial(settings, stop.signal, ({ webSocket }) => webSocket.terminate()).catch((error: Error) =>
        Promise.reject(error.cause ?? error),
      ),
    );
    return trace();
  } catch (error) {
    return { ...trace(), failure: { step, ...describe(error) } };
  } finally {
    clearTimeout(timer);
    stop.abort();
    for (const socket of sockets) socket.destroy();
  }
}

function checkPin(socket: TLSSocket, pins: readonly string[]): void {
  const certificate = socket.getPeerX509Certificate();
  if (!certificate || !pins.includes(pinOf(certificate.publicKey))) {
    throw new Error("the key that answered does not match the URI's pin");
  }
}

function describe(error: unknown): { reason: string; code: string | undefined } {
  // OpenSSL's `reason` is its message without the source file and line.
  const { code, reason } = error as { code?: string; reason?: string };
  return { reason: reason ?? messageOf(error).trim(), code };
}
