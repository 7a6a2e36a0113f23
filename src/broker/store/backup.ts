import { randomBytes } from 'node:crypto';
import { constants, copyFileSync, existsSync, linkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { codeOf } from '../../protocol/system.js';
import { DATABASE_FILE } from './data-folder.js';
import { copyDatabase } from './libsql.js';

/** Writes one moment of a data folder's database to a new file, which appears whole or not at all. Returns its size. */
export async function writeBackup(data: string, file: string): Promise<number> {
  const source = resolve(data, DATABASE_FILE);
  const target = resolve(file);
  if (!statSync(source, { throwIfNoEntry: false })?.size) {
    throw new Error(
      `${data} holds no broker's data; give the folder that the broker runs on, or for PostgreSQL use pg_dump`,
    );
  }
  if (existsSync(target)) throw new Error(`${file} exists, and a backup never overwrites; choose another name`);
  const partial = `${target}.${randomBytes(4).toString('hex')}.partial`;
  writeFileSync(partial, '', { flag: 'wx', mode: 0o600 });
  try {
    copyDatabase(source, partial);
    // Before it has its name, or a power cut could leave a torn file that looks like a backup.
    await sync(partial);
    publish(partial, target);
  } finally {
    rmSync(partial, { force: true });
  }
  await sync(target);
  await syncFolder(dirname(target));
  return statSync(target).size;
}

/** Gives a file a second name, or else copies it. Unlike a rename, both ways fail if the target exists. */
export function publish(partial: string, target: string): void {
  try {
    linkSync(partial, target);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw error;
    // The file system has no hard links.
    copyFileSync(partial, target, constants.COPYFILE_EXCL);
  }
}

/** Makes a folder's names last through a power cut, where the system can. */
export function syncFolder(path: string): Promise<void> {
  return sync(path, 'r').catch(() => {});
}

/** Makes a file's contents last through a power cut. */
export async function sync(path: string, flags = 'r+'): Promise<void> {
  const handle = await open(path, flags);
  await handle.sync().finally(() => handle.close());
}
