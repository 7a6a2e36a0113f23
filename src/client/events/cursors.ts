import { asn, type Infer } from '../../codec/index.js';
import { Journal } from '../../endpoint/state/journal.js';
import type { SoftnetException } from '../../protocol/exceptions.js';
import { field, OPEN } from '../../protocol/fields.js';

/** Queues of removed services are never heard of again; the oldest positions go at this count. */
const MAX_QUEUES = 200_000;
const SYNC_DELAY_MS = 1000;

/** One entry of the cursors' journal. This is a stored format: append to it, never reorder. */
const CursorEntry = asn.choice({
  subscribed: field.name,
  moved: asn.sequence({ name: field.name, queueId: field.count, position: field.count }, OPEN),
  forgotten: field.name,
});
type CursorEntry = Infer<typeof CursorEntry>;

/**
 * How far a client's listeners have come in each queue. A stateless guest or a concurrent login has no other record;
 * otherwise this covers the acknowledgements that were on their way when a connection or the process ended.
 */
export class Cursors {
  readonly #positions = new Map<string, Map<number, number>>();
  readonly #journal: Journal<CursorEntry> | undefined;
  readonly #report: (error: SoftnetException) => void;
  #syncTimer: NodeJS.Timeout | undefined;
  #failing = false;
  /** While it rests, a listener that ends late holds the journal only for its own entry. */
  #phase: 'open' | 'resting' | 'closed' = 'open';

  /** Throws `PersistenceIO` if the state folder cannot be read, or another client keeps its positions there. */
  constructor(stateDir: string | undefined, concurrent: boolean, report: (error: SoftnetException) => void) {
    this.#report = report;
    if (stateDir === undefined) return;
    // In one journal, a concurrent login would make the ordinary one skip the events that it has read.
    this.#journal = new Journal(stateDir, concurrent ? 'concurrent-cursors' : 'cursors', CursorEntry, {
      replay: (entry) => this.#apply(entry),
      snapshot: () => this.#snapshot(),
      report,
    });
  }

  /** The position in each queue; undefined if the client has never subscribed to `name`. */
  of(name: string): ReadonlyMap<number, number> | undefined {
    return this.#positions.get(name);
  }

  subscribed(name: string): void {
    if (!this.#positions.has(name)) this.#record({ type: 'subscribed', value: name });
  }

  move(name: string, queueId: number, position: number): void {
    this.#record({ type: 'moved', value: { name, queueId, position } });
  }

  forget(name: string): void {
    this.#record({ type: 'forgotten', value: name });
  }

  /** Takes the journal back after `release`, with the positions that others have reached meanwhile. */
  claim(): void {
    this.#phase = 'open';
    try {
      this.#journal?.claim();
    } catch (error) {
      this.#report(error as SoftnetException);
    }
  }

  release(): void {
    if (this.#phase === 'open') this.#phase = 'resting';
    this.#journal?.release();
  }

  async close(): Promise<void> {
    this.#phase = 'closed';
    clearTimeout(this.#syncTimer);
    await this.#journal?.close();
  }

  /** Syncs now, but goes on recording for listeners that outlast their endpoint, as one that awaits its `close` does. */
  async closeAfter(listeners: Promise<unknown>): Promise<void> {
    this.release();
    await this.#journal?.sync().catch(this.#report);
    void listeners.then(() => this.close());
  }

  #record(entry: CursorEntry): void {
    this.#apply(entry);
    const journal = this.#journal;
    if (!journal || this.#phase === 'closed') return;
    try {
      journal.write([entry]);
      this.#failing = false;
    } catch (error) {
      // Delivery goes on; the worst that follows is a repeat after a restart.
      if (!this.#failing) this.#report(error as SoftnetException);
      this.#failing = true;
    }
    if (this.#phase === 'resting') journal.release();
    this.#syncTimer ??= setTimeout(() => {
      this.#syncTimer = undefined;
      journal.sync().catch(this.#report);
    }, SYNC_DELAY_MS).unref();
  }

  #apply(entry: CursorEntry): void {
    if (entry.type === 'forgotten') {
      this.#positions.delete(entry.value);
      return;
    }
    const name = entry.type === 'moved' ? entry.value.name : entry.value;
    const positions = this.#positions.get(name) ?? new Map<number, number>();
    this.#positions.set(name, positions);
    if (entry.type !== 'moved') return;
    const { queueId, position } = entry.value;
    if (positions.size >= MAX_QUEUES && !positions.has(queueId)) positions.delete(positions.keys().next().value ?? 0);
    positions.set(queueId, position);
  }

  #snapshot(): CursorEntry[] {
    return [...this.#positions].flatMap(([name, positions]): CursorEntry[] => [
      { type: 'subscribed', value: name },
      ...[...positions].map(
        ([queueId, position]): CursorEntry => ({ type: 'moved', value: { name, queueId, position } }),
      ),
    ]);
  }
}
