// Lossy records, cut up where they exceed a packet. No piece is ever sent twice.
import { Limits } from '../../../../protocol/limits.js';
import { Queue } from '../../../queue.js';
import type { Fragment } from './packet.js';

/** A datagram that has waited so long for a slow line is of less use than the ones behind it. */
const MAX_WAIT_MS = 2000;
/** Records are sent one after another, so only reordering leaves more than one unfinished that can still be finished. */
const MAX_UNFINISHED = 32;

/** The lossy records that wait for the line. */
export class FragmentSender {
  backlog = 0;
  readonly #records = new Queue<{ readonly bytes: Buffer; readonly at: number }>();
  /** The record of which some pieces have left. It is finished however long that takes. */
  #begun: Buffer | undefined;
  #id = 0;
  #offset = 0;

  /** What is left of the first record. */
  get nextSize(): number {
    return ((this.#begun ?? this.#records.at(0)?.bytes)?.length ?? 0) - this.#offset;
  }

  write(bytes: Buffer, now: number): void {
    if (bytes.length === 0) return;
    this.#records.push({ bytes, at: now });
    this.backlog += bytes.length;
  }

  dropStale(now: number): void {
    while (now - (this.#records.at(0)?.at ?? now) > MAX_WAIT_MS) {
      this.backlog -= this.#records.shift()?.bytes.length ?? 0;
    }
  }

  /** The next piece, of `room` bytes at most. */
  next(room: number): Fragment | undefined {
    this.#begun ??= this.#records.shift()?.bytes;
    const bytes = this.#begun;
    if (!bytes) return undefined;
    const data = bytes.subarray(this.#offset, this.#offset + room);
    const fragment: Fragment = { kind: 'fragment', id: this.#id, total: bytes.length, offset: this.#offset, data };
    this.backlog -= data.length;
    this.#offset += data.length;
    if (this.#offset === bytes.length) {
      this.#begun = undefined;
      this.#offset = 0;
      this.#id = (this.#id + 1) >>> 0;
    }
    return fragment;
  }
}

/** Joins the pieces of lossy records. */
export class FragmentReceiver {
  heldBytes = 0;
  /** Oldest first. */
  readonly #unfinished = new Map<number, { readonly bytes: Buffer; missing: number }>();

  /** The record that this piece completes, if any. The caller has weeded out repeated packets. */
  take({ id, total, offset, data }: Fragment): Buffer | undefined {
    if (total > Limits.record) return undefined;
    if (data.length === total) return data;
    const record = this.#unfinished.get(id) ?? this.#begin(id, total);
    record.missing -= data.copy(record.bytes, offset);
    if (record.missing > 0) return undefined;
    this.#forget(id);
    return record.bytes;
  }

  #begin(id: number, total: number): { readonly bytes: Buffer; missing: number } {
    const [oldest] = this.#unfinished.keys();
    if (oldest !== undefined && this.#unfinished.size >= MAX_UNFINISHED) this.#forget(oldest);
    const record = { bytes: Buffer.alloc(total), missing: total };
    this.#unfinished.set(id, record);
    this.heldBytes += total;
    return record;
  }

  #forget(id: number): void {
    this.heldBytes -= this.#unfinished.get(id)?.bytes.length ?? 0;
    this.#unfinished.delete(id);
  }
}
