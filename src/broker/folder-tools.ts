// What commands do with a data folder. Each loads its dependencies only when it runs.
import type { CopiedRows } from './store/postgres-copy.js';
import { checkDatabaseUrl } from './store/postgres-url.js';

/**
 * Copies the data of a stopped broker from its folder into an empty PostgreSQL database.
 * @internal
 */
export async function moveToPostgres(data: string, database: string): Promise<CopiedRows> {
  const url = checkDatabaseUrl(database);
  const [{ readStoppedFolder }, { copyStore }] = await Promise.all([
    import('./store/data-folder.js'),
    import('./store/postgres-copy.js'),
  ]);
  return readStoppedFolder(data, (source) => copyStore(source, url));
}

/** @internal Copies a data folder's database to a new file, and returns its size. It blocks the thread meanwhile. */
export async function backUpFolder(data: string, file: string): Promise<number> {
  const { writeBackup } = await import('./store/backup.js');
  return writeBackup(data, file);
}

/** @internal Makes a backup the data of a stopped broker. Returns the file in which the former data is kept, if any. */
export async function restoreFolder(data: string, file: string): Promise<string | undefined> {
  const { restoreBackup } = await import('./store/restore.js');
  return restoreBackup(data, file);
}
