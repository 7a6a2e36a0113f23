// Congestion control after draft-ietf-ccwg-bbr. Where this departs from the draft, a comment says so.
import type { DeliveryRate, Departure } from './delivery-rate.js';
import { LineModel } from './line-model.js';
import { LossJudge } from './loss-judge.js';
import type { RoundTrip } from './round-trip.js';
import { Standoff } from './standoff.js';

/** For each phase, the pacing rate as a multiple of the line's, and the window as a multiple of what the line holds. */
const GAINS = {
  startup: { pacing: 2.77, cwnd: 2 },
  drain: { pacing: 0.5, cwnd: 2 },
  down: { pacing: 0.9, cwnd: 2 },
  cruise: { pacing: 1, cwnd: 2 },
  refill: { pacing: 1, cwnd: 2 },
  up: { pacing: 1.25, cwnd: 2.25 },
  probeRtt: { pacing: 1, cwnd: 0.5 },
} as const;

const INITIAL_WINDOW = 14_720;
const MIN_PACKETS = 4;
const PACING_MARGIN = 0.99;
/** The share of the flight that caused congestion that is left to others. */
const HEADROOM = 0.15;
/** The share of its flight that the sender keeps when it gives way. */
const KEPT = 0.75;
const PROBE_RTT_MS = 200;
/** So many round trips are about the longest that Reno takes to fill a buffer again. */
const RENO_ROUNDS = 63;
/** Not in the draft: on a line that holds a few packets, probing more often than this leaves Reno no time at all. */
const MIN_RENO_ROUNDS = 20;
const STARTUP_LOSSES = 6;
/** Not in the draft: probing ends once it has added this much queue, which spares keystrokes and other flows. */
const PROBE_QUEUE_MS = 8;
/** In a standoff, the line is probed about as often as the rival probes it. */
const FIRM_PROBE_ROUNDS = 3;

/** Sets a path's pacing rate and window from a model of its line. */
export class Bbr {
  cwnd = INITIAL_WINDOW;
  /** Bytes a millisecond. */
  pacingRate: number;
  readonly #flight: DeliveryRate;
  readonly #rtt: RoundTrip;
  readonly #packet: { readonly current: number };
  readonly #model = new LineModel();
  readonly #judge = new LossJudge();
  readonly #standoff = new Standoff();
  #phase: keyof typeof GAINS = 'startup';
  #roundsInPhase = 0;
  #roundEnd = 0;
  /** Whether the line has been filled once. */
  #filled = false;
  /** The rate that must be clearly beaten, and the rounds that have failed to. */
  #plateau = { rate: 0, rounds: 0 };
  /** When the line is probed for more, at the latest, and the rounds since it last was. */
  #probe = { at: 0, rounds: 0 };
  /** When the sender last went faster than the line. */
  #probed = { from: Infinity, until: Infinity };
  /** The loss of a packet that left before this has been answered. */
  #congestedAt = -Infinity;
  #probeEnding = false;
  #rttBeforeProbe = 0;
  /** Rounds in a row in which congestion held the rate down although there was no queue. */
  #roundsWithRoom = 0;
  #cwndLimitedAt = -Infinity;
  #savedCwnd = 0;
  #probeRttUntil = Infinity;
  #restarting = false;

  constructor(flight: DeliveryRate, rtt: RoundTrip, packet: { readonly current: number }) {
    this.#flight = flight;
    this.#rtt = rtt;
    this.#packet = packet;
    this.pacingRate = this.#firstRate;
  }

  /** The line's rate, as far as it is known. */
  get bandwidth(): number {
    return this.#model.bw;
  }

  /** Whether the window has room for a packet that is ready to leave. */
  admits(now: number): boolean {
    const flight = this.#flight;
    if (flight.inFlight === 0 && flight.isAppLimited) {
      this.#restarting = true;
      this.#model.restartBunching(now);
    }
    if (flight.inFlight < this.cwnd) return true;
    this.#cwndLimitedAt = now;
    return false;
  }

