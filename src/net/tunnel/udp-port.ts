import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { DatagramSocket } from '../../index.js';
import type { Address } from './address.js';
import type { LocalPort, OpenTunnel } from './local-port.js';
import { enlargeBuffers, HeldDatagrams, isCongested } from './udp.js';

/** Bounds on the flows of one port. */
export interface FlowLimits {
  /** A new source beyond this many displaces the flow that has been quiet longest. */
  readonly maxFlows: number;
  readonly idleMs: number;
}

/** Two minutes is the least that RFC 4787 allows a NAT, so UDP programs are built to cope with it. */
const DEFAULT_LIMITS: FlowLimits = { maxFlows: 1024, idleMs: 120_000 };

/** For all flows that are still connecting. */
const MAX_HELD_BYTES = 32 * 1024 * 1024;

interface Flow {
  readonly key: string;
  readonly held: HeldDatagrams;
  readonly opening: AbortController;
  readonly idleTimer: NodeJS.Timeout;
  tunnel?: DatagramSocket;
}

/** Binds `address`, and gives each local source a flow of its own, so that replies find their way back. */
export async function listenUdp(
  address: Address,
  open: OpenTunnel<DatagramSocket>,
  onError: (error: Error) => void,
  limits: FlowLimits = DEFAULT_LIMITS,
): Promise<LocalPort> {
  const socket = createSocket(isIPv6(address.host) ? 'udp6' : 'udp4');
  try {
    await once(socket.bind(address.port, address.host), 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  enlargeBuffers(socket);
  socket.on('error', onError);
  return new UdpPort(socket, open, limits);
}

class UdpPort implements LocalPort {
  readonly address: Address;
  readonly #socket: Socket;
  readonly #open: OpenTunnel<DatagramSocket>;
  readonly #limits: FlowLimits;
  /** In order of last use. */
  readonly #flows = new Map<string, Flow>();
  #heldBytes = 0;

  constructor(socket: Socket, open: OpenTunnel<DatagramSocket>, limits: FlowLimits) {
    const { address: host, port } = socket.address();
    this.address = { host, port };
    this.#socket = socket;
    this.#open = open;
    this.#limits = limits;
    socket.on('message', (datagram, source) => this.#forward(datagram, source));
  }

  close(): Promise<void> {
    for (const flow of this.#flows.values()) this.#free(flow);
    return new Promise((resolve) => this.#socket.close(resolve));
  }

  #forward(datagram: Buffer, source: RemoteInfo): void {
    // Port 0 is legal on the wire, but nothing can be sent to it.
    if (source.port === 0) return;
    const key = `${source.port} ${source.address}`;
    const flow = this.#flows.get(key) ?? this.#start(key, { host: source.address, port: source.port });
    this.#touch(flow);
    if (flow.tunnel) {
      flow.tunnel.send(datagram);
    } else if (this.#heldBytes + datagram.length <= MAX_HELD_BYTES) {
      this.#heldBytes -= flow.held.bytes;
      flow.held.add(datagram);
      this.#heldBytes += flow.held.bytes;
    }
  }

  #start(key: string, source: Address): Flow {
    const [quietest] = this.#flows.values();
    if (quietest && this.#flows.size >= this.#limits.maxFlows) this.#free(quietest);
    const flow: Flow = {
      key,
      held: new HeldDatagrams(),
      opening: new AbortController(),
      idleTimer: setTimeout(() => this.#free(flow), this.#limits.idleMs),
    };
    this.#open(source, flow.opening.signal).then(
      (tunnel) => this.#attach(flow, tunnel, source),
      () => this.#free(flow),
    );
    return flow;
  }

  #attach(flow: Flow, tunnel: DatagramSocket, source: Address): void {
    if (!this.#isLive(flow)) {
      tunnel.close();
      return;
    }
    flow.tunnel = tunnel;
    tunnel.on('close', () => this.#free(flow));
    tunnel.on('message', (datagram) => {
      if (!this.#isLive(flow)) return;
      this.#touch(flow);
      if (!isCongested(this.#socket)) this.#socket.send(datagram, source.port, source.host);
    });
    for (const datagram of this.#takeHeld(flow)) tunnel.send(datagram);
  }

  #isLive(flow: Flow): boolean {
    return this.#flows.get(flow.key) === flow;
  }

  #touch(flow: Flow): void {
    flow.idleTimer.refresh();
    this.#flows.delete(flow.key);
    this.#flows.set(flow.key, flow);
  }

  #takeHeld(flow: Flow): Buffer[] {
    this.#heldBytes -= flow.held.bytes;
    return flow.held.take();
  }

  #free(flow: Flow): void {
    if (!this.#isLive(flow)) return;
    this.#flows.delete(flow.key);
    clearTimeout(flow.idleTimer);
    this.#takeHeld(flow);
    if (flow.tunnel) flow.tunnel.close();
    else flow.opening.abort();
  }
}
