import { ProtocolViolation } from '../protocol/violation.js';

const MAX_ENTRIES = 1_000_000;

/** One message of a list that the broker keeps up to date. */
export interface ListMessage<Entry> {
  readonly part: 'Change' | 'Partial' | 'Final';
  readonly entries: readonly Entry[];
  readonly removedIds: readonly number[];
}

/** Joins the parts of a whole list, and turns every complete message into changes. */
export class ListMirror<Entry extends { readonly id: number }> {
  #parts: Entry[] = [];

  /** Forgets the parts of a list that a lost connection left unfinished. */
  interrupt(): void {
    this.#parts = [];
  }

  /** What `message` changes in `known`; nothing while a whole list is still arriving. */
  changes(message: ListMessage<Entry>, known: ReadonlyMap<number, unknown>): Omit<ListMessage<Entry>, 'part'> {
    if (Math.max(this.#parts.length, known.size) > MAX_ENTRIES) throw new ProtocolViolation('an endless list');
    if (message.part === 'Change') return message;
    this.#parts.push(...message.entries);
    if (message.part === 'Partial') return { entries: [], removedIds: [] };
    const entries = this.#parts.sort((a, b) => a.id - b.id);
    this.#parts = [];
    const listed = new Set(entries.map((entry) => entry.id));
    return { entries, removedIds: [...known.keys()].filter((id) => !listed.has(id)) };
  }
}
