import { Limits } from '../../protocol/limits.js';
import { RELAY_HEADER_SIZE } from '../../protocol/relay-frame.js';

const SLAB_SIZE = RELAY_HEADER_SIZE + Limits.record;
const MAX_FREE = 64;

/** Shared by all connections, and filled only by fast transfers. */
const free: Buffer[] = [];

/** Whether a frame is worth a buffer from the pool. Each fresh one brings the next full garbage collection nearer. */
export function isLarge(length: number): boolean {
  return length > SLAB_SIZE / 2;
}

/** A buffer that fits any relay frame. */
export function takeSlab(): Buffer {
  return free.pop() ?? Buffer.allocUnsafeSlow(SLAB_SIZE);
}

/** Gives a buffer back once the socket is done with it. */
export function returnSlab(slab: Buffer): void {
  if (free.length < MAX_FREE) free.push(slab);
}
