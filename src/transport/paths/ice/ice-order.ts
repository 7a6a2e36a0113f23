import { isIP } from 'node:net';
import type { Clock, Timer } from '../../clock.js';
import { isPublicAddress } from '../addresses.js';
import type { Candidate } from './ice-sdp.js';

/** The library starts one connectivity check in each such interval. */
const PACE_MS = 50;

/** How long the client's public candidates wait for a service that may have none of their family. */
const PATIENCE_MS = 500;

/** What can be done with a candidate. */
export interface CandidateActions {
  /** Tells the peer of one of ours. */
  announce(candidate: Candidate): void;
  /** Starts connectivity checks to one of the peer's. */
  check(candidate: Candidate): void;
}

/**
 * Times the client's use of candidates so that the first check to get through is the service's.
 *
 * The library drops a DTLS hello that arrives before a check of its own has succeeded, and the hello is repeated only
 * after 1 s. The end whose check gets through first is connected before the other's hello can arrive, at any round-trip
 * time. So the service is the DTLS server and uses each candidate at once, and the client goes in three steps:
 *
 * 1. It announces its private addresses, and lets the service check them. On a shared network that succeeds.
 * 2. It checks the service's addresses. The service's NAT or firewall drops that, but the client's own is now open.
 * 3. It announces its public addresses, and the service's check comes in through that opening.
 *
 * Step 1 waits for the service's answer. While the library takes a description in, it already runs checks to addresses
 * that it has heard from, and a DTLS handshake that overtakes it fails for want of the fingerprint.
 *
 * The stall can still happen where step 1 fails and the service lets strangers' packets in: there step 2 gets through.
 */
export class CheckOrder implements CandidateActions {
  readonly #clock: Clock;
  readonly #actions: CandidateActions;
  readonly #begunAt: number;
  readonly #timers: Timer[] = [];
  /** The IP versions for which step 3 has come. */
  readonly #opened = new Set<number>();
  #unannounced: Candidate[] = [];
  /** Undefined once step 2 has come. */
  #unchecked: Candidate[] | undefined = [];
  #answered = false;
  #checksSentBy = -Infinity;
  #stopped = false;

  constructor(clock: Clock, actions: CandidateActions) {
    this.#clock = clock;
    this.#actions = actions;
    this.#begunAt = clock.now();
  }

  announce(candidate: Candidate): void {
    const due = isPublicAddress(candidate.address) ? this.#opened.has(isIP(candidate.address)) : this.#answered;
    if (due) this.#actions.announce(candidate);
    else this.#unannounced.push(candidate);
  }

  check(candidate: Candidate): void {
    if (this.#unchecked) {
      this.#unchecked.push(candidate);
      return;
    }
    this.#actions.check(candidate);
    const now = this.#clock.now();
    this.#checksSentBy = Math.max(now, this.#checksSentBy) + PACE_MS;
    if (isPublicAddress(candidate.address)) {
      this.#after(this.#checksSentBy - now, () => this.#open(isIP(candidate.address)));
    }
  }

  /** The library has the service's answer. */
  answered(): void {
    const privateCount = this.#unannounced.filter(({ address }) => !isPublicAddress(address)).length;
    const signalMs = (this.#clock.now() - this.#begunAt) / 2;
    this.#answered = true;
    this.#announceDue();
    this.#after(signalMs + PACE_MS * privateCount, () => {
      const held = this.#unchecked ?? [];
      this.#unchecked = undefined;
      // Public ones first, since step 3 waits for them.
      const rank = ({ address }: Candidate): number => (isPublicAddress(address) ? 0 : 1);
      for (const candidate of held.sort((a, b) => rank(a) - rank(b))) this.check(candidate);
      for (const version of [4, 6]) this.#after(PATIENCE_MS, () => this.#open(version));
    });
  }

  /** Nothing that is held will be used. */
  stop(): void {
    for (const timer of this.#timers.splice(0)) timer.cancel();
    this.#stopped = true;
  }

  #open(version: number): void {
    this.#opened.add(version);
    this.#announceDue();
  }

  #announceDue(): void {
    const held = this.#unannounced;
    this.#unannounced = [];
    for (const candidate of held) this.announce(candidate);
  }

  #after(ms: number, run: () => void): void {
    if (!this.#stopped) this.#timers.push(this.#clock.after(ms, run));
  }
}
