import { codeOf } from '../../protocol/system.js';

/** SQLite reports a quota as a failed write. Hosted PostgreSQL servers turn read-only (25006) when they are full. */
const FULL = new Set([
  'SQLITE_FULL',
  'SQLITE_IOERR_WRITE',
  'SQLITE_IOERR_SHMSIZE',
  '53100',
  '25006',
  'ENOSPC',
  'EDQUOT',
]);

/** Whether a write failed for want of room, so that reads still work and the same write may pass later. */
export function isFull(error: unknown): boolean {
  return FULL.has(codeOf(error) ?? '');
}

/** Tells an endpoint what failed, and the cause if it is a full disk. Other causes are for the broker's log alone. */
export function withCause(problem: string, error: unknown): string {
  return isFull(error) ? `${problem}: its disk is full` : problem;
}
