import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { DatagramSocket } from '../../index.js';
import type { Address } from './address.js';
import { resolveTarget } from './resolve.js';
import { enlargeBuffers, HeldDatagrams, isCongested } from './udp.js';

/** A datagram that has drawn no refusal for this long counts as delivered. */
const REFUSAL_WAIT_MS = 1000;

/**
 * Joins one flow to a UDP target, from a port of its own. Only a refusal shows that nothing listens on an address, so
 * the latest datagrams are kept for a moment, to be sent again to the target's next address.
 */
export class UdpTarget {
  readonly #tunnel: DatagramSocket;
  readonly #port: number;
  readonly #onError: (error: unknown) => void;
  readonly #unconfirmed = new HeldDatagrams();
  #unconfirmedSince = 0;
  #hosts: string[] = [];
  #hostIndex = 0;
  #refusals = 0;
  #socket: Socket | undefined;
  #state: 'opening' | 'open' | 'closed' = 'opening';

  constructor(tunnel: DatagramSocket, target: Address, onError: (error: unknown) => void) {
    this.#tunnel = tunnel;
    this.#port = target.port;
    this.#onError = onError;
    tunnel.on('message', (datagram) => this.#send(datagram));
    tunnel.on('close', () => this.#finish());
    resolveTarget(target.host).then(
      (hosts) => {
        this.#hosts = hosts;
        if (this.#state !== 'closed') this.#open();
      },
      (error: unknown) => this.#fail(error),
    );
  }

  #open(): void {
    const host = this.#hosts[this.#hostIndex] as string;
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    this.#socket = socket.unref();
    socket.on('error', (error) => this.#onSocketError(socket, error));
    socket.on('message', (datagram) => {
      this.#confirm();
      this.#tunnel.send(datagram);
    });
    socket.on('connect', () => {
      enlargeBuffers(socket);
      this.#state = 'open';
      this.#unconfirmedSince = performance.now();
      for (const datagram of this.#unconfirmed.take()) this.#send(datagram);
    });
    socket.connect(this.#port, host);
  }

  #send(datagram: Buffer): void {
    const socket = this.#socket;
    if (this.#state !== 'open' || !socket) {
      this.#unconfirmed.add(datagram);
      return;
    }
    if (this.#hosts.length > 1) {
      if (performance.now() - this.#unconfirmedSince > REFUSAL_WAIT_MS) this.#confirm();
      this.#unconfirmed.add(datagram);
    }
    if (isCongested(socket)) return;
    socket.send(datagram, (error) => error && this.#onSocketError(socket, error));
  }

  #confirm(): void {
    this.#unconfirmed.take();
    this.#unconfirmedSince = performance.now();
    this.#refusals = 0;
  }

  #onSocketError(socket: Socket, error: Error): void {
    if (socket !== this.#socket) return;
    if ((error as NodeJS.ErrnoException).code === 'EMSGSIZE') {
      this.#onError(error);
    } else if (++this.#refusals < this.#hosts.length) {
      this.#release('opening');
      this.#hostIndex = (this.#hostIndex + 1) % this.#hosts.length;
      this.#open();
    } else if (this.#state === 'open') {
      // The flow stays, as a UDP socket would: the target may be restarting.
      this.#confirm();
      this.#onError(error);
    } else {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#onError(error);
    this.#release('closed');
    this.#tunnel.close();
  }

  /** A client may send and close at once, so what is still on its way gets time to arrive. */
  #finish(): void {
    setTimeout(() => this.#release('closed'), this.#unconfirmed.count > 0 ? REFUSAL_WAIT_MS : 0).unref();
  }

  #release(state: 'opening' | 'closed'): void {
    this.#socket?.removeAllListeners('connect').close();
    this.#socket = undefined;
    this.#state = state;
  }
}
