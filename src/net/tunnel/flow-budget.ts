// UDP has no goodbye, so a one-shot query keeps its sockets until its flow has been idle for minutes. The limit on open
// files is the whole process's, and so is this list, from which the quietest flow gives way before that limit is reached.
import { readFileSync } from 'node:fs';

/** Each flow has two sockets, so this leaves a quarter of the files to TCP connections and everything else. */
const FLOWS_PER_FILE = 3 / 8;
/** What macOS allows by default. Only Linux tells its limit. */
const ASSUMED_FILE_LIMIT = 10_240;

/** A flow that holds sockets. */
export interface Evictable {
  /** Frees them at once, and calls `forget`. */
  evict(): void;
}

/** In order of last use. */
const flows = new Set<Evictable>();
let maxFlows: number | undefined;

/** Notes that a flow is in use. A new one may displace the quietest. */
export function touch(flow: Evictable): void {
  maxFlows ??= fileLimit() * FLOWS_PER_FILE;
  if (!flows.delete(flow) && flows.size >= maxFlows) evictQuietest();
  flows.add(flow);
}

/** Notes that a flow holds no sockets any more. */
export function forget(flow: Evictable): void {
  flows.delete(flow);
}

/** If `error` says that no file is left and a flow can give up its own, makes it do so and returns true. */
export function madeRoomAfter(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return (code === 'EMFILE' || code === 'ENFILE') && evictQuietest();
}

function evictQuietest(): boolean {
  const [quietest] = flows;
  quietest?.evict();
  return quietest !== undefined;
}

function fileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? ASSUMED_FILE_LIMIT);
  } catch {
    return ASSUMED_FILE_LIMIT;
  }
}
