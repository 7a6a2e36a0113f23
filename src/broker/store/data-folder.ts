import { chmodSync, existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Dialect } from 'kysely';
import { codeOf, makeFolder } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { isLocked, readOnlySqliteDialect, tryLock } from './libsql.js';

/** Whoever changes a folder holds the lock of this file. */
export const LOCK_FILE = 'broker.lock';
/** Holds all that a broker keeps. */
export const DATABASE_FILE = 'broker.db';
const ADDRESS_FILE = 'admin.json';
const ADDRESS_VERSION = 1;
const CERTIFICATE_FILE = 'certificate.pem';

/** A broker's folder, which it holds alone until `release` or its death. */
export class DataFolder {
  readonly #path: string;
  readonly #unlock: () => void;

  constructor(path: string) {
    this.#path = resolve(path);
    let unlock: (() => void) | undefined;
    try {
      makeFolder(this.#path);
      unlock = tryLock(this.#createPrivately(LOCK_FILE));
      if (unlock) {
        rmSync(join(this.#path, ADDRESS_FILE), { force: true });
        this.#createPrivately(DATABASE_FILE);
      }
    } catch (cause) {
      unlock?.();
      if (cause instanceof BrokerError) throw cause;
      throw new BrokerError('FolderUnusable', `cannot use the data folder ${path}: ${messageOf(cause)}`, { cause });
    }
    if (!unlock) {
      const message = `another broker is running on the data folder ${path}; stop it, or use another folder`;
      throw new BrokerError('FolderInUse', message);
    }
    this.#unlock = unlock;
  }

  get databaseFile(): string {
    return join(this.#path, DATABASE_FILE);
  }

  /** Tells `runningAdminUri` how to reach this broker from its own host. */
  recordAdminUri(uri: string): void {
    const file = join(this.#path, ADDRESS_FILE);
    writeFileSync(`${file}.new`, `${JSON.stringify({ version: ADDRESS_VERSION, uri })}\n`, { mode: 0o600 });
    renameSync(`${file}.new`, file);
  }

  /** Leaves the certificate of the broker's own key, without the key, for programs that cannot check a pin. */
  recordCertificate(pem: string): void {
    const file = join(this.#path, CERTIFICATE_FILE);
    if (existsSync(file) && readFileSync(file, 'utf8') === pem) return;
    writeFileSync(`${file}.new`, pem, { mode: 0o600 });
    renameSync(`${file}.new`, file);
  }

  release(): void {
    try {
      rmSync(join(this.#path, ADDRESS_FILE), { force: true });
    } finally {
      this.#unlock();
    }
  }

  /** SQLite would let everyone read a new file. An existing one is not even opened: closing it would drop its locks. */
  #createPrivately(name: string): string {
    const file = join(this.#path, name);
    try {
      writeFileSync(file, '', { flag: 'wx', mode: 0o600 });
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
      // A restored file has the mode that the copy gave it.
      const { mode, uid } = statSync(file);
      if (mode & 0o077 && uid === process.getuid?.()) chmodSync(file, 0o600);
    }
    return file;
  }
}

/** The admin URI of the broker that is running on a folder, if one is. */
export function runningAdminUri(folder: string): string | undefined {
  let text: string | undefined;
  try {
    text = readFileSync(join(folder, ADDRESS_FILE), 'utf8');
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
  // A killed broker leaves its address behind, and whatever listens there now must not get the token.
  const lockFile = resolve(folder, LOCK_FILE);
  if (!existsSync(lockFile) || !isLocked(lockFile)) return undefined;
  if (text === undefined) throw new Error('its broker has left no address there: it is starting, or its disk is full');
  const [, version, uri] = /^\{"version":(\d+),"uri":"([^"]+)"/.exec(text) ?? [];
  if (Number(version) !== ADDRESS_VERSION) throw new Error(`${ADDRESS_FILE} is damaged or from a newer release`);
  return uri;
}

/** Whether a broker has kept its data in this folder. One on PostgreSQL leaves the database file empty. */
export function holdsData(folder: string): boolean {
  return Boolean(statSync(join(folder, DATABASE_FILE), { throwIfNoEntry: false })?.size);
}

/** Lets `read` see a folder's database, while no broker can start on it. Changes nothing there. */
export async function readStoppedFolder<T>(folder: string, read: (database: Dialect) => Promise<T>): Promise<T> {
  let unlock: (() => void) | undefined;
  let database: Dialect | undefined;
  try {
    if (!holdsData(folder)) throw new Error(`it holds no broker's data; name the folder that has ${DATABASE_FILE}`);
    const lockFile = resolve(folder, LOCK_FILE);
    unlock = existsSync(lockFile) ? tryLock(lockFile) : () => {};
    if (unlock) database = readOnlySqliteDialect(resolve(folder, DATABASE_FILE));
  } catch (cause) {
    unlock?.();
    if (cause instanceof BrokerError) throw cause;
    throw new BrokerError('FolderUnusable', `cannot read the data folder ${folder}: ${messageOf(cause)}`, { cause });
  }
  if (!database)
    throw new BrokerError('FolderInUse', `a broker is running on the data folder ${folder}; stop it first`);
  return read(database).finally(unlock);
}
