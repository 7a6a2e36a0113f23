import { spawnSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { closeSync, constants, openSync, realpathSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { codeOf } from '../../protocol/system.js';

// Every lock here is held by the kernel, so it dies with its process, and a copy of the folder never carries it.

/** On macOS and the BSDs, `open` takes a lock with this flag, which Node passes on but does not name. */
const O_EXLOCK = 0x20;
/** Versions of Node pad a shorter abstract socket address differently. */
const SOCKET_ADDRESS_SIZE = 108;

/** Gives a lock back. */
export type Unlock = () => void;

/** `unavailable`: this system or folder does not allow that kind of lock, which must not keep a device offline. */
type Attempt = Unlock | 'held' | 'unavailable';

/** Takes the lock `name` of an existing folder; undefined if another has it, in this process or any other. */
export function tryLock(folder: string, name: string): Unlock | undefined {
  const taken: Unlock[] = [];
  const unlock = (): void => {
    for (const giveBack of taken.splice(0)) giveBack();
  };
  for (const take of kindsOfLock()) {
    const attempt = take(folder, name);
    if (attempt === 'held') return void unlock();
    if (attempt !== 'unavailable') taken.push(attempt);
  }
  return unlock;
}

function kindsOfLock(): ((folder: string, name: string) => Attempt)[] {
  if (process.platform === 'win32') return [lockBySocket];
  // A socket needs no program and no room on the disk, but only `flock` reaches containers that share the folder.
  if (process.platform === 'linux' || process.platform === 'android') return [lockBySocket, lockByProgram];
  return /^darwin$|bsd$/.test(process.platform) ? [lockByOpening] : [lockByProgram];
}

/** Listens on a name that stands for the folder: an abstract socket on Linux, a named pipe on Windows. */
function lockBySocket(folder: string, name: string): Attempt {
  const { dev, ino } = statSync(folder, { bigint: true });
  const id = createHash('sha256')
    .update(`${dev} ${ino} ${realPath(folder)} ${name}`)
    .digest('hex');
  const unlock = listen(id);
  if (unlock) return unlock;
  // Node tells the reason only later. If a name that nobody has is refused too, sockets are forbidden here.
  const trial = listen(randomBytes(32).toString('hex'));
  trial?.();
  return trial ? 'held' : 'unavailable';
}

/** The path tells a folder from a removed one whose inode it got. RAM disks and other mounts may have no real one. */
function realPath(folder: string): string {
  try {
    return realpathSync.native(folder);
  } catch {
    return resolve(folder);
  }
}

function listen(id: string): Unlock | undefined {
  const path =
    process.platform === 'win32' ? `\\\\.\\pipe\\softnet-${id}` : `\0softnet-${id}`.padEnd(SOCKET_ADDRESS_SIZE, '-');
  const server = createServer((socket) => socket.destroy()).on('error', () => {});
  try {
    // `exclusive` binds at once, also in a cluster's worker.
    server.listen({ path, exclusive: true }).unref();
  } catch {
    return undefined;
  }
  return server.listening ? (): void => void server.close() : undefined;
}

/** The program locks the open file that it shares with this process, and the lock stays when the program has ended. */
function lockByProgram(folder: string, name: string): Attempt {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(join(folder, `${name}.lock`), 'a', 0o600);
    const { status, stderr } = spawnSync('flock', ['-n', '3'], {
      stdio: ['ignore', 'ignore', 'pipe', descriptor],
      env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` },
    });
    if (status === 0) return closeSync.bind(undefined, descriptor);
    // BusyBox ends with 1 for any failure, but is silent only for this one.
    if (status === 1 && stderr.length === 0) {
      closeSync(descriptor);
      return 'held';
    }
  } catch {
    // A full disk, or a process that may not start others.
  }
  if (descriptor !== undefined) closeSync(descriptor);
  return 'unavailable';
}

function lockByOpening(folder: string, name: string): Attempt {
  const { O_CREAT, O_NONBLOCK, O_RDWR } = constants;
  try {
    const descriptor = openSync(join(folder, `${name}.lock`), O_RDWR | O_CREAT | O_NONBLOCK | O_EXLOCK, 0o600);
    return (): void => closeSync(descriptor);
  } catch (error) {
    return codeOf(error) === 'EAGAIN' ? 'held' : 'unavailable';
  }
}
