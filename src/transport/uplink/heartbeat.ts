import { Alarm, type Clock } from '../clock.js';
import { Timing } from '../timing.js';

/** What a heartbeat needs from its connection. */
export interface HeartbeatHost {
  ping(): void;
  dead(silentMs: number): void;
  /** Whether other traffic since then shows that the line works, or that it is very slow. */
  lineIsBusy(since: number): boolean;
}

/** Keeps a connection from looking idle, and notices when it has died. Any received byte is a sign of life. */
export class Heartbeat {
  readonly #clock: Clock;
  readonly #host: HeartbeatHost;
  readonly #alarm: Alarm;
  /** Until the login has been accepted, nothing is sent and the wait is the one for dialling. */
  #intervalMs = Infinity;
  #heardAt: number;
  #pingedAt: number;
  #checkedAt = Infinity;

  constructor(clock: Clock, host: HeartbeatHost) {
    this.#clock = clock;
    this.#host = host;
    this.#heardAt = clock.now();
    this.#pingedAt = this.#heardAt;
    this.#alarm = new Alarm(clock, (lateMs) => this.#review(lateMs));
    this.#review(0);
  }

  start(intervalMs: number): void {
    this.#intervalMs = intervalMs;
    this.#pingedAt = this.#clock.now();
    this.#review(0);
  }

  heard(): void {
    this.#heardAt = this.#clock.now();
    this.#checkedAt = Infinity;
  }

  /** There is reason for doubt: asks now, and waits only briefly. */
  check(): void {
    if (this.#checkedAt !== Infinity || this.#intervalMs === Infinity) return;
    this.#checkedAt = this.#clock.now();
    this.#host.ping();
    this.#review(0);
  }

  stop(): void {
    this.#alarm.stop();
  }

  #review(lateMs: number): void {
    const now = this.#clock.now();
    const patience = this.#intervalMs === Infinity ? Timing.dial : 2 * this.#intervalMs;
    // On a line with seconds of queue, the answer to a check waits behind the very traffic that raised the doubt.
    const overdue = now >= this.#checkedAt + Timing.brokerCheck;
    const checkMs = overdue && this.#host.lineIsBusy(this.#checkedAt) ? Timing.slowBrokerCheck : Timing.brokerCheck;
    const deadAt = Math.min(this.#heardAt + patience, this.#checkedAt + checkMs);
    if (now >= this.#pingedAt + this.#intervalMs) {
      this.#pingedAt = now;
      this.#host.ping();
    }
    // After this process has been held up, the answer may be waiting unread.
    if (now >= deadAt && lateMs > Timing.probeRetry) this.#alarm.by(now + Timing.probeRetry);
    else if (now >= deadAt) this.#host.dead(now - this.#heardAt);
    else this.#alarm.by(Math.min(deadAt, this.#pingedAt + this.#intervalMs));
  }
}
