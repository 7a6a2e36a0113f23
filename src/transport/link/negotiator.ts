import { printable } from '../../protocol/checks.js';
import type { PathStep } from '../../protocol/link-messages.js';
import { Backoff } from '../backoff.js';
import { Alarm, type Clock } from '../clock.js';
import type { Attempt, AttemptHost, DirectKind, DirectTransport, Path } from '../paths/path.js';
import { Timing } from '../timing.js';

/** A service follows this many attempts of one kind within the time that one may take, and no more. */
const MAX_ATTEMPTS_AT_ONCE = 12;

/** What a negotiator needs from its link. */
export interface NegotiatorHost extends Pick<AttemptHost, 'role' | 'features' | 'peerAddress'> {
  /** Whether there is any path for signals. */
  canSignal(): boolean;
  signal(kind: DirectKind, attempt: number, step: PathStep): void;
  established(path: Path): void;
  /** An attempt has failed. */
  failed(kind: DirectKind, reason: string): void;
}

type State =
  | { readonly name: 'waiting'; readonly until: number }
  | { readonly name: 'trying'; readonly until: number; readonly attempt: Attempt }
  | { readonly name: 'up'; readonly since: number }
  | { readonly name: 'closed' };

/** Gets a link one kind of direct path, and gets it again when it is lost. The client leads; the service follows. */
export class Negotiator {
  readonly kind: DirectKind;
  /** Why the last attempt failed, unless a path has come up since. */
  failure: string | undefined;
  readonly #clock: Clock;
  readonly #transport: DirectTransport;
  readonly #host: NegotiatorHost;
  readonly #alarm: Alarm;
  readonly #backoff = new Backoff(Timing.firstAttemptGap);
  #state: State = { name: 'waiting', until: Infinity };
  #number = 0;
  #followed: number[] = [];

  constructor(clock: Clock, transport: DirectTransport, host: NegotiatorHost) {
    this.kind = transport.kind;
    this.#clock = clock;
    this.#transport = transport;
    this.#host = host;
    this.#alarm = new Alarm(clock, () => this.#review());
  }

  get isTrying(): boolean {
    return this.#state.name === 'trying';
  }

  /** Tries now, unless a path is up. `afresh`: the network has changed, so an attempt under way is worthless. */
  retry(afresh: boolean): void {
    const { name } = this.#state;
    if (this.#host.role === 'service' || !(name === 'waiting' || (name === 'trying' && afresh))) return;
    if (afresh) this.#backoff.reset();
    if (this.#host.canSignal()) this.#begin(this.#number + 1);
    else this.#wait();
  }

  /** A path of this kind has become usable. */
  pathUp(): void {
    this.failure = undefined;
    this.#enter({ name: 'up', since: this.#clock.now() });
  }

  /** No path of this kind is usable any more. */
  pathDown(): void {
    if (this.#state.name !== 'up') return;
    // A path that dies as soon as it is made must not be remade in a hot loop.
    if (this.#clock.now() - this.#state.since > Timing.attempt) this.#backoff.reset();
    this.#wait();
  }

  receive(number: number, step: PathStep): void {
    if (this.#host.role === 'service' && number > this.#number && step.type !== 'abandon') this.#follow(number);
    if (this.#state.name !== 'trying' || number !== this.#number) return;
    if (step.type === 'abandon') this.#fail(`the peer gave up: ${printable(step.value)}`, false);
    else this.#state.attempt.receive(step);
  }

  close(): void {
    this.#enter({ name: 'closed' });
    this.#alarm.stop();
  }

  #follow(number: number): void {
    const now = this.#clock.now();
    this.#followed = this.#followed.filter((at) => now - at < Timing.attempt);
    if (this.#followed.length >= MAX_ATTEMPTS_AT_ONCE || this.#state.name === 'closed') return;
    this.#followed.push(now);
    this.#begin(number);
  }

  #begin(number: number): void {
    this.#number = number;
    const attempt = this.#transport.begin({
      role: this.#host.role,
      number,
      features: this.#host.features,
      peerAddress: () => this.#host.peerAddress(),
      signal: (step) => this.#host.signal(this.kind, number, step),
      established: (path) => this.#host.established(path),
      failed: (reason) => this.#fail(reason, true),
    });
    this.#enter({ name: 'trying', until: this.#clock.now() + Timing.attempt, attempt });
  }

  #fail(reason: string, tellPeer: boolean): void {
    if (tellPeer) this.#host.signal(this.kind, this.#number, { type: 'abandon', value: reason.slice(0, 200) });
    this.failure = reason;
    this.#wait();
    this.#host.failed(this.kind, reason);
  }

  #wait(): void {
    const gap = this.#host.role === 'client' ? this.#backoff.next(Timing.maxAttemptGap) : Infinity;
    this.#enter({ name: 'waiting', until: this.#clock.now() + gap });
  }

  #enter(state: State): void {
    const previous = this.#state;
    if (previous.name === 'closed') return;
    this.#state = state;
    if (previous.name === 'trying') previous.attempt.close();
    if ('until' in state) this.#alarm.by(state.until);
  }

  #review(): void {
    const state = this.#state;
    if (!('until' in state)) return;
    if (this.#clock.now() < state.until) this.#alarm.by(state.until);
    else if (state.name === 'trying') this.#fail(`no answer within ${Timing.attempt / 1000} s`, true);
    else this.retry(false);
  }
}
