import { randomBytes } from 'node:crypto';
import {
  closeSync,
  fdatasync,
  fstatSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { AsnException, type Schema } from '../../codec/index.js';
import {
  PersistenceIOSoftnetException,
  PersistenceStorageFullSoftnetException,
  type SoftnetException,
} from '../../protocol/exceptions.js';
import { codeOf, makeFolder } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { isFull, keepDamaged, syncFolder } from './files.js';
import { FILE_HEADER, frameEntries, parseJournal } from './journal-format.js';
import { tryLock, type Unlock } from './lock.js';

/** A file is written anew once it has grown by this much, and by as much as it held at its start. */
const REWRITE_AFTER = 1024 * 1024;

interface OpenFile {
  readonly path: string;
  readonly descriptor: number;
  /** Whether its name is on disk. */
  listed: boolean;
  size: number;
  /** It is written anew at this size. */
  limit: number;
}

/** One that was found at the start has only its path. */
type OutdatedFile = Pick<OpenFile, 'path'> & Partial<OpenFile>;

/** The `code` of the cause when another endpoint holds a journal. */
const IN_USE = 'ELOCKED';

/** Whether a journal failed only because another endpoint holds it. */
export function isInUse(error: unknown): error is SoftnetException {
  return error instanceof Error && codeOf(error.cause) === IN_USE;
}

/** What a journal needs from the state that it stores. */
export interface JournalOwner<Entry> {
  /** Applies a stored entry. After a crash, entries may come again, after those that outdated them. */
  replay(entry: Entry): void;
  /** Entries that give the present state. */
  snapshot(): Entry[];
  report(error: SoftnetException): void;
}

/**
 * State in a folder, as a log of changes that survives `kill -9`, a power cut and a torn last write.
 * A process never appends to a file that it found: it writes a new one, and removes the old once that is on disk.
 * Only the holder of the journal's lock writes, and it first reads what others have written since it last held it.
 */
export class Journal<Entry> {
  readonly #folder: string;
  readonly #name: string;
  readonly #schema: Schema<Entry>;
  readonly #owner: JournalOwner<Entry>;
  /** Oldest first. */
  #outdated: OutdatedFile[] = [];
  #file: OpenFile | undefined;
  #generation = 0;
  #unlock: Unlock | undefined;
  #syncing: Promise<unknown> = Promise.resolve();

  /** Claims the journal at once, so the owner must be ready for its entries. */
  constructor(folder: string, name: string, schema: Schema<Entry>, owner: JournalOwner<Entry>) {
    this.#folder = folder;
    this.#name = name;
    this.#schema = schema;
    this.#owner = owner;
    this.claim();
  }

  /**
   * Takes the lock, and replays the files that it has not seen. Damage is reported, and a copy set aside.
   * Throws `PersistenceIO` if another endpoint has the lock, or the folder is unreadable.
   */
  claim(): void {
    if (this.#unlock) return;
    let damaged: boolean;
    try {
      makeFolder(this.#folder);
      this.#unlock = tryLock(this.#folder, this.#name);
      if (!this.#unlock) {
        throw Object.assign(new Error('another endpoint is using it; stop that one, or give each its own folder'), {
          code: IN_USE,
        });
      }
      damaged = this.#loadUnseen();
    } catch (error) {
      this.release();
      throw this.#failure('open', error);
    }
    if (damaged) this.#rewrite().catch((error: SoftnetException) => this.#owner.report(error));
  }

  /** Lets another endpoint take over all that was written so far. The next write claims the journal again. */
  release(): void {
    this.#unlock?.();
    this.#unlock = undefined;
  }

  /** Appends changes that the owner has not applied yet. They then survive the process; `sync` makes them last. */
  write(entries: readonly Entry[]): void {
    this.claim();
    try {
      try {
        this.#append(entries);
      } catch (error) {
        if (!isFull(error) || this.#owner.snapshot().length > 0) throw error;
        this.#giveSpaceBack();
        this.#append(entries);
      }
    } catch (error) {
      throw this.#failure('write', error);
    }
  }

  /** Resolves once all that was written is on disk. */
  sync(): Promise<void> {
    const synced = this.#syncing.then(() => this.#sync());
    this.#syncing = synced.catch(() => {});
    return synced;
  }

  async close(): Promise<void> {
    this.release();
    await this.sync().catch((error: SoftnetException) => this.#owner.report(error));
    for (const file of [...this.#outdated.splice(0), this.#file]) {
      if (file?.descriptor !== undefined) closeSync(file.descriptor);
    }
    this.#file = undefined;
  }

  #append(entries: readonly Entry[]): void {
    const file = this.#file && this.#file.size < this.#file.limit ? this.#file : this.#startFile();
    append(file, this.#frame(entries));
  }

  /**
   * A journal that has filled its disk has no room for the new file that would let it shrink. With nothing to keep, it
   * empties the old ones first. A sync may be using them, so removing them is left to the next.
   */
  #giveSpaceBack(): void {
    for (const { path } of this.#outdated) shorten(path, 0);
    if (!this.#file) return;
    this.#file.limit = 0;
    shorten(this.#file.path, 0);
  }

  /** Replaces damaged files, so that they are not reported again at every start. */
  async #rewrite(): Promise<void> {
    this.write([]);
    await this.sync();
  }

  /** Returns whether any was damaged. */
  #loadUnseen(): boolean {
    const pattern = new RegExp(`^${this.#name}-(\\d{12})-[0-9a-f]{8}\\.log$`);
    const seen = new Set([...this.#outdated, this.#file].map((file) => file?.path));
    let damaged = false;
    for (const name of readdirSync(this.#folder).sort()) {
      const generation = pattern.exec(name)?.[1];
      const path = join(this.#folder, name);
      if (generation === undefined || seen.has(path)) continue;
      this.#generation = Math.max(this.#generation, Number(generation));
      // Whoever wrote this has taken over our own file, and may have removed it.
      if (this.#file) this.#outdated.push(this.#file);
      this.#file = undefined;
      try {
        if (this.#load(path)) damaged = true;
      } catch (error) {
        // The last holder's last sync may remove a file that its newest has outdated.
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
    return damaged;
  }

  #load(path: string): boolean {
    const contents = parseJournal(readFileSync(path));
    let { damaged } = contents;
    for (const entry of contents.entries) {
      try {
        this.#owner.replay(this.#schema.decode(Buffer.from(entry)));
      } catch (error) {
        if (!(error instanceof AsnException)) throw error;
        damaged = true;
      }
    }
    this.#outdated.push({ path });
    if (!damaged) return false;
    // A copy, so that what could be read stays safe until it has been written anew.
    const message = `the ${this.#name} file was damaged; what was readable is in use, and ${keepDamaged(path)}`;
    this.#owner.report(new PersistenceIOSoftnetException(message));
    return true;
  }

  #frame(entries: readonly Entry[]): Buffer {
    return frameEntries(entries.map((entry) => this.#schema.encode(entry)));
  }

  #startFile(): OpenFile {
    const generation = String(++this.#generation).padStart(12, '0');
    const path = join(this.#folder, `${this.#name}-${generation}-${randomBytes(4).toString('hex')}.log`);
    const content = Buffer.concat([FILE_HEADER, this.#frame(this.#owner.snapshot())]);
    makeFolder(this.#folder);
    const file = {
      path,
      descriptor: openSync(path, 'ax', 0o600),
      listed: false,
      size: 0,
      limit: 2 * content.length + REWRITE_AFTER,
    };
    try {
      append(file, content);
    } catch (error) {
      closeSync(file.descriptor);
      rmSync(path, { force: true });
      throw error;
    }
    if (this.#file) this.#outdated.push(this.#file);
    this.#file = file;
    return file;
  }

  async #sync(): Promise<void> {
    const file = this.#file;
    if (!file) return;
    const outdated = this.#outdated.length;
    try {
      await promisify(fdatasync)(file.descriptor);
      if (this.#unlock && file === this.#file && fstatSync(file.descriptor).nlink === 0)
        throw new Error('its file was removed; does another process use the folder?');
      if (!file.listed) syncFolder(this.#folder);
      file.listed = true;
      for (const old of this.#outdated.splice(0, outdated)) remove(old);
    } catch (error) {
      // After a failed sync, nobody knows what the file holds.
      file.limit = 0;
      this.#dropUnsynced(outdated);
      throw this.#failure('write', error);
    }
  }

  /** Files that never got to the disk hold nothing that their successor lacks, and a failing disk makes one at each try. */
  #dropUnsynced(amongFirst: number): void {
    const unsynced = this.#outdated.slice(0, amongFirst).filter(({ listed }) => listed === false);
    this.#outdated = this.#outdated.filter((old) => !unsynced.includes(old));
    for (const old of unsynced) {
      try {
        remove(old);
      } catch {
        // The failure of the sync is the one to report, and a file that stays is only replayed.
      }
    }
  }

  #failure(verb: string, cause: unknown): SoftnetException {
    const message = `cannot ${verb} the ${this.#name} in ${this.#folder}: ${messageOf(cause)}`;
    return new (isFull(cause) ? PersistenceStorageFullSoftnetException : PersistenceIOSoftnetException)(message, {
      cause,
    });
  }
}

/** By its path, since Windows cannot truncate through a descriptor that appends. Returns whether it could. */
function shorten(path: string, size: number): boolean {
  try {
    truncateSync(path, size);
    return true;
  } catch {
    return false;
  }
}

function remove({ path, descriptor }: OutdatedFile): void {
  if (descriptor !== undefined) closeSync(descriptor);
  rmSync(path, { force: true });
}

function append(file: OpenFile, bytes: Buffer): void {
  try {
    writeFileSync(file.descriptor, bytes);
    file.size += bytes.length;
  } catch (error) {
    // Nothing may follow half an entry, and what was refused must not come back after a restart.
    if (!shorten(file.path, file.size)) file.limit = 0;
    throw error;
  }
}
