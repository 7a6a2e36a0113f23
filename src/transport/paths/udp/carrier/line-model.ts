import type { RateSample } from './delivery-rate.js';

const MIN_RTT_LIFETIME_MS = 10_000;
const PROBE_RTT_INTERVAL_MS = 5000;
/** In congestion, each round keeps at least this share of the last one's rate and flight. */
const BETA = 0.7;
/** Bunched acknowledgements are remembered for two periods of so many rounds. */
const AGGREGATION_ROUNDS = 5;

/** What BBR knows of a line. Rates are in bytes a millisecond, and the names follow the draft. */
export class LineModel {
  minRtt = Infinity;
  /** Whether the queue should be emptied, to measure the round trip anew. */
  isRttStale = false;
  /** The flight at which probing last caused congestion. */
  inflightLongterm = Infinity;
  /** The flight that recent congestion allows. */
  inflightShortterm = Infinity;
  /** The most that was delivered in one of the latest round trips. */
  inflightLatest = 0;
  #bwShortterm = Infinity;
  #bwLatest = 0;
  /** The best rate in this cycle of probing, and in the one before. */
  #maxBw: [number, number] = [0, 0];
  #extraAcked: [number, number] = [0, 0];
  #extraRounds = 0;
  #burstStart = 0;
  #burstBytes = 0;
  #minRttAt = 0;
  #recentMinRtt = Infinity;
  #recentMinRttAt = Infinity;
  #congested = false;
  #lossRoundEnd = 0;

  get maxBw(): number {
    return Math.max(this.#maxBw[0], this.#maxBw[1]);
  }

  get bw(): number {
    return Math.min(this.maxBw, this.#bwShortterm);
  }

  /** Whether recent congestion keeps the rate well below the best. */
  get isHeldDown(): boolean {
    return Math.min(this.#bwShortterm, this.inflightLongterm / this.minRtt) < BETA * this.maxBw;
  }

  /** Whether the line itself seems to have slowed down. */
  get hasCollapsed(): boolean {
    return this.#bwShortterm < this.maxBw / 2;
  }

  /** What the line holds with no queue. */
  get bdp(): number {
    return this.minRtt === Infinity ? 0 : this.bw * this.minRtt;
  }

  /** What must be in flight on top of that, because acknowledgements come in bunches. */
  get extraAcked(): number {
    return Math.max(this.#extraAcked[0], this.#extraAcked[1]);
  }

  measureRate({ rate, newest }: RateSample): void {
    if (rate >= this.maxBw || !newest.appLimited) this.#maxBw[0] = Math.max(this.#maxBw[0], rate);
  }

  /** A cycle of probing is over. */
  ageRate(): void {
    if (this.#maxBw[0] > 0) this.#maxBw = [0, this.#maxBw[0]];
  }

  measureRtt(rttMs: number | undefined, now: number): void {
    this.isRttStale = now > this.#recentMinRttAt + PROBE_RTT_INTERVAL_MS;
    if (rttMs !== undefined && (rttMs < this.#recentMinRtt || this.isRttStale)) {
      this.#recentMinRtt = rttMs;
      this.#recentMinRttAt = now;
    }
    // Not in the draft: a sample as good as the best shows that there is no queue to be emptied.
    if (rttMs !== undefined && rttMs <= 1.02 * this.minRtt + 0.5) this.#recentMinRttAt = now;
    if (this.#recentMinRtt <= this.minRtt || now > this.#minRttAt + MIN_RTT_LIFETIME_MS) {
      this.minRtt = this.#recentMinRtt;
      this.#minRttAt = this.#recentMinRttAt;
    }
  }

  /** The queue has been emptied. */
  rttProbed(now: number): void {
    this.#recentMinRttAt = now;
  }

  measureBunching(bytes: number, cwnd: number, roundStart: boolean, starting: boolean, now: number): void {
    if (roundStart && (starting || ++this.#extraRounds >= AGGREGATION_ROUNDS)) {
      this.#extraAcked = [0, starting ? 0 : this.#extraAcked[0]];
      this.#extraRounds = 0;
    }
    if (this.#burstBytes <= this.bw * (now - this.#burstStart)) this.restartBunching(now);
    this.#burstBytes += bytes;
    const extra = Math.min(this.#burstBytes - this.bw * (now - this.#burstStart), cwnd);
    this.#extraAcked[0] = Math.max(this.#extraAcked[0], extra);
  }

  restartBunching(now: number): void {
    this.#burstStart = now;
    this.#burstBytes = 0;
  }

  /** Packets were lost to congestion when `delivered` bytes had arrived. */
  noteCongestion(delivered: number): void {
    if (!this.#congested) this.#lossRoundEnd = delivered;
    this.#congested = true;
  }

  /** Once in each round with congestion, and unless `probing`, lowers the short-term bounds towards what arrived. */
  adapt(sample: RateSample, delivered: number, cwnd: number, probing: boolean): void {
    this.#bwLatest = Math.max(this.#bwLatest, sample.rate);
    this.inflightLatest = Math.max(this.inflightLatest, sample.delivered);
    if (sample.newest.delivered < this.#lossRoundEnd) return;
    if (this.#congested && !probing) {
      this.#bwShortterm = Math.max(this.#bwLatest, BETA * this.bw);
      this.inflightShortterm = Math.max(this.inflightLatest, BETA * Math.min(this.inflightShortterm, cwnd));
    }
    this.#congested = false;
    this.#lossRoundEnd = delivered;
    this.#bwLatest = sample.rate;
    this.inflightLatest = sample.delivered;
  }

  /** Takes back what was given up to congestion. */
  regain(): void {
    this.inflightLongterm = Infinity;
    this.liftShorttermBounds();
    this.forgetCongestion();
  }

  forgetCongestion(): void {
    this.#congested = false;
    this.#bwLatest = 0;
    this.inflightLatest = 0;
  }

  liftShorttermBounds(): void {
    this.#bwShortterm = Infinity;
    this.inflightShortterm = Infinity;
  }
}
