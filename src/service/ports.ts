import { type Access, toAccessRule } from '../protocol/access.js';
import { checkFunction, checkInteger, checkName, checkOptions, checkVirtualPort } from '../protocol/checks.js';
import type { ConnectionMode } from '../protocol/enums.js';
import { runHandler } from '../transport/application.js';
import type { Channel } from '../transport/link/channel.js';
import type { Flow } from '../transport/link/flow.js';
import type { Stream } from '../transport/link/stream.js';
import type { SocketAddress } from '../transport/paths/path.js';
import { DatagramSocket } from '../transport/sockets/datagram-socket.js';
import { checkTcpOptions, type TCPOptions } from '../transport/sockets/tcp-options.js';
import { TunnelSocket } from '../transport/sockets/tunnel-socket.js';
import type { BeforeAccept } from './before-accept.js';
import { type Acceptor, type Listener, Port, type PortSettings } from './port.js';
import { PortList } from './port-list.js';
import type { RequestContext } from './request-context.js';

const DEFAULT_BACKLOG = 128;

/** The options of `udpListen`. */
export interface UDPListenOptions {
  /** How many connections may wait for an accept; 128 by default. */
  readonly backlog?: number;
  /** By default, every client that the site admits. */
  readonly access?: Access;
  /** What the port is for, such as "ssh". It is shown to the clients that may open it. */
  readonly name?: string;
}

/** The options of `tcpListen`. */
export interface TCPListenOptions extends UDPListenOptions {
  readonly tcpOptions?: TCPOptions;
}

/** Takes one TCP connection. If it throws, the connection is reset and the error is emitted as `handlerError`. */
export type TCPAcceptHandler = (context: RequestContext, socket: TunnelSocket, mode: ConnectionMode) => unknown;

/** Takes one UDP connection. If it throws, the connection is reset and the error is emitted as `handlerError`. */
export type UDPAcceptHandler = (
  context: RequestContext,
  datagramSocket: DatagramSocket,
  remoteSocketAddress: SocketAddress,
  mode: ConnectionMode,
) => unknown;

/** A service's virtual ports. TCP and UDP are separate spaces. */
export class Ports {
  readonly tcp = new Map<number, Port<Stream, PortSettings & { tcpOptions: TCPOptions }>>();
  readonly udp = new Map<number, Port<Flow>>();
  readonly list = new PortList(this.tcp, this.udp);
  readonly #roles: readonly string[];
  readonly #report: (error: unknown) => void;

  constructor(declaredRoles: readonly string[], report: (error: unknown) => void) {
    this.#roles = declaredRoles;
    this.#report = report;
  }

  tcpListen(
    virtualPort: number,
    options: TCPListenOptions,
    handler: TCPAcceptHandler | undefined,
    hook?: BeforeAccept,
  ): Listener {
    checkOptions(options, 'the options of tcpListen', ['backlog', 'access', 'name', 'tcpOptions']);
    const beforeAccept = hook && this.#guarded(hook);
    const settings = { ...this.#settings(options), tcpOptions: checkTcpOptions(options.tcpOptions), beforeAccept };
    const acceptAll = handler === undefined ? undefined : this.#tcpAcceptor(handler, settings.tcpOptions);
    this.list.changed();
    return listen(this.tcp, 'TCP', virtualPort, new Port(settings, acceptAll));
  }

  udpListen(virtualPort: number, options: UDPListenOptions, handler: UDPAcceptHandler | undefined): Listener {
    checkOptions(options, 'the options of udpListen', ['backlog', 'access', 'name']);
    const acceptAll = handler === undefined ? undefined : this.#udpAcceptor(handler);
    this.list.changed();
    return listen(this.udp, 'UDP', virtualPort, new Port(this.#settings(options), acceptAll));
  }

  tcpAccept(virtualPort: number, handler: TCPAcceptHandler): void {
    const port = listened(this.tcp, 'TCP', virtualPort);
    port.accept(this.#tcpAcceptor(handler, port.settings.tcpOptions));
  }

  udpAccept(virtualPort: number, handler: UDPAcceptHandler): void {
    listened(this.udp, 'UDP', virtualPort).accept(this.#udpAcceptor(handler));
  }

  #settings({ backlog = DEFAULT_BACKLOG, access, name }: UDPListenOptions): PortSettings {
    return {
      backlog: checkInteger(backlog, 'backlog', 0, 2 ** 31 - 1),
      rule: toAccessRule(access, this.#roles),
      name: name === undefined ? undefined : checkName(name, 'name'),
    };
  }

  #tcpAcceptor(handler: TCPAcceptHandler, options: TCPOptions): Acceptor<Stream> {
    checkFunction(handler, 'the accept handler');
    return ({ context, channel }) => {
      const socket = new TunnelSocket(channel, options);
      this.#run(() => socket.servedBy(handler(context, socket, socket.mode)), channel);
    };
  }

  #udpAcceptor(handler: UDPAcceptHandler): Acceptor<Flow> {
    checkFunction(handler, 'the accept handler');
    return ({ context, channel }) => {
      const socket = new DatagramSocket(channel);
      this.#run(() => handler(context, socket, socket.remoteSocketAddress, socket.mode), channel);
    };
  }

  #guarded(hook: BeforeAccept): BeforeAccept {
    return (context) =>
      hook(context).catch((error: unknown) => {
        this.#report(error);
        return 'Unreachable';
      });
  }

  #run(handler: () => unknown, channel: Channel): void {
    runHandler(handler, (error) => {
      channel.abort('aborted');
      this.#report(error);
    });
  }
}

function listen<P extends Listener>(ports: Map<number, P>, space: string, virtualPort: number, port: P): Listener {
  if (ports.has(checkVirtualPort(virtualPort))) throw new RangeError(`${space} port ${virtualPort} is already in use`);
  ports.set(virtualPort, port);
  return {
    close(): void {
      if (ports.get(virtualPort) === port) ports.delete(virtualPort);
      port.close();
    },
  };
}

function listened<P>(ports: Map<number, P>, space: string, virtualPort: number): P {
  const port = ports.get(checkVirtualPort(virtualPort));
  if (!port) throw new RangeError(`the service is not listening on ${space} port ${virtualPort}`);
  return port;
}
