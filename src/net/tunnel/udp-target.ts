import type { DatagramSocket } from '../../index.js';
import { AnswerPort } from './answer-port.js';
import { type Evictable, forget, madeRoomAfter, touch } from './flow-budget.js';
import type { TargetName } from './resolve.js';
import { SourcePort } from './source-port.js';
import { HeldDatagrams } from './udp.js';

/** A datagram that has drawn no refusal for this long counts as delivered. */
const REFUSAL_WAIT_MS = 1000;
/** How often a busy flow checks that the target's name still has its address: while it gets answers, and while not. */
const RECHECK_MS = { answered: 10_000, unanswered: 500 };

/**
 * Joins one flow to a UDP target, from a port of its own. Only a refusal shows that nothing listens on an address, so
 * the latest datagrams are kept for a moment, to be sent again to the target's next address.
 */
export class UdpTarget implements Evictable {
  readonly #tunnel: DatagramSocket;
  readonly #name: TargetName;
  readonly #port: number;
  readonly #onError: (error: Error) => void;
  readonly #answerPort: AnswerPort;
  readonly #unconfirmed = new HeldDatagrams();
  #unconfirmedSince = 0;
  #hosts: string[] = [];
  #checkedAt = 0;
  #answered = true;
  #refusals = 0;
  #source: SourcePort | undefined;
  #closed = false;

  constructor(tunnel: DatagramSocket, name: TargetName, port: number, onError: (error: Error) => void) {
    this.#tunnel = tunnel;
    this.#name = name;
    this.#port = port;
    this.#onError = onError;
    this.#answerPort = new AnswerPort(port, (datagram) => this.#send(datagram));
    tunnel.on('message', (datagram) => this.#send(datagram));
    tunnel.on('close', () => this.#finish());
    this.#checkName();
  }

  evict(): void {
    this.#closed = true;
    this.#release();
    this.#tunnel.close();
  }

  #checkName(): void {
    this.#checkedAt = performance.now();
    this.#name.resolve().then(
      (hosts) => {
        if (this.#closed) return;
        this.#hosts = hosts;
        if (this.#source && hosts.includes(this.#source.host)) return;
        this.#refusals = 0;
        this.#open(0);
      },
      // A name server that is away is no reason to leave an address that works.
      (error: Error) => this.#source || this.#closed || this.#fail(error),
    );
  }

  #open(index: number): void {
    this.#release();
    const host = this.#hosts[index % this.#hosts.length] as string;
    try {
      const source: SourcePort = new SourcePort(
        { host, port: this.#port },
        {
          message: (datagram, port) => this.#receive(datagram, port),
          error: (error) => source === this.#source && this.#refused(source, error),
        },
      );
      this.#source = source;
    } catch (error) {
      if (madeRoomAfter(error)) this.#open(index);
      else if (++this.#refusals < this.#hosts.length) this.#open(index + 1);
      else this.#fail(error as Error);
      return;
    }
    touch(this);
    this.#unconfirmedSince = performance.now();
    for (const datagram of this.#unconfirmed.take()) this.#send(datagram);
  }

  #send(datagram: Buffer): void {
    const source = this.#source;
    if (!source) {
      this.#unconfirmed.add(datagram);
      return;
    }
    const now = performance.now();
    if (now - this.#checkedAt > RECHECK_MS[this.#answered ? 'answered' : 'unanswered']) this.#checkName();
    this.#answered = false;
    if (now - this.#unconfirmedSince > REFUSAL_WAIT_MS) this.#confirm();
    if (this.#hosts.length > 1) this.#unconfirmed.add(datagram);
    touch(this);
    source.send(datagram, this.#answerPort.portFor(datagram));
  }

  #receive(datagram: Buffer, port: number): void {
    if (!this.#answerPort.accepts(port)) return;
    this.#answered = true;
    this.#confirm();
    touch(this);
    this.#tunnel.send(datagram);
  }

  #confirm(): void {
    this.#unconfirmed.take();
    this.#unconfirmedSince = performance.now();
    this.#refusals = 0;
  }

  #refused(source: SourcePort, error: NodeJS.ErrnoException): void {
    if (error.code === 'EMSGSIZE') {
      this.#onError(error);
    } else if (++this.#refusals < this.#hosts.length) {
      this.#open(this.#hosts.indexOf(source.host) + 1);
    } else {
      // The flow stays, as a UDP socket would: the target may be restarting.
      this.#confirm();
      this.#onError(error);
    }
  }

  #fail(error: Error): void {
    this.evict();
    this.#onError(error);
  }

  /** A client may send and close at once, so what is still on its way gets time to arrive. */
  #finish(): void {
    if (!this.#closed) setTimeout(() => this.evict(), this.#unconfirmed.count > 0 ? REFUSAL_WAIT_MS : 0).unref();
  }

  #release(): void {
    forget(this);
    this.#answerPort.reset();
    this.#source?.close();
    this.#source = undefined;
  }
}
