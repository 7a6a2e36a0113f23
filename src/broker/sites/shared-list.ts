import { FromBroker } from '../../protocol/broker-messages.js';
import { Limits } from '../../protocol/limits.js';
import type { Connection } from '../wire/connection.js';

/** Keeps a part below the largest message even if every entry is as large as it can be. */
const PART_WEIGHT = Limits.brokerMessage / 2;

/** One message of a list. */
export interface ListPart<Entry> {
  part: 'Change' | 'Partial' | 'Final';
  entries: Entry[];
  removedIds: number[];
}

/** Where a list's entries come from, and how they travel. */
export interface ListSource<Entry> {
  ids(): Iterable<number>;
  /** Undefined if the list has no such entry. */
  entry(id: number): Entry | undefined;
  /** An upper bound of the encoded size of what is unbounded in an entry. */
  weigh(entry: Entry): number;
  message(part: ListPart<Entry>): FromBroker;
}

/** A list that many connections follow. Each change is encoded once, and so is the whole list between changes. */
export class SharedList<Entry> {
  readonly #source: ListSource<Entry>;
  readonly #followers = new Set<Connection>();
  #whole: Uint8Array[] | undefined;

  constructor(source: ListSource<Entry>) {
    this.#source = source;
  }

  /** Sends the whole list, and from then on every change. */
  follow(connection: Connection): void {
    this.#whole ??= this.#encode(this.#source.ids(), true);
    connection.sendList(this.#whole);
    this.#followers.add(connection);
  }

  unfollow(connection: Connection): void {
    this.#followers.delete(connection);
  }

  /** Announces that these entries were added, changed or removed. */
  changed(ids: readonly number[]): void {
    if (ids.length === 0) return;
    this.#whole = undefined;
    if (this.#followers.size === 0) return;
    for (const message of this.#encode(ids, false)) {
      for (const connection of this.#followers) connection.sendEncoded(message);
    }
  }

  #encode(ids: Iterable<number>, whole: boolean): Uint8Array[] {
    const newPart = (): ListPart<Entry> => ({ part: whole ? 'Partial' : 'Change', entries: [], removedIds: [] });
    let last = newPart();
    let weight = 0;
    const parts = [last];
    for (const id of ids) {
      const entry = this.#source.entry(id);
      if (!entry && whole) continue;
      const entryWeight = entry ? this.#source.weigh(entry) : 0;
      if (last.entries.length + last.removedIds.length === Limits.listPart || weight + entryWeight > PART_WEIGHT) {
        last = newPart();
        parts.push(last);
        weight = 0;
      }
      weight += entryWeight;
      if (entry) last.entries.push(entry);
      else last.removedIds.push(id);
    }
    if (whole) last.part = 'Final';
    return parts.map((part) => FromBroker.encode(this.#source.message(part)));
  }
}
