import type { PathKind, PathStep } from '../../protocol/link-messages.js';
import { Alarm, type Clock } from '../clock.js';
import { isLoopbackHost } from '../paths/addresses.js';
import type { DirectKind, DirectTransport } from '../paths/path.js';
import { Timing } from '../timing.js';
import { Negotiator, type NegotiatorHost } from './negotiator.js';
import type { PathChange, PathSet } from './path-set.js';

/** Has a link try for those direct paths that it would use, and for no others. */
export class PathSeeker {
  readonly #clock: Clock;
  readonly #paths: PathSet;
  readonly #leads: boolean;
  readonly #negotiators: Negotiator[];
  readonly #alarm: Alarm;

  constructor(clock: Clock, transports: readonly DirectTransport[], paths: PathSet, host: NegotiatorHost) {
    this.#clock = clock;
    this.#paths = paths;
    this.#leads = host.role === 'client';
    this.#alarm = new Alarm(clock, () => this.review());
    const failed: NegotiatorHost['failed'] = (kind, reason) => {
      // The next kind must be under way before anyone concludes that there is no hope.
      this.review();
      host.failed(kind, reason);
    };
    this.#negotiators = transports.map((transport) => new Negotiator(clock, transport, { ...host, failed }));
  }

  get isTrying(): boolean {
    return this.#negotiators.some((negotiator) => negotiator.isTrying);
  }

  /** For each kind of direct path that both ends allow, why there is none. */
  get failures(): Map<PathKind, string> {
    return new Map(this.#negotiators.map(({ kind, failure }) => [kind, failure ?? 'no way to reach the peer']));
  }

  /** Tries now for what is missing. `afresh`: the network has changed, so earlier failures mean nothing. */
  retry(afresh: boolean): void {
    for (const negotiator of this.#negotiators) negotiator.hurry(afresh);
    this.#paths.wake();
    this.review();
  }

  receive(kind: PathKind, attempt: number, step: PathStep): void {
    this.#of(kind)?.receive(attempt, step);
  }

  pathChanged(kind: PathKind, change: PathChange): void {
    for (const negotiator of this.#negotiators) {
      if (!this.#paths.usable(negotiator.kind)) negotiator.pathDown();
      else if (negotiator.kind === kind && (change === 'proven' || change === 'revived')) negotiator.pathUp();
    }
    // A new route often means a new address at one end.
    if (kind === 'proxy' && change === 'proven') this.retry(true);
    else this.review();
  }

  /** Starts and stops attempts, as things stand now. */
  review(): void {
    if (!this.#leads) return;
    const now = this.#clock.now();
    const paths = this.#paths;
    const quiet = now >= paths.quietAt && paths.forStreams?.health === 'usable';
    if (now < paths.quietAt) this.#alarm.by(paths.quietAt);
    for (const negotiator of this.#negotiators) negotiator.want(!quiet && this.#wouldUse(negotiator.kind, now));
    if (quiet) paths.removeSpares();
  }

  close(): void {
    this.#alarm.stop();
    for (const negotiator of this.#negotiators) negotiator.close();
  }

  #wouldUse(kind: DirectKind, now: number): boolean {
    const udp = this.#paths.usable('udp');
    if (kind === 'tcp') return !udp || udp.isNear || this.#paths.isPassedOver('udp');
    if (kind === 'ice') return !udp && !this.#isExpected('udp', now);
    // Between two ends on one host, tcp is all but certain, and streams are spared a move if it comes first.
    const broker = this.#paths.usable('proxy')?.path.remoteAddress.address;
    return !(broker && isLoopbackHost(broker) && this.#isExpected('tcp', now));
  }

  /** Whether a missing path is likely enough to come up for others to wait. */
  #isExpected(kind: DirectKind, now: number): boolean {
    const since = this.#of(kind)?.hopefulSince ?? -Infinity;
    const until = since + Timing.headStart + 3 * (this.#paths.usable('proxy')?.rttMs ?? 0);
    if (now < until) this.#alarm.by(until);
    return now < until;
  }

  #of(kind: PathKind): Negotiator | undefined {
    return this.#negotiators.find((negotiator) => negotiator.kind === kind);
  }
}
