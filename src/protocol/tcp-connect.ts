import dns, { type LookupAddress } from 'node:dns';
import { connect, isIP, type Socket } from 'node:net';
import { codeOf } from './system.js';

/** How long an address has to itself before the next one is tried beside it (RFC 8305, section 5). */
const HEAD_START_MS = 250;
const MAX_ADDRESSES = 16;

/**
 * Connects to whichever address of a host answers first. Node's own `connect` gives an address up when it tries the
 * next, so on a line with a round trip above 250 ms only the last one can succeed; here they all stay in the race.
 * Rejects with the signal's reason, the one address's error, or an `AggregateError`; or after `patienceMs`, if given.
 */
export async function connectTcp(
  { host, port }: { host: string; port: number },
  signal: AbortSignal,
  patienceMs?: number,
): Promise<Socket> {
  signal.throwIfAborted();
  const attempts: Socket[] = [];
  const errors: Error[] = [];
  let timer: NodeJS.Timeout | undefined;
  let deadline: NodeJS.Timeout | undefined;
  let settled = false;
  let winner: Socket | undefined;
  let abort = (): void => {};
  try {
    return await new Promise<Socket>((resolve, reject) => {
      const race = (addresses: readonly string[]): void => {
        clearTimeout(timer);
        const address = addresses[attempts.length];
        if (address === undefined || settled || signal.aborted) return;
        const socket = connect({ host: address, port, noDelay: true });
        attempts.push(socket);
        timer = setTimeout(race, HEAD_START_MS, addresses);
        socket.once('connect', () => {
          winner ??= socket;
          resolve(winner);
        });
        socket.once('error', (error) => {
          if (winner) return;
          if (errors.push(error) < addresses.length) race(addresses);
          else reject(errors.length > 1 ? allFailed(errors) : error);
        });
      };
      abort = (): void => reject(signal.reason);
      signal.addEventListener('abort', abort);
      if (patienceMs)
        deadline = setTimeout(() => reject(new Error(`no answer within ${patienceMs / 1000} s`)), patienceMs);
      if (isIP(host)) return race([host]);
      const hints = process.platform === 'win32' ? 0 : dns.ADDRCONFIG;
      dns.lookup(host, { all: true, hints }, (error, found) => (error ? reject(error) : race(alternate(found))));
    });
  } finally {
    settled = true;
    clearTimeout(timer);
    clearTimeout(deadline);
    signal.removeEventListener('abort', abort);
    for (const socket of attempts) if (socket !== winner) socket.destroy();
  }
}

function allFailed(errors: readonly Error[]): Error {
  const message = errors.map((error) => error.message).join(', ');
  return Object.assign(new AggregateError(errors, message), { code: codeOf(errors[0]) });
}

/** The families take turns, so that one that does not work costs a single head start. */
function alternate(found: readonly LookupAddress[]): string[] {
  const first = found.filter(({ family }) => family === found[0]?.family);
  const second = found.filter(({ family }) => family !== found[0]?.family);
  return found
    .flatMap((_, index) => [first[index]?.address, second[index]?.address])
    .filter((address) => address !== undefined)
    .slice(0, MAX_ADDRESSES);
}
