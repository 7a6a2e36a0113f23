import { randomUUID } from 'node:crypto';
import type { Logger } from '../../protocol/logger.js';
import { recordClash } from '../store/contests.js';
import { logContest, type PresenceNote, recordBeat, recordPresence, retireNode } from '../store/presence.js';
import type { Db, Tables } from '../store/tables.js';
import { isConcurrent, type Session } from './session.js';

/** Lets a fleet that reconnects share its commits. */
const SAVE_DELAY_MS = 200;
/** While the store fails, an account that flaps keeps only its latest changes. */
const MAX_NOTES_PER_ACCOUNT = 8;
/** Each concurrent login has notes of its own. Beyond this many logins they are dropped, and the rows repaired later. */
const MAX_UNSAVED_LOGINS = 50_000;
/** A node is given up after this many rounds without a beat. Counting rounds needs no agreement between clocks. */
const SILENT_ROUNDS = 3;
/** A node that is alone beats only so that, after a crash, its accounts were last seen at about the right time. */
const LONE_BEAT_ROUNDS = 12;

/**
 * Keeps the status of this node's accounts in the store, where administration on any node reads it.
 * Endpoints do not depend on it: they hear of each other over the bus.
 */
export class Presence {
  /** Called after each commit of this node. */
  readonly listeners = new Set<() => void>();
  /** Set once this node shuts down. The rows of sessions that it hands off stay until another node claims them. */
  leaving = false;
  readonly nodeId: string = randomUUID();
  readonly #db: Db;
  readonly #logger: Logger;
  /** Accounts of which a clash is being stored. One at a time bounds the work that logins can cause. */
  readonly #clashing = new Set<string>();
  #beat = 0;
  #rounds = 0;
  #others = new Map<string, { beat: number; silentRounds: number }>();
  #unsaved = new Map<string, PresenceNote[]>();
  #saved = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #dropped = false;
  #closed = false;

  constructor(db: Db, logger: Logger) {
    this.#db = db;
    this.#logger = logger;
  }

  /** Records where a session stands now. Stateless guests have no account, and are left out. */
  note(session: Session): void {
    const note = noteOf(session);
    if (isConcurrent(session.identity) && this.#unsaved.size >= MAX_UNSAVED_LOGINS) this.#dropped = true;
    else if (note) this.#add(note);
  }

  /** Records a clash over a service's account, and tells the log and the readers of presence if it is contested. */
  noteClash(session: Session): void {
    const note = noteOf(session);
    if (!note || this.#closed || this.#clashing.has(note.account_key)) return;
    const fields = { ...session.logFields(), name: session.name, address: session.connection.address };
    this.#clashing.add(note.account_key);
    this.#saved = this.save()
      .then(async () => {
        const outcome = await this.#db.transaction().execute((db) => recordClash(db, note.account_key));
        if (outcome === 'handover') return;
        this.#logger.warn(
          fields,
          'the account is contested: several processes use one URI or copies of one state folder',
        );
        if (outcome === 'contest goes on') return;
        await logContest(this.#db, note);
        for (const listener of this.listeners) listener();
      })
      .catch((error: unknown) => this.#logger.error({ ...fields, err: error }, 'failed to store a clash of logins'))
      .finally(() => this.#clashing.delete(note.account_key));
  }

  /** Resolves when all notes are stored. Never rejects: what fails is kept for the next time. */
  save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saved = this.#saved.then(() => this.#write());
    return this.#saved;
  }

  /** The periodic work. `shared` says whether there can be other nodes. */
  async round(shared: boolean, sessions: () => Session[]): Promise<void> {
    await this.save();
    if (shared || (++this.#rounds % LONE_BEAT_ROUNDS === 0 && sessions().length > 0)) {
      await this.beat();
    }
    // A node that is alone finds another only if a full disk kept it from retiring its predecessor at the start.
    await this.retireOthers(shared ? SILENT_ROUNDS : 0);
    if (shared || this.#dropped) await this.#repair(sessions);
  }

  /** Tells the other nodes that this one is alive. */
  beat(): Promise<void> {
    return recordBeat(this.#db, this.nodeId, this.#nextBeat().beat);
  }

  /** Call it before this node ends its connections, so that the outages that follow are put down to the broker. */
  async leave(): Promise<void> {
    await this.save();
    this.leaving = true;
  }

  /** Takes offline the accounts of every other node that has been silent for so many rounds. */
  async retireOthers(rounds: number): Promise<void> {
    const nodes = await this.#db.selectFrom('nodes').selectAll().where('id', '<>', this.nodeId).execute();
    const known = this.#others;
    this.#others = new Map();
    for (const node of nodes) {
      const before = known.get(node.id);
      const silentRounds = before?.beat === node.beat ? before.silentRounds + 1 : 0;
      this.#others.set(node.id, { beat: node.beat, silentRounds });
      if (silentRounds >= rounds) await retireNode(this.#db, node);
    }
  }

  /** Takes this node's accounts offline. If the store fails, another node or the next start does it. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.save();
    if (this.#beat === 0) return;
    try {
      const node = this.#nextBeat();
      await recordBeat(this.#db, node.id, node.beat);
      await retireNode(this.#db, node);
    } catch (error) {
      this.#logger.error({ err: error }, 'failed to store presence');
    }
  }

  /** Rows go astray when the others give this node up by mistake, or a login on another node is cut short. */
  async #repair(sessions: () => Session[]): Promise<void> {
    const rows = await this.#db.selectFrom('presence').selectAll().where('node_id', '=', this.nodeId).execute();
    if (this.leaving) return;
    this.#dropped = false;
    const unclaimed = new Map(rows.map((row) => [row.account_key, row]));
    for (const session of sessions()) if (!unclaimed.delete(noteOf(session)?.account_key ?? '')) this.note(session);
    for (const row of unclaimed.values()) this.#add({ ...row, status: 'Offline', at: Date.now() });
  }

  #nextBeat(): Tables['nodes'] {
    this.#beat = Math.max(this.#beat + 1, Date.now());
    return { id: this.nodeId, beat: this.#beat };
  }

  #add(note: PresenceNote): void {
    if (this.#closed) return;
    this.#keep(note);
    this.#timer ??= setTimeout(() => this.save(), SAVE_DELAY_MS);
  }

  #keep(note: PresenceNote): void {
    const earlier = this.#unsaved.get(note.account_key) ?? [];
    this.#unsaved.set(note.account_key, [...earlier, note].slice(-MAX_NOTES_PER_ACCOUNT));
  }

  #take(): PresenceNote[] {
    const notes = [...this.#unsaved.values()].flat();
    this.#unsaved = new Map();
    return notes;
  }

  async #write(): Promise<void> {
    const notes = this.#take();
    if (notes.length === 0) return;
    try {
      await recordPresence(this.#db, this.#nextBeat(), notes, this.leaving);
      for (const listener of this.listeners) listener();
    } catch (error) {
      this.#logger.error({ err: error }, 'failed to store presence');
      for (const note of [...notes, ...this.#take()]) this.#keep(note);
    }
  }
}

function noteOf({ identity, site, name, status }: Session): PresenceNote | undefined {
  const { kind, id, account, serial } = identity;
  if (!account) return undefined;
  const account_key = isConcurrent(identity) ? `${account.key} ${id}` : account.key;
  const where = { site_id: site.id, site_name: site.mirror.name };
  return { account_key, ...where, kind, id: account.id, name, serial, status, at: Date.now() };
}
