import { randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, openSync } from 'node:fs';

/** Makes a folder's list of files durable, where the system can. */
export function syncFolder(folder: string): void {
  if (process.platform === 'win32') return;
  const descriptor = openSync(folder, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** A name under which to keep a damaged file, and that nothing else has. */
export function damagedName(file: string): string {
  return `${file}.damaged-${randomBytes(4).toString('hex')}`;
}
