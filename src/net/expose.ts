import type { Socket } from 'node:net';
import type { DatagramSocket, Listener, RequestContext, ServiceEndpoint, TunnelSocket } from '../index.js';
import { checkOptions, checkService } from './checks.js';
import type { ServeOptions } from './serve.js';
import { parseTarget } from './tunnel/address.js';
import { TargetName } from './tunnel/resolve.js';
import { reset, splice } from './tunnel/splice.js';
import { TcpTarget } from './tunnel/tcp-target.js';
import { UdpTarget } from './tunnel/udp-target.js';

/** The options of `expose`. */
export interface ExposeOptions extends ServeOptions {
  readonly protocol: 'tcp' | 'udp';
  /** The virtual port. */
  readonly port: number;
  /** `host:port`, with brackets around an IPv6 address; or, for TCP, `unix:/path`. */
  readonly target: string;
  /** Closes the listener, and unlike its `close`, also aborts the connections that are open. */
  readonly signal?: AbortSignal;
  /** Told of each connection that is accepted, which by TCP is once the target has answered. Watch the tunnel, but leave its data alone. */
  readonly onConnection?: (context: RequestContext, tunnel: TunnelSocket | DatagramSocket) => void;
  /** Told why a connection could not reach the target. */
  readonly onError?: (error: NodeJS.ErrnoException, context: RequestContext) => void;
}

const OPTIONS = ['protocol', 'port', 'target', 'access', 'name', 'signal', 'onConnection', 'onError'] as const;

/** Joins a virtual port to a real one on or near this machine, as `softnet expose` does. */
export function expose(service: ServiceEndpoint, options: ExposeOptions): Listener {
  checkService(service);
  checkOptions(options, 'expose', OPTIONS);
  const { protocol, port, access, name, signal, onConnection, onError } = options;
  const target = parseTarget(options.target);
  const aborts = new Set<() => void>();
  let listener: Listener;

  function track(socket: Socket | TunnelSocket | DatagramSocket, abort: () => void): void {
    if (signal?.aborted) abort();
    else if (signal && !socket.closed) {
      aborts.add(abort);
      (socket as NodeJS.EventEmitter).once('close', () => aborts.delete(abort));
    }
  }

  if (protocol === 'tcp') {
    const targets = new TcpTarget(target, (error, context) => onError?.(error, context));
    listener = service.tcpListenAfter(targets.dial.bind(targets), port, { access, name }, (context, tunnel) => {
      const local = targets.take(context);
      splice(local, tunnel);
      track(tunnel, () => reset(tunnel));
      track(local, () => reset(local));
      onConnection?.(context, tunnel);
    });
  } else {
    if ('path' in target) throw new TypeError("a Unix socket can be the target of protocol 'tcp' only");
    const host = new TargetName(target.host);
    listener = service.udpListen(port, { access, name }, (context, tunnel) => {
      onConnection?.(context, tunnel);
      track(tunnel, () => tunnel.close());
      new UdpTarget(tunnel, host, target.port, (error) => onError?.(error, context));
    });
  }

  const stop = (): void => {
    listener.close();
    for (const abort of aborts) abort();
  };
  if (signal?.aborted) stop();
  else signal?.addEventListener('abort', stop, { once: true });
  return listener;
}
