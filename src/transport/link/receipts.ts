import { Limits } from '../../protocol/limits.js';
import { Alarm, type Clock } from '../clock.js';
import { Timing } from '../timing.js';
import { FrameType, type FrameWriter, stampOf } from './frames.js';
import type { WatchedPath } from './watched-path.js';

/** More than this is acknowledged as soon as the input at hand is done; less waits for data to ride on. */
const PROMPT_BYTES = 1024;
/** More than this is acknowledged at once, so that the sender works while we do. */
const IMMEDIATE_BYTES = 256 * 1024;

/** Counts the reliable records that arrive in order, and decides when the peer is told. */
export class Receipts {
  readonly #clock: Clock;
  readonly #send: (on: WatchedPath, type: number) => void;
  readonly #alarm: Alarm;
  #count = 0;
  #arrivedAt = 0;
  /** The path whose records have not been answered yet. The answer goes back on it, since it evidently works. */
  #owedOn: WatchedPath | undefined;
  #owedBytes = 0;
  #prompted = false;
  #lastStray = Infinity;

  /** `send` sends a loose record with an `ack` or `gap` frame. */
  constructor(clock: Clock, send: (on: WatchedPath, type: number) => void) {
    this.#clock = clock;
    this.#send = send;
    this.#alarm = new Alarm(clock, () => this.#settle());
  }

  /** How many have arrived; the next one's number. */
  get count(): number {
    return this.#count;
  }

  /** Notes a record. True if it is the next one, and so to be read. */
  take(number: number, size: number, from: WatchedPath, now: number): boolean {
    if (number > this.#count) {
      // The rest of the same run is bound to follow; only a new run, which starts lower, needs a new report.
      if (number <= this.#lastStray) this.#send(from, FrameType.gap);
      this.#lastStray = number;
      return false;
    }
    const next = number === this.#count;
    if (next) {
      this.#count++;
      this.#arrivedAt = now;
      this.#lastStray = Infinity;
    }
    this.#owedOn = from;
    this.#owedBytes += size;
    if (this.#owedBytes >= IMMEDIATE_BYTES) this.#settle();
    // A sender of the largest records has a window of at least eight, and one on a path that paces itself has none.
    else if ((this.#owedBytes >= PROMPT_BYTES && size < Limits.record && !from.path.pacing) || !next) this.prompt();
    else this.#alarm.by(now + Timing.ackDelay);
    return next;
  }

  /** The peer is waiting for the acknowledgement. */
  prompt(): void {
    if (this.#prompted) return;
    this.#prompted = true;
    this.#clock.afterInput(() => {
      this.#prompted = false;
      this.#settle();
    });
  }

  /** Adds the count to a record that is about to go out on `on`. */
  write(writer: FrameWriter, on: WatchedPath, type: number = FrameType.ack): void {
    writer.addNumber(type, this.#count, stampOf(this.#arrivedAt));
    if (on !== this.#owedOn) return;
    this.#owedOn = undefined;
    this.#owedBytes = 0;
  }

  stop(): void {
    this.#alarm.stop();
    this.#owedOn = undefined;
  }

  #settle(): void {
    if (this.#owedOn) this.#send(this.#owedOn, FrameType.ack);
  }
}