  packetArrived(packet: Departure): void {
    this.#standoff.count(packet, false);
    if (!this.#wasProbing(packet) && !this.#hasQueue) this.#judge.count(false);
  }

  packetLost(packet: Departure, now: number): void {
    const [model, probing, queued] = [this.#model, this.#wasProbing(packet), this.#hasQueue];
    const lost = (this.#flight.lost - packet.lost) / this.#packet.current;
    const sent = packet.inFlight / this.#packet.current;
    const congested = this.#judge.isCongestion({ lost, sent, pressed: probing || queued });
    if (!probing && !queued && !congested) this.#judge.count(true);
    this.#standoff.count(packet, true);
    if (packet.appLimited && this.#phase === 'startup') return;
    if (!probing && !model.hasCollapsed && this.#standoff.beginsWith(packet, this.#rtt.smoothed, now)) model.regain();
    if (!congested || this.#standoff.isFirm(now)) return;
    model.noteCongestion(this.#flight.delivered);
    if (packet.at <= this.#congestedAt || packet.appLimited) return;
    if (this.#filled) this.#giveWay(packet, now);
    else if (lost >= STARTUP_LOSSES) this.#endStartup(queued, now);
  }

  /** An acknowledgement has been read, with the losses that it shows. */
  acknowledged(rttMs: number | undefined, now: number): void {
    const [model, flight] = [this.#model, this.#flight];
    const firstRtt = model.minRtt === Infinity;
    model.measureRtt(rttMs, now);
    if (firstRtt) this.pacingRate = this.#firstRate;
    const sample = flight.sample(model.minRtt);
    if (!sample) return;
    const { newest, newlyAcked } = sample;
    const roundStart = newest.delivered >= this.#roundEnd;
    model.measureRate(sample);
    model.adapt(sample, flight.delivered, this.cwnd, ['startup', 'refill', 'up'].includes(this.#phase));
    model.measureBunching(newlyAcked, this.cwnd, roundStart, !this.#filled, now);
    if (roundStart) this.#startRound(sample.rate, newest.appLimited);
    if (this.#phase === 'up') this.#raiseCeiling(newest, newlyAcked, sample.rate);
    this.#advance(now);
    this.#probeRtt(now);
    this.#restarting = false;
    this.#setPacingRate();
    this.#setCwnd(newlyAcked);
  }

  /** One burst of loss with no queue is the weather; the second is a buffer too small to show one. */
  #endStartup(queued: boolean, now: number): void {
    const again = this.#congestedAt > -Infinity;
    this.#congestedAt = now;
    if (!queued && !again) return;
    this.#model.inflightLongterm = Math.max(this.#model.bdp, this.#model.inflightLatest);
    this.#filled = true;
    this.#enter('drain');
  }

  /**
   * The draft bounds the flight at the level of the loss, which leaves Reno a fifth of a line. This cuts it each
   * time, though never below what the line holds with no queue.
   */
  #giveWay(packet: Departure, now: number): void {
    const model = this.#model;
    this.#congestedAt = now;
    this.#standoff.gaveWay(packet, this.#rtt.smoothed, now);
    model.inflightLongterm = Math.max(KEPT * packet.inFlight, Math.min(model.bdp, model.inflightLongterm));
    if (this.#phase === 'up') this.#stopProbing(now);
  }

  #wasProbing({ at }: Departure): boolean {
    return at >= this.#probed.from && at <= this.#probed.until;
  }

  get #firstRate(): number {
    return (GAINS.startup.pacing * INITIAL_WINDOW) / Math.max(this.#rtt.smoothed, 1);
  }

  get #hasQueue(): boolean {
    return this.#rtt.floor > 1.1 * this.#model.minRtt + 1;
  }

  get #minCwnd(): number {
    return MIN_PACKETS * this.#packet.current;
  }

  get #inflightWithHeadroom(): number {
    const { inflightLongterm, bdp } = this.#model;
    // Not in the draft: the headroom comes out of the queue only, or a shallow buffer would leave the line idle.
    return Math.max((1 - HEADROOM) * inflightLongterm, Math.min(bdp, inflightLongterm), this.#minCwnd);
  }

  /** A flight of `bytes`, or what timers that tick in milliseconds need. */
  #atLeastQuanta(bytes: number): number {
    return Math.max(bytes, 3 * Math.min(this.pacingRate, 128 * 1024), this.#minCwnd);
  }

  #enter(phase: keyof typeof GAINS): void {
    this.#phase = phase;
    this.#roundsInPhase = 0;
    this.#roundEnd = this.#flight.delivered;
  }

  #startRound(rate: number, appLimited: boolean): void {
    this.#roundEnd = this.#flight.delivered;
    this.#roundsInPhase++;
    this.#probe.rounds++;
    this.#roundsWithRoom = this.#model.isHeldDown && !this.#hasQueue ? this.#roundsWithRoom + 1 : 0;
    if (this.#probeEnding) {
      this.#probeEnding = false;
      if (!appLimited) this.#model.ageRate();
    }
    if (appLimited) return;
    // The draft gives a probe three rounds to gain a quarter. Two, to gain a little less, build half the queue.
    if (rate >= (this.#filled ? 1.15 : 1.25) * this.#plateau.rate) this.#plateau = { rate, rounds: 0 };
    else this.#plateau.rounds++;
  }

  /** While probing meets no congestion, the bound on the flight grows: by one packet in a round, then two, four... */
  #raiseCeiling(newest: Departure, newlyAcked: number, rate: number): void {
    const model = this.#model;
    if (newest.inFlight > model.inflightLongterm) model.inflightLongterm = newest.inFlight;
    if (this.#cwndLimitedAt < newest.at || this.cwnd < model.inflightLongterm) return;
    // Not in the draft: slower into a queue that others share, and with none, as fast as the pacing rate grows.
    const queued = this.#hasQueue;
    const packets = (queued ? 1.2 : 2) ** this.#roundsInPhase;
    const growth = Math.max((packets * this.#packet.current) / this.cwnd, queued ? 0 : GAINS.up.pacing - 1);
    model.inflightLongterm += newlyAcked * Math.min(growth, 1);
    this.#plateau = { rate, rounds: 0 };
  }

  #advance(now: number): void {
    const model = this.#model;
    const { inFlight } = this.#flight;
    const drained = inFlight <= this.#atLeastQuanta(model.maxBw * model.minRtt);
    switch (this.#phase) {
      case 'startup':
        this.#filled = this.#plateau.rounds >= 3;
        if (this.#filled) this.#enter('drain');
        break;
      case 'drain':
        if (drained || this.#roundsInPhase > 3) this.#stopProbing(now);
        break;
      case 'down':
      case 'cruise': {
        const renoRounds = Math.min(Math.min(model.bdp, this.cwnd) / this.#packet.current, RENO_ROUNDS);
        const rounds = this.#standoff.isFirm(now) ? FIRM_PROBE_ROUNDS : Math.max(renoRounds, MIN_RENO_ROUNDS);
        // Not in the draft: a radio line's rate comes back as suddenly as it fell, and its queue then vanishes.
        const recovered = this.#roundsWithRoom > 3;
        if (now > this.#probe.at || this.#probe.rounds >= rounds || recovered) {
          model.liftShorttermBounds();
          this.#enter('refill');
        } else if (drained && inFlight <= this.#inflightWithHeadroom) this.#phase = 'cruise';
        break;
      }
      case 'refill':
        if (this.#roundsInPhase === 0) break;
        this.#probed = { from: now, until: Infinity };
        this.#rttBeforeProbe = this.#rtt.smoothed;
        this.#plateau = { rate: model.bw, rounds: 0 };
        this.#enter('up');
        break;
      case 'up':
        if (
          this.#plateau.rounds >= 2 ||
          (this.#roundsInPhase > 0 && this.#rtt.floor > this.#rttBeforeProbe + PROBE_QUEUE_MS)
        )
          this.#stopProbing(now);
        break;
    }
  }

  #stopProbing(now: number): void {
    this.#model.forgetCongestion();
    // The chance in both keeps flows that share a line from probing in step.
    this.#probe = { at: now + 2000 + 1000 * Math.random(), rounds: Math.round(Math.random()) };
    this.#probeEnding = true;
    this.#probed.until = Math.min(this.#probed.until, now);
    this.#enter('down');
  }

  /** Now and then the flight is halved for a moment, to see the round trip with no queue. */
  #probeRtt(now: number): void {
    const model = this.#model;
    if (this.#phase !== 'probeRtt') {
      if (!model.isRttStale || this.#restarting) return;
      this.#savedCwnd = this.cwnd;
      this.#probeRttUntil = Infinity;
      this.#probed.until = Math.min(this.#probed.until, now);
      this.#enter('probeRtt');
    }
    this.#flight.markAppLimited();
    if (this.#probeRttUntil === Infinity) {
      if (this.#flight.inFlight > this.#probeRttCwnd + this.#packet.current) return;
      this.#probeRttUntil = now + PROBE_RTT_MS;
      this.#enter('probeRtt');
    } else if (this.#roundsInPhase > 0 && now > this.#probeRttUntil) {
      model.rttProbed(now);
      model.liftShorttermBounds();
      this.cwnd = Math.max(this.cwnd, this.#savedCwnd);
      if (this.#filled) this.#stopProbing(now);
      this.#enter(this.#filled ? 'cruise' : 'startup');
    }
  }

  get #probeRttCwnd(): number {
    return this.#atLeastQuanta(GAINS.probeRtt.cwnd * this.#model.bdp);
  }

  #setPacingRate(): void {
    const rate = GAINS[this.#phase].pacing * this.#model.bw * PACING_MARGIN;
    // While only pings get through, the line seems to have no rate at all.
    const least = this.#packet.current / this.#rtt.smoothed;
    if (this.#filled || rate > this.pacingRate) this.pacingRate = Math.max(rate, least);
  }

  #setCwnd(newlyAcked: number): void {
    const [model, phase] = [this.#model, this.#phase];
    const probing = phase === 'up' ? 2 * this.#packet.current : 0;
    const target = this.#atLeastQuanta(GAINS[phase].cwnd * model.bdp + model.extraAcked) + probing;
    let cwnd = this.cwnd;
    if (this.#filled) cwnd = Math.min(cwnd + newlyAcked, target);
    else if (cwnd < target || this.#flight.delivered < INITIAL_WINDOW) cwnd += newlyAcked;
    if (phase === 'probeRtt') cwnd = Math.min(cwnd, this.#probeRttCwnd);
    const ceiling = phase === 'cruise' || phase === 'probeRtt' ? this.#inflightWithHeadroom : model.inflightLongterm;
    this.cwnd = Math.max(Math.min(cwnd, ceiling, model.inflightShortterm), this.#minCwnd);
  }
}
