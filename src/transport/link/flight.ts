import { ProtocolViolation } from '../../protocol/violation.js';
import type { Pacing, RecordParts } from '../paths/path.js';
import { Queue } from '../queue.js';
import { type Departure, MAX_IN_FLIGHT, SendWindow } from './send-window.js';

/** Charged for each record on top of its plaintext, so that the window bounds their number too. */
const RECORD_OVERHEAD = 64;
/** What may be out beyond a full window, so that a keystroke or a call need not wait for room behind bulk. */
const RESERVE = 4 * 1024;

interface KeptRecord {
  readonly record: RecordParts;
  readonly cost: number;
  readonly fromReserve: boolean;
  departure: Departure | undefined;
  resent: boolean;
}

/** The reliable records that the peer has not acknowledged, and how many of them are out on the current path. */
export class Flight {
  keptBytes = 0;
  readonly #records = new Queue<KeptRecord>();
  #window = new SendWindow(0, 0);
  /** A path that paces itself takes the window's place. */
  #pacing: Pacing | undefined;
  #acknowledged = 0;
  #out = 0;
  #inFlight = 0;
  #reserve = RESERVE;

  /** How many records the peer has. */
  get acknowledged(): number {
    return this.#acknowledged;
  }

  /** How many records have been sealed; the next one's number. */
  get sealed(): number {
    return this.#acknowledged + this.#records.length;
  }

  get isEmpty(): boolean {
    return this.#records.length === 0;
  }

  /** Whether a kept record has yet to go out on the current path. */
  get hasUnsent(): boolean {
    return this.#out < this.#records.length;
  }

  get recordSize(): number {
    return (this.#pacing ?? this.#window).recordSize;
  }

  /** The record that left last, to send again when the peer has gone quiet about it. */
  get newest(): RecordParts | undefined {
    return this.#out > 0 ? this.#records.at(this.#out - 1)?.record : undefined;
  }

  hasRoom(now: number): boolean {
    if (this.#pacing) return this.#pacing.hasRoom && this.#inFlight < MAX_IN_FLIGHT;
    return this.#window.admits(this.#inFlight, now);
  }

  get hasReserve(): boolean {
    return this.#reserve > 0 && !this.hasUnsent;
  }

  keep(record: RecordParts, plaintextLength: number, fromReserve: boolean): void {
    const cost = plaintextLength + RECORD_OVERHEAD;
    if (fromReserve) this.#reserve -= cost;
    this.keptBytes += cost;
    this.#records.push({ record, cost, fromReserve, departure: undefined, resent: false });
  }

  /** The next record to go out. */
  take(now: number): RecordParts | undefined {
    const kept = this.#records.at(this.#out);
    if (!kept) return undefined;
    kept.resent = kept.departure !== undefined;
    kept.departure = this.#window.depart(this.#inFlight, now);
    this.#out++;
    this.#inFlight += kept.cost;
    return kept.record;
  }

  /** Frees the first `count` records of the link. False if that is no news. `arrivedAt` is by the peer's clock. */
  acknowledge(count: number, arrivedAt: number, now: number): boolean {
    if (count > this.sealed) throw new ProtocolViolation('an acknowledgement of a record that was never sent');
    if (count <= this.#acknowledged) return false;
    let bytes = 0;
    let last: KeptRecord | undefined;
    for (; this.#acknowledged < count; this.#acknowledged++) {
      const kept = this.#records.shift();
      this.keptBytes -= kept?.cost ?? 0;
      if (kept?.fromReserve) this.#reserve += kept.cost;
      if (!kept || this.#out === 0) continue;
      this.#out--;
      bytes += kept.cost;
      last = kept;
    }
    this.#inFlight -= bytes;
    if (last?.departure) this.#window.arrive(bytes, last.departure, last.resent ? undefined : arrivedAt, now);
    return true;
  }

  /** Starts again from the first record that is not acknowledged. */
  rewind(): void {
    this.#out = 0;
    this.#inFlight = 0;
  }

  /** As `rewind`, on a path about which nothing is known but its round trip. */
  moveToNewPath(rttMs: number, pacing: Pacing | undefined, now: number): void {
    this.rewind();
    this.#window = new SendWindow(rttMs, now);
    this.#pacing = pacing;
  }

  clear(): void {
    this.#records.clear();
    this.keptBytes = 0;
    this.rewind();
  }
}
