/** A packet, and the state of its path when it left. */
export interface Departure {
  readonly size: number;
  readonly at: number;
  /** Bytes in flight, this packet included. */
  readonly inFlight: number;
  readonly delivered: number;
  readonly deliveredAt: number;
  /** When the packet that was acknowledged last had left. */
  readonly deliveredLeftAt: number;
  readonly lost: number;
  /** The sender had run out of data, so a low rate says nothing against the line. */
  readonly appLimited: boolean;
}

/** What one acknowledgement says about the line. */
export interface RateSample {
  /** The newest packet that it covers. */
  readonly newest: Departure;
  readonly newlyAcked: number;
  /** Bytes delivered while that packet was under way. */
  readonly delivered: number;
  /** Bytes a millisecond; 0 if the interval was too short to tell. */
  readonly rate: number;
}

/** Counts what is in flight, delivered and lost, and samples the delivery rate as the BBR draft describes. */
export class DeliveryRate {
  inFlight = 0;
  delivered = 0;
  lost = 0;
  #deliveredAt = 0;
  #deliveredLeftAt = 0;
  /** Samples are application-limited until more than this has been delivered. */
  #limitedUntil = 0;
  #newest: Departure | undefined;
  #newlyAcked = 0;

  get isAppLimited(): boolean {
    return this.delivered <= this.#limitedUntil;
  }

  markAppLimited(): void {
    this.#limitedUntil = this.delivered + this.inFlight;
  }

  depart(size: number, now: number): Departure {
    if (this.inFlight === 0) {
      this.#deliveredAt = now;
      this.#deliveredLeftAt = now;
    }
    this.inFlight += size;
    return {
      size,
      at: now,
      inFlight: this.inFlight,
      delivered: this.delivered,
      deliveredAt: this.#deliveredAt,
      deliveredLeftAt: this.#deliveredLeftAt,
      lost: this.lost,
      appLimited: this.isAppLimited,
    };
  }

  arrive(packet: Departure, now: number): void {
    this.inFlight -= packet.size;
    this.delivered += packet.size;
    this.#newlyAcked += packet.size;
    this.#deliveredAt = now;
    if (!this.#newest || packet.at > this.#newest.at) this.#newest = packet;
  }

  lose(packet: Departure): void {
    this.inFlight -= packet.size;
    this.lost += packet.size;
  }

  /** Takes `lose` back, for a packet that was only late. */
  find(packet: Departure): void {
    this.inFlight += packet.size;
    this.lost -= packet.size;
  }

  /** Sums up the arrivals since the last call. */
  sample(minRttMs: number): RateSample | undefined {
    const [newest, newlyAcked] = [this.#newest, this.#newlyAcked];
    if (!newest) return undefined;
    this.#newest = undefined;
    this.#newlyAcked = 0;
    this.#deliveredLeftAt = Math.max(this.#deliveredLeftAt, newest.at);
    // Bunched acknowledgements can make bytes seem to arrive faster than they were sent.
    const interval = Math.max(newest.at - newest.deliveredLeftAt, this.#deliveredAt - newest.deliveredAt);
    const delivered = this.delivered - newest.delivered;
    return { newest, newlyAcked, delivered, rate: interval >= minRttMs && interval > 0 ? delivered / interval : 0 };
  }
}
