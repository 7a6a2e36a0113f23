import { randomBytes } from 'node:crypto';

const PROCESS = randomBytes(4).toString('hex');
const PER_MS = 0x1000;
let time = 0;
let count = 0;

/** The form of an ordered id. */
export const ORDERED_ID = /^[\da-f]{23}$/;

/** An id that needs no store. It sorts after this process's earlier ones, and by the clock among those of others. */
export function orderedId(): string {
  if (Date.now() > time || ++count === PER_MS) {
    time = Math.max(time + 1, Date.now());
    count = 0;
  }
  return `${time.toString(16).padStart(12, '0')}${count.toString(16).padStart(3, '0')}${PROCESS}`;
}
