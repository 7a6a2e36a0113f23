import { printable } from '../../protocol/checks.js';
import type { PathStep } from '../../protocol/link-messages.js';
import { Backoff } from '../backoff.js';
import { Alarm, type Clock } from '../clock.js';
import type { Attempt, AttemptHost, DirectKind, DirectTransport, Path } from '../paths/path.js';
import { Timing } from '../timing.js';

/** Attempts of one kind within the time that one may take. Each has an end send to addresses that its peer chose. */
const MAX_ATTEMPTS_AT_ONCE = { client: 4, service: 12 };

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
  /** Since when a path has been missing with no attempt having failed. */
  hopefulSince = -Infinity;
  readonly #clock: Clock;
  readonly #transport: DirectTransport;
  readonly #host: NegotiatorHost;
  readonly #alarm: Alarm;
  readonly #backoff = new Backoff(Timing.firstAttemptGap);
  #state: State = { name: 'waiting', until: Infinity };
  #number = 0;
  #wanted = false;
  #missingSince = 0;
  /** When the recent attempts began. */
  #begun: number[] = [];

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

  /** Makes the next attempt due. `afresh`: the network has changed, so one under way is worthless. */
  hurry(afresh: boolean): void {
    const { name } = this.#state;
    if (this.#host.role === 'service' || !(name === 'waiting' || (name === 'trying' && afresh))) return;
    if (afresh) this.#startOver();
    this.#enter({ name: 'waiting', until: this.#clock.now() });
  }

  /** Whether the link would use such a path. Attempts are made only while it would. */
  want(wanted: boolean): void {
    if (wanted && !this.#wanted && this.hopefulSince > -Infinity) this.hopefulSince = this.#clock.now();
    this.#wanted = wanted;
    if (!wanted && this.#state.name === 'trying') {
      this.#abandon('the path is not needed');
      this.#wait();
    } else if (this.#state.name === 'waiting') this.#review();
  }

  /** A path of this kind has become usable. */
  pathUp(): void {
    this.failure = undefined;
    this.hopefulSince = -Infinity;
    this.#enter({ name: 'up', since: this.#clock.now() });
  }

  /** No path of this kind is usable any more. */
  pathDown(): void {
    if (this.#state.name !== 'up') return;
    // A path that dies as soon as it is made must not be remade in a hot loop.
    if (this.#clock.now() - this.#state.since > Timing.attempt) this.#startOver();
    this.#wait();
  }

  receive(number: number, step: PathStep): void {
    if (this.#host.role === 'service' && number > this.#number && step.type !== 'abandon' && this.#mayBegin()) {
      this.#begin(number);
    }
    if (this.#state.name !== 'trying' || number !== this.#number) return;
    if (step.type === 'abandon') this.#fail(`the peer gave up: ${printable(step.value)}`, this.#clock.now());
    else this.#state.attempt.receive(step);
  }

  close(): void {
    this.#enter({ name: 'closed' });
    this.#alarm.stop();
  }

  #startOver(): void {
    this.#backoff.reset();
    this.#missingSince = this.#clock.now();
    this.hopefulSince = this.#missingSince;
  }

  #mayBegin(): boolean {
    const now = this.#clock.now();
    this.#begun = this.#begun.filter((at) => now < at + Timing.attempt);
    return this.#begun.length < MAX_ATTEMPTS_AT_ONCE[this.#host.role] && this.#state.name !== 'closed';
  }

  #begin(number: number): void {
    const until = this.#clock.now() + Timing.attempt;
    this.#number = number;
    this.#begun.push(this.#clock.now());
    const attempt = this.#transport.begin({
      role: this.#host.role,
      number,
      features: this.#host.features,
      peerAddress: () => this.#host.peerAddress(),
      signal: (step) => this.#host.signal(this.kind, number, step),
      established: (path) => this.#host.established(path),
      failed: (reason) => {
        // What a client's dials met, and even when, would let a service map the client's network.
        if (this.#host.role === 'service') this.#abandon(reason);
        this.#fail(reason, until);
      },
    });
    this.#enter({ name: 'trying', until, attempt });
  }

  #abandon(reason: string): void {
    this.#host.signal(this.kind, this.#number, { type: 'abandon', value: reason.slice(0, 200) });
  }

  #fail(reason: string, waitFrom: number): void {
    this.failure = reason;
    this.hopefulSince = -Infinity;
    this.#wait(waitFrom);
    this.#host.failed(this.kind, reason);
  }

  #wait(from: number = this.#clock.now()): void {
    const longest = Math.min(Math.max(Timing.attemptGap, (from - this.#missingSince) / 10), Timing.maxAttemptGap);
    this.#enter({
      name: 'waiting',
      until: this.#host.role === 'client' ? from + this.#backoff.next(longest) : Infinity,
    });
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
    const now = this.#clock.now();
    if (now < state.until) this.#alarm.by(state.until);
    else if (state.name === 'trying') this.#fail(`no answer within ${Timing.attempt / 1000} s`, now);
    // The attempt stays due, and `want` is called again when any path changes.
    else if (!this.#wanted || !this.#host.canSignal()) return;
    else if (this.#mayBegin()) this.#begin(this.#number + 1);
    else this.#alarm.by((this.#begun[0] ?? now) + Timing.attempt);
  }
}
