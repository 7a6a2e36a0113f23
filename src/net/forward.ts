import { type AddressInfo, isIPv6 } from 'node:net';
import type { ClientEndpoint, DatagramSocket, TunnelSocket } from '../index.js';
import { checkClient, checkHostGiven, checkOptions } from './checks.js';
import { type Destination, dialTcp, dialUdp } from './dial.js';
import { type Address, parseListen } from './tunnel/address.js';
import type { OpenTunnel } from './tunnel/local-port.js';
import { listenTcp } from './tunnel/tcp-port.js';
import { listenUdp } from './tunnel/udp-port.js';

/** The options of `forward`. */
export interface ForwardOptions extends Destination {
  readonly protocol: 'tcp' | 'udp';
  /** The local `host:port`. The default, `127.0.0.1:0`, takes any free port on loopback. */
  readonly listen?: string;
  /** Told of each connection once it is open. Watch the tunnel, but leave its data alone. */
  readonly onConnection?: (source: AddressInfo, tunnel: TunnelSocket | DatagramSocket) => void;
  /** Told why a connection could not be opened. */
  readonly onError?: (error: NodeJS.ErrnoException) => void;
}

/** A local port that leads to a virtual one. */
export interface Forwarding {
  /** Where it is bound. */
  address(): AddressInfo;
  /** Frees the port, and aborts the connections that are open. Repeatable. */
  close(): Promise<void>;
}

/** Makes a service's virtual port appear as a local one, as `softnet forward` does. Rejects if it cannot listen. */
export function forward(client: ClientEndpoint, options: ForwardOptions): Promise<Forwarding> {
  checkClient(client);
  checkOptions(options, 'forward', ['protocol', 'host', 'port', 'listen', 'onConnection', 'onError']);
  const { protocol, host, port, listen = '127.0.0.1:0', onConnection, onError } = options;
  checkHostGiven(client, host);
  const address = parseListen(listen);
  const report = (error: Error): void => onError?.(error);

  function reported<Tunnel extends TunnelSocket | DatagramSocket>(
    dial: (client: ClientEndpoint, to: Destination, signal: AbortSignal) => Promise<Tunnel>,
  ): OpenTunnel<Tunnel> {
    return (source, signal) => {
      const opening = dial(client, { host, port }, signal);
      // Apart from the result, so that what a callback throws is not taken for a failure to connect.
      opening.then(
        (tunnel) => onConnection?.(infoOf(source), tunnel),
        (error: Error) => signal.aborted || report(error),
      );
      return opening;
    };
  }

  const listening =
    protocol === 'tcp' ? listenTcp(address, reported(dialTcp), report) : listenUdp(address, reported(dialUdp), report);
  return listening.then((local) => {
    let closing: Promise<void> | undefined;
    return { address: () => infoOf(local.address), close: () => (closing ??= local.close()) };
  });
}

function infoOf({ host, port }: Address): AddressInfo {
  return { address: host, family: isIPv6(host) ? 'IPv6' : 'IPv4', port };
}
