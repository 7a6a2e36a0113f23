import { randomBytes } from 'node:crypto';
import { type AddressInfo, isIP } from 'node:net';
import type { PathStep } from '../../../protocol/link-messages.js';
import { messageOf } from '../../../protocol/violation.js';
import { bindAddressOf, candidateAddress, localAddresses } from '../addresses.js';
import type { Attempt, AttemptHost, DirectSettings, DirectTransport, Path } from '../path.js';
import { Dial } from './tcp-dial.js';
import { type Guest, TcpListener } from './tcp-listener.js';
import { type Meeting, Meetings } from './tcp-meeting.js';
import { TOKEN_SIZE } from './tcp-path.js';

/** Addresses in one offer. */
const MAX_ADDRESSES = 16;

/** Connections that a client tries at once, and how long each gets: two rounds fit in one attempt. */
const MAX_DIALS = 8;
const DIAL_MS = 4000;

/** How long plain dials have to themselves, before both ends dial at once. */
const MEET_AFTER_MS = 1000;

type TcpOffer = Extract<PathStep, { type: 'tcpOffer' }>['value'];

/** Direct paths over plain TCP, where the client can dial the service, or both can dial each other at once. */
export function createTcpTransport(settings: DirectSettings): DirectTransport {
  const listener = new TcpListener(settings);
  const meetings = new Meetings(settings);
  return {
    kind: 'tcp',
    begin: (host) =>
      host.role === 'client'
        ? new ClientAttempt(settings, host, meetings)
        : new ServiceAttempt(settings, host, listener, meetings),
  };
}

/** Those of `addresses` that a path may lead to and that suit a socket bound to `bound`; each once. */
function usable(addresses: readonly string[], bound: string | undefined, loopbackOnly: boolean): string[] {
  const allowed = new Set(addresses.flatMap((address) => candidateAddress(address, loopbackOnly) ?? []));
  return [...allowed].filter((address) => !bound || isIP(address) === isIP(bound)).slice(0, MAX_ADDRESSES);
}

/** Listens, and tells the client where. If the client cannot get in, it dials the client at the same time. */
class ServiceAttempt implements Attempt {
  readonly #settings: DirectSettings;
  readonly #host: AttemptHost;
  readonly #listener: TcpListener;
  readonly #meetings: Meetings;
  readonly #guest: Guest;
  #meeting: Meeting | undefined;
  #state: 'new' | 'listening' | 'closed' = 'new';

  constructor(settings: DirectSettings, host: AttemptHost, listener: TcpListener, meetings: Meetings) {
    this.#settings = settings;
    this.#host = host;
    this.#listener = listener;
    this.#meetings = meetings;
    this.#guest = {
      knock: randomBytes(TOKEN_SIZE),
      reply: randomBytes(TOKEN_SIZE),
      arrived: (path) => host.established(path),
    };
  }

  receive(step: PathStep): void {
    if (step.type === 'tcpRequest' && this.#state === 'new') {
      this.#state = 'listening';
      this.#listener.expect(this.#guest).then(
        (bound) => this.#offer(bound),
        (error: unknown) => this.#fail(`cannot listen: ${messageOf(error)}`),
      );
    } else if (step.type === 'tcpMeet' && this.#state === 'listening') {
      this.#meeting ??= this.#meetings.begin(this.#host, this.#guest, this.#guest.arrived);
      this.#meeting?.meetAt(step.value.port);
    }
  }

  close(): void {
    if (this.#state === 'listening') this.#listener.forget(this.#guest);
    this.#meeting?.close();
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
  readonly #meetings: Meetings;
  readonly #dials = new Set<Dial>();
  readonly #failures: string[] = [];
  #timers: NodeJS.Timeout[] = [];
  #untried: string[] = [];
  #meeting: Meeting | undefined;
  #state: 'asking' | 'dialling' | 'closed' = 'asking';

  constructor(settings: DirectSettings, host: AttemptHost, meetings: Meetings) {
    this.#settings = settings;
    this.#host = host;
    this.#meetings = meetings;
    process.nextTick(() => {
      if (this.#state === 'asking') host.signal({ type: 'tcpRequest', value: null });
    });
  }

  receive(step: PathStep): void {
    if (step.type === 'tcpMeet') this.#meeting?.meetAt(step.value.port);
    else if (step.type === 'tcpOffer' && this.#state === 'asking') this.#follow(step.value);
  }

  close(): void {
    this.#state = 'closed';
    for (const timer of this.#timers) clearTimeout(timer);
    for (const dial of this.#dials) dial.cancel();
    this.#meeting?.close();
  }

  #follow(offer: TcpOffer): void {
    this.#state = 'dialling';
    this.#untried = usable(offer.addresses, bindAddressOf(this.#settings), this.#settings.loopbackOnly);
    const meet = (): void => {
      this.#meeting = this.#meetings.begin(this.#host, offer, (path) => this.#keep(path));
    };
    // The service hears of the meeting. Were that as soon as the dials had failed, it could tell a closed port on this
    // end's network from a silent address, and so map that network.
    this.#timers = [setTimeout(meet, MEET_AFTER_MS), setTimeout(() => this.#fail(), 2 * DIAL_MS)];
    this.#dialMore(offer);
  }

  #dialMore(offer: TcpOffer): void {
    for (const address of this.#untried.splice(0, MAX_DIALS - this.#dials.size)) this.#dial(address, offer);
    if (this.#dials.size === 0 && !this.#meetings.addressFor(this.#host)) this.#fail();
  }

  #dial(address: string, offer: TcpOffer): void {
    const ends = { host: address, port: offer.port, localAddress: bindAddressOf(this.#settings) };
    const dial: Dial = new Dial(ends, 'client', offer, DIAL_MS, (outcome) => {
      this.#dials.delete(dial);
      if (typeof outcome !== 'string') return this.#keep(outcome);
      this.#failures.push(`${address} (${outcome})`);
      this.#dialMore(offer);
    });
    this.#dials.add(dial);
  }

  #keep(path: Path): void {
    this.close();
    this.#host.established(path);
  }

  #fail(): void {
    const failures = this.#meeting ? [...this.#failures, 'from both ends at once (no answer)'] : this.#failures;
    this.close();
    this.#host.failed(failures.join(', ') || 'the service offered no usable address');
  }
}
