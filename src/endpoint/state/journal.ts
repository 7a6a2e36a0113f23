import { randomBytes } from 'node:crypto';
import {
  closeSync,
  copyFileSync,
  fdatasync,
  fstatSync,
  ftruncateSync,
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
import { damagedName, syncFolder } from './files.js';
import { FILE_HEADER, frameEntries, parseJournal } from './journal-format.js';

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
  #foundDamage = false;
  #syncing: Promise<unknown> = Promise.resolve();

  /** Replays what the folder holds. Damage is reported, and a copy set aside. Throws `PersistenceIO` if it is unreadable. */
  constructor(folder: string, name: string, schema: Schema<Entry>, owner: JournalOwner<Entry>) {
    this.#folder = folder;
    this.#name = name;
    this.#schema = schema;
    this.#owner = owner;
    try {
      const pattern = new RegExp(`^${name}-(\\d{12})-[0-9a-f]{8}\\.log$`);
      for (const file of readdirSync(folder).sort()) {
        const generation = pattern.exec(file)?.[1];
        if (generation === undefined) continue;
        this.#generation = Number(generation);
        this.#load(join(folder, file));
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw this.#failure('read', error);
    }
  }

  /** Replaces damaged files, so that they are not reported again at every start. Call it once the owner is set up. */
  mend(): void {
    if (!this.#foundDamage) return;
    const rewrite = async (): Promise<void> => {
      this.write([]);
      await this.sync();
    };
    rewrite().catch((error: SoftnetException) => this.#owner.report(error));
  }

  /** Appends changes that the owner has not applied yet. They then survive the process; `sync` makes them last. */
  write(entries: readonly Entry[]): void {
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
    for (const { path } of this.#outdated) truncateSync(path);
    if (!this.#file) return;
    this.#file.limit = 0;
    ftruncateSync(this.#file.descriptor);
  }

  #load(path: string): void {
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
    if (!damaged) return;
    // A copy, so that what could be read stays safe until it has been written anew.
    const aside = damagedName(path);
    copyFileSync(path, aside);
    const message = `the ${this.#name} file was damaged; what was readable is in use, and the file is kept as ${aside}`;
    this.#owner.report(new PersistenceIOSoftnetException(message));
    this.#foundDamage = true;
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
      if (fstatSync(file.descriptor).nlink === 0)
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

function isFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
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
    const { limit } = file;
    file.limit = 0;
    ftruncateSync(file.descriptor, file.size);
    file.limit = limit;
    throw error;
  }
}
