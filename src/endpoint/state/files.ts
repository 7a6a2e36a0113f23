import { randomBytes } from 'node:crypto';
import { closeSync, copyFileSync, fsyncSync, openSync, rmSync } from 'node:fs';
import { codeOf } from '../../protocol/system.js';

/** How network shares, FUSE and virtual machines' shared folders say that they cannot sync a folder. */
const CANNOT_SYNC = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EBADF', 'EPERM', 'EACCES'];

/** Makes a folder's list of files durable, where the system can. */
export function syncFolder(folder: string): void {
  if (process.platform === 'win32') return;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(folder, 'r');
    fsyncSync(descriptor);
  } catch (error) {
    if (!CANNOT_SYNC.includes(codeOf(error) ?? '')) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** A name under which to keep a damaged file, and that nothing else has. */
export function damagedName(file: string): string {
  return `${file}.damaged-${randomBytes(4).toString('hex')}`;
}

/** Keeps a copy of a damaged file, if the disk allows, and says what became of it. */
export function keepDamaged(file: string): string {
  const aside = damagedName(file);
  try {
    copyFileSync(file, aside);
    return `the file is kept as ${aside}`;
  } catch (error) {
    if (isFull(error)) rmSync(aside, { force: true });
    return `no copy of the file could be kept (${codeOf(error)})`;
  }
}

/** Whether a write failed for want of room. */
export function isFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
}
