import { randomBytes } from 'node:crypto';
import { sameBytes } from '../../endpoint/bytes.js';
import { Journal } from '../../endpoint/state/journal.js';
import { eventCost } from '../../protocol/event-messages.js';
import { PersistenceStorageFullSoftnetException, type SoftnetException } from '../../protocol/exceptions.js';
import { systemClock } from '../../transport/clock.js';
import { OutboxEntry, type StoredEvent } from './outbox-entry.js';
import { PendingEvents } from './pending-events.js';

/** A wall clock that shows an earlier time has not been set. */
const EARLIEST_TIME = Date.UTC(2020, 0);

/** How an outbox is set up. */
export interface OutboxSettings {
  readonly stateDir: string | undefined;
  readonly maxBytes: number;
  /** There are more events to send. */
  changed(): void;
  report(error: SoftnetException): void;
}

/** The events of one write to disk. */
interface Group {
  /** In their order. A replacing event's key is its name, so that it supersedes its predecessor here too. */
  readonly events: Map<string | number, StoredEvent>;
  readonly since: number;
  readonly done: Promise<void>;
}

/** Keeps a service's events until the broker has committed them. Those raised together share one write to disk. */
export class Outbox {
  readonly pending = new PendingEvents();
  readonly #settings: OutboxSettings;
  readonly #run = randomBytes(16);
  readonly #journal: Journal<OutboxEntry> | undefined;
  /** Of each earlier run, as far as it has been replayed. */
  readonly #newestSerials = new Map<string, number>();
  #serial = 0;
  #open: Group | undefined;
  /** Written, but not yet known to be on disk. */
  #syncing: readonly StoredEvent[] = [];
  #unwrittenCost = 0;
  #lastWrite: Promise<unknown> = Promise.resolve();

  /** Throws `PersistenceIO` if the state folder cannot be read, or another endpoint uses its outbox. */
  constructor(settings: OutboxSettings) {
    this.#settings = settings;
    if (settings.stateDir === undefined) return;
    this.#journal = new Journal(settings.stateDir, 'outbox', OutboxEntry, {
      replay: (entry) => this.#replay(entry),
      snapshot: () => [...this.pending, ...this.#syncing].map((value) => ({ type: 'raised', value })),
      report: settings.report,
    });
  }

  /** Settles once every event that was raised so far is in `pending`, or was refused. */
  get written(): Promise<unknown> {
    return this.#lastWrite;
  }

  add(name: string, replacing: boolean, clientId: number, data: Uint8Array): Promise<void> {
    const cost = eventCost(data, name);
    const growth = cost - (replacing ? this.#supersedableCost(name) : 0);
    const { maxBytes } = this.#settings;
    if (growth > 0 && this.pending.cost + this.#unwrittenCost + growth > maxBytes) {
      const message = `the outbox is full (${maxBytes} bytes); the event "${name}" was not raised`;
      return Promise.reject(new PersistenceStorageFullSoftnetException(message));
    }
    const raisedAt = Math.max(0, Date.now());
    const event = { run: this.#run, serial: ++this.#serial, name, replacing, clientId, raisedAt, data };
    if (!this.#journal) {
      this.pending.add(event, systemClock.now());
      this.#settings.changed();
      return Promise.resolve();
    }
    this.#open ??= this.#openGroup(this.#journal);
    const key = replacing ? name : event.serial;
    this.#unwrittenCost += cost - costOf(this.#open.events.get(key));
    this.#open.events.delete(key);
    this.#open.events.set(key, event);
    return this.#open.done;
  }

  /** The broker has committed these. */
  commit(run: Uint8Array, serial: number): void {
    if (!this.pending.commit(run, serial)) return;
    try {
      this.#journal?.write([{ type: 'committed', value: { run, serial } }]);
    } catch (error) {
      // At worst the events are sent again after a restart, and the broker skips them.
      this.#settings.report(error as SoftnetException);
    }
  }

  /** Resolves once the commits so far are on disk, or cannot get there. */
  async recordCommits(): Promise<void> {
    await this.#journal?.sync().catch(this.#settings.report);
  }

  /** Takes the journal back after `release`, with the events that others have left in it. Throws as the constructor. */
  claim(): void {
    this.#journal?.claim();
  }

  release(): void {
    this.#journal?.release();
  }

  async close(): Promise<void> {
    await this.#lastWrite;
    await this.#journal?.close();
  }

  #supersedableCost(name: string): number {
    const unwritten =
      this.#open?.events.get(name) ?? this.#syncing.find((event) => event.replacing && event.name === name);
    return unwritten ? costOf(unwritten) : this.pending.supersedableCost(name);
  }

  #openGroup(journal: Journal<OutboxEntry>): Group {
    const done = this.#lastWrite.then(async () => {
      this.#open = undefined;
      const events = [...group.events.values()];
      try {
        journal.write(events.map((value) => ({ type: 'raised', value })));
        this.#syncing = events;
        await journal.sync();
        for (const event of events) this.pending.add(event, group.since);
      } catch (error) {
        this.#settings.report(error as SoftnetException);
        throw error;
      } finally {
        this.#syncing = [];
        for (const event of events) this.#unwrittenCost -= costOf(event);
      }
      this.#settings.changed();
    });
    const group: Group = { events: new Map(), since: systemClock.now(), done };
    this.#lastWrite = done.catch(() => {});
    return group;
  }

  #replay(entry: OutboxEntry): void {
    const { run, serial } = entry.value;
    if (entry.type === 'committed') {
      this.pending.commit(run, serial);
      return;
    }
    // A crash while the journal was being rewritten leaves events in two files, and another holder copies ours.
    const key = Buffer.from(run).toString('hex');
    if (sameBytes(run, this.#run) || serial <= (this.#newestSerials.get(key) ?? 0)) return;
    this.#newestSerials.set(key, serial);
    const { raisedAt } = entry.value;
    const waitedMs = raisedAt < EARLIEST_TIME ? 0 : Math.max(0, Date.now() - raisedAt);
    this.pending.add(entry.value, systemClock.now() - waitedMs);
  }
}

function costOf(event: StoredEvent | undefined): number {
  return event ? eventCost(event.data, event.name) : 0;
}
