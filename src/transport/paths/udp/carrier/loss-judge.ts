/** No line is excused more than this share of a flight, apart from chance. */
const MAX_EXCUSED = 0.15;
/** Loss of this share is congestion even with no queue to show for it: a policer, or a buffer of a few packets. */
const HEAVY = 0.2;
/** The usual loss is that of about so many recent packets. */
const MEMORY = 3000;

/** The losses in one round trip, in packets. */
export interface LossSample {
  readonly lost: number;
  readonly sent: number;
  /** Whether the round trip shows a queue, or the sender was trying to build one. */
  readonly pressed: boolean;
}

/**
 * Tells congestion from the loss that a radio line has all day. The BBR draft slows down for any loss, and for good
 * above 2%; this lets it see only what is clearly more than this line loses when it has no queue.
 */
export class LossJudge {
  /** A new line is taken to lose 2%, until its own packets outweigh that. */
  #packets = 50;
  #lost = 1;

  /** The fate of a packet that met no queue. */
  count(lost: boolean): void {
    if (lost) this.#lost++;
    if (++this.#packets < MEMORY) return;
    this.#packets /= 2;
    this.#lost /= 2;
  }

  isCongestion({ lost, sent, pressed }: LossSample): boolean {
    const expected = (sent * this.#lost) / this.#packets;
    // Half as much again as usual, and three standard deviations of chance.
    const excused = Math.min(1.5 * expected, MAX_EXCUSED * sent) + 3 * Math.sqrt(expected);
    return lost > (pressed ? excused : Math.max(excused + HEAVY * sent, 1));
  }
}
