/** Loss beyond the line's usual, as a share of a flight, that BBR takes for congestion. */
const LOSS_THRESHOLD = 0.02;
/** No line is excused more than this. */
const MAX_USUAL = 0.1;
/** Loss of this share is congestion even with no queue to show for it: a policer, or a buffer of a few packets. */
const HEAVY = 0.2;
/** The usual loss is that of about so many recent packets. */
const MEMORY = 3000;

/** The losses in one round trip. */
export interface LossSample {
  readonly lost: number;
  readonly sent: number;
  /** Whether the round trip shows a queue, or the sender was trying to build one. */
  readonly pressed: boolean;
}

/**
 * Tells congestion from the loss that a radio line has all day. The BBR draft slows down for any loss, and for good
 * above 2%; this lets it see only what is clearly more than this line usually loses.
 */
export class LossJudge {
  #packets = 50;
  #lost = 1;

  /** The fate of a packet that was not lost to congestion. */
  count(lost: boolean): void {
    if (lost) this.#lost++;
    if (++this.#packets < MEMORY) return;
    this.#packets /= 2;
    this.#lost /= 2;
  }

  isCongestion({ lost, sent, pressed }: LossSample): boolean {
    const expected = sent * Math.min(this.#lost / this.#packets, MAX_USUAL);
    // Three standard deviations of chance.
    const allowed = expected + 3 * Math.sqrt(expected) + sent * (pressed ? LOSS_THRESHOLD : HEAVY);
    return lost > Math.max(allowed, 1);
  }
}
