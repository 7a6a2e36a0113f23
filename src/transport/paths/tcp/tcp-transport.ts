import { randomBytes, timingSafeEqual } from 'node:crypto';
import { type AddressInfo, connect, isIP, type Socket } from 'node:net';
import type { PathStep } from '../../../protocol/link-messages.js';
import { messageOf } from '../../../protocol/violation.js';
import { bindAddressOf, candidateAddress, localAddresses } from '../addresses.js';
import type { Attempt, AttemptHost, DirectSettings, DirectTransport, Path } from '../path.js';
import { type Guest, TcpListener } from './tcp-listener.js';
import { readAfterToken, TOKEN_SIZE } from './tcp-path.js';

/** Addresses in one offer. */
const MAX_ADDRESSES = 16;

/** Connections that a client tries at once, and how long each gets: two rounds fit in one attempt. */
const MAX_DIALS = 8;
const DIAL_MS = 4000;

/** Every dialled connection reads into this, since a chunk is used up at once. Most records arrive in it whole. */
let readBuffer: Buffer | undefined;
const READ_SIZE = 512 * 1024;

type TcpOffer = Extract<PathStep, { type: 'tcpOffer' }>['value'];

/** Direct paths over plain TCP, for services that their clients can reach. */
export function createTcpTransport(settings: DirectSettings): DirectTransport {
  const listener = new TcpListener(settings);
  return {
    kind: 'tcp',
    begin: (host) =>
      host.role === 'client' ? new ClientAttempt(settings, host) : new ServiceAttempt(settings, host, listener),
  };
}

/** Those of `addresses` that a path may lead to and that suit a socket bound to `bound`; each once. */
function usable(addresses: readonly string[], bound: string | undefined, loopbackOnly: boolean): string[] {
  const allowed = new Set(addresses.flatMap((address) => candidateAddress(address, loopbackOnly) ?? []));
  return [...allowed].filter((address) => !bound || isIP(address) === isIP(bound)).slice(0, MAX_ADDRESSES);
}

/** Listens, and tells the client where. */
class ServiceAttempt implements Attempt {
  readonly #settings: DirectSettings;
  readonly #host: AttemptHost;
  readonly #listener: TcpListener;
  readonly #guest: Guest;
  #state: 'new' | 'listening' | 'closed' = 'new';

  constructor(settings: DirectSettings, host: AttemptHost, listener: TcpListener) {
    this.#settings = settings;
    this.#host = host;
    this.#listener = listener;
    this.#guest = {
      knock: randomBytes(TOKEN_SIZE),
      reply: randomBytes(TOKEN_SIZE),
      arrived: (path) => host.established(path),
    };
  }

  receive(step: PathStep): void {
    if (step.type !== 'tcpRequest' || this.#state !== 'new') return;
    this.#state = 'listening';
    this.#listener.expect(this.#guest).then(
      (bound) => this.#offer(bound),
      (error: unknown) => this.#fail(`cannot listen: ${messageOf(error)}`),
    );
  }

  close(): void {
    if (this.#state === 'listening') this.#listener.forget(this.#guest);
    this.#state = 'closed';
  }

  #offer({ address, port }: AddressInfo): void {
    if (this.#state === 'closed') return;
    const { loopbackOnly } = this.#settings;
    const own = address === '::' || address === '0.0.0.0' ? localAddresses() : [address];
    const observed = loopbackOnly ? undefined : this.#settings.observedAddress();
    const addresses = usable(observed ? [observed, ...own] : own, address === '::' ? undefined : address, loopbackOnly);
    const { knock, reply } = this.#guest;
    if (addresses.length === 0) this.#fail('the service has no address to offer');
    else this.#host.signal({ type: 'tcpOffer', value: { addresses, port, knock, reply } });
  }

  #fail(reason: string): void {
    if (this.#state === 'closed') return;
    this.close();
    this.#host.failed(reason);
  }
}

/** Asks for an offer, dials its addresses, and keeps the first connection that gives the right reply. */
class ClientAttempt implements Attempt {
  readonly #settings: DirectSettings;
  readonly #host: AttemptHost;
  readonly #dials = new Map<Socket, NodeJS.Timeout>();
  readonly #failures: string[] = [];
  #untried: string[] = [];
  #state: 'asking' | 'dialling' | 'closed' = 'asking';

  constructor(settings: DirectSettings, host: AttemptHost) {
    this.#settings = settings;
    this.#host = host;
    process.nextTick(() => {
      if (this.#state === 'asking') host.signal({ type: 'tcpRequest', value: null });
    });
  }

  receive(step: PathStep): void {
    if (step.type !== 'tcpOffer' || this.#state !== 'asking') return;
    this.#state = 'dialling';
    this.#untried = usable(step.value.addresses, bindAddressOf(this.#settings), this.#settings.loopbackOnly);
    this.#dialMore(step.value);
  }

  close(): void {
    this.#state = 'closed';
    for (const socket of this.#dials.keys()) {
      this.#unlist(socket);
      socket.destroy();
    }
  }

  #dialMore(offer: TcpOffer): void {
    for (const address of this.#untried.splice(0, MAX_DIALS - this.#dials.size)) this.#dial(address, offer);
    if (this.#dials.size > 0) return;
    this.close();
    this.#host.failed(this.#failures.join(', ') || 'the service offered no usable address');
  }

  #dial(address: string, offer: TcpOffer): void {
    let failure = 'no right reply';
    readBuffer ??= Buffer.allocUnsafeSlow(READ_SIZE);
    const buffer = readBuffer;
    const socket = connect({
      host: address,
      port: offer.port,
      localAddress: bindAddressOf(this.#settings),
      noDelay: true,
      onread: {
        buffer,
        callback: (size: number): boolean => {
          read(buffer.subarray(0, size));
          return true;
        },
      },
    });
    const read = readAfterToken(socket, (reply) =>
      timingSafeEqual(reply, offer.reply) ? (path) => this.#keep(socket, path) : undefined,
    );
    const deadline = setTimeout(() => socket.destroy(new Error('timed out')), DIAL_MS);
    this.#dials.set(socket, deadline);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      failure = error.code ?? error.message;
    });
    socket.on('close', () => {
      if (!this.#unlist(socket)) return;
      this.#failures.push(`${address} (${failure})`);
      this.#dialMore(offer);
    });
    socket.write(offer.knock);
  }

  #keep(socket: Socket, path: Path): void {
    this.#unlist(socket);
    this.close();
    this.#host.established(path);
  }

  #unlist(socket: Socket): boolean {
    clearTimeout(this.#dials.get(socket));
    return this.#dials.delete(socket);
  }
}
