import {
  closeSync,
  existsSync,
  fchownSync,
  lstatSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { Kysely, sql } from 'kysely';
import { codeOf, makeFolder } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { publish, sync, syncFolder } from './backup.js';
import { DATABASE_FILE, LOCK_FILE } from './data-folder.js';
import { absorbLog, readOnlySqliteDialect, tryLock } from './libsql.js';
import { appliedMigrations } from './migrations.js';
import type { Db, Tables } from './tables.js';

/**
 * Makes a backup the database of a stopped broker's folder, and returns the file in which the former one is kept. The
 * folder itself stays, since it may be a link or a mount point. One rename makes the change, so after a crash the
 * broker finds either all of its former data or all of the backup.
 */
export async function restoreBackup(data: string, file: string): Promise<string | undefined> {
  const backup = await openBackup(file);
  try {
    makeFolder(data);
    const folder = realpathSync(data);
    const owner = statSync(folder);
    const lockFile = followOwnLink(join(folder, LOCK_FILE));
    if (!existsSync(lockFile)) createFor(owner, lockFile);
    const unlock = tryLock(lockFile);
    if (!unlock) throw new BrokerError('FolderInUse', `a broker is running on the data folder ${data}; stop it first`);
    return await replace(followOwnLink(join(folder, DATABASE_FILE)), backup, owner).finally(unlock);
  } finally {
    await backup.destroy();
  }
}

async function openBackup(file: string): Promise<Db> {
  if (!statSync(file).isFile()) throw new Error(`${file} is not a file; name one that 'softnet backup' wrote`);
  // SQLite would not say why it cannot open a file.
  closeSync(openSync(file, 'r'));
  const db = new Kysely<Tables>({ dialect: readOnlySqliteDialect(realpathSync(file)) });
  try {
    const { rows } = await sql<{ integrity_check: string }>`pragma integrity_check(1)`.execute(db);
    if (rows[0]?.integrity_check !== 'ok') throw new Error(rows[0]?.integrity_check);
    await db.selectFrom('settings').select('name').where('name', '=', 'admin_token').executeTakeFirstOrThrow();
    if ((await appliedMigrations(db)).length === 0) throw new Error('it has no schema');
    return db;
  } catch (cause) {
    await db.destroy();
    if (cause instanceof BrokerError) throw cause;
    throw new Error(`${file} is damaged, or is not a broker's backup (${messageOf(cause)}); nothing was changed`);
  }
}

async function replace(database: string, backup: Db, owner: Stats): Promise<string | undefined> {
  const partial = `${database}.restoring`;
  // What a crash has left.
  for (const suffix of ['', '-journal']) rmSync(partial + suffix, { force: true });
  try {
    createFor(owner, partial);
    await sql`vacuum into ${partial}`.execute(backup);
    await sync(partial);
    const kept = await setAside(database);
    renameSync(partial, database);
    await syncFolder(dirname(database));
    return kept;
  } finally {
    rmSync(partial, { force: true });
  }
}

/** Gives the former data a second name, and takes its log away, which SQLite would apply to the restored file. */
async function setAside(database: string): Promise<string | undefined> {
  const holdsData = (path: string): boolean => Boolean(lstatSync(path, { throwIfNoEntry: false })?.size);
  const kept = `${database}.before-${new Date().toISOString().replace(/[-:.]/g, '')}`;
  if (holdsData(database) && isInUse(database)) {
    throw new BrokerError('FolderInUse', `another program has ${database} open; end it first`);
  }
  // Only a damaged database still has a log.
  const parts = ['', '-wal'].filter((suffix) => holdsData(database + suffix));
  for (const suffix of parts) {
    publish(database + suffix, kept + suffix);
    await sync(kept + suffix, 'r').catch(() => {});
  }
  await syncFolder(dirname(database));
  for (const suffix of ['-wal', '-shm', '-journal']) rmSync(database + suffix, { force: true });
  await syncFolder(dirname(database));
  return parts.length > 0 ? kept : undefined;
}

/** On the way, a killed broker's last commits move from the log into the file, which is then whole by itself. */
function isInUse(database: string): boolean {
  try {
    return !absorbLog(database);
  } catch (error) {
    // Damage is the usual reason for a restore.
    if (/^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? '')) return false;
    throw error;
  }
}

/** A private file that belongs to the broker's user, also when root restores. */
function createFor({ uid, gid }: Stats, path: string): void {
  const descriptor = openSync(path, 'wx', 0o600);
  try {
    if (process.getuid && process.getuid() !== uid && uid !== 0) fchownSync(descriptor, uid, gid);
  } catch (cause) {
    rmSync(path);
    throw new Error(`${dirname(path)} belongs to another user; restore as that user, or as root`, { cause });
  } finally {
    closeSync(descriptor);
  }
}

/** The file behind a symbolic link. The broker's user must not be able to point root at a file of somebody else. */
function followOwnLink(path: string): string {
  const link = lstatSync(path, { throwIfNoEntry: false });
  if (!link?.isSymbolicLink()) return path;
  const target = statSync(path, { throwIfNoEntry: false });
  if (target?.isFile() && [0, process.getuid?.(), target.uid].includes(link.uid)) return realpathSync(path);
  throw new Error(`${path} is a symbolic link that leads to no file of its owner; mend or remove it`);
}
