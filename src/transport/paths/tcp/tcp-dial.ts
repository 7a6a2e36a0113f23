import { timingSafeEqual } from 'node:crypto';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import type { Path } from '../path.js';
import { readAfterToken } from './tcp-path.js';

/** Every dialled connection reads into this, since a chunk is used up at once. Most records arrive in it whole. */
let readBuffer: Buffer | undefined;
const READ_SIZE = 512 * 1024;

/** The two ends of a connection that is to be dialled. */
export type DialEnds = Pick<TcpNetConnectOpts, 'host' | 'port' | 'localAddress' | 'localPort'>;

/** The tokens of one attempt, as the service chose them. The client knocks and the service replies, whoever dials. */
export interface Tokens {
  readonly knock: Uint8Array;
  readonly reply: Uint8Array;
}

/** One connection, from its dialling until it has become a path or has failed. It reports once, and not after `cancel`. */
export class Dial {
  readonly #socket: Socket;
  readonly #deadline: NodeJS.Timeout;
  #pending = true;

  constructor(
    ends: DialEnds,
    role: 'client' | 'service',
    { knock, reply }: Tokens,
    patienceMs: number,
    done: (outcome: Path | string) => void,
  ) {
    readBuffer ??= Buffer.allocUnsafeSlow(READ_SIZE);
    const buffer = readBuffer;
    const callback = (size: number): boolean => {
      read(buffer.subarray(0, size));
      return true;
    };
    const socket = connect({ ...ends, noDelay: true, onread: { buffer, callback } });
    const finish = (outcome: Path | string): void => {
      if (this.#settle()) done(outcome);
    };
    const read = readAfterToken(socket, (token) => {
      if (!timingSafeEqual(token, role === 'client' ? reply : knock)) return undefined;
      if (role === 'service') socket.write(reply);
      return finish;
    });
    let failure = 'no right reply';
    socket.on('error', (error: NodeJS.ErrnoException) => {
      failure = error.code ?? error.message;
    });
    socket.on('close', () => finish(failure));
    if (role === 'client') socket.write(knock);
    this.#socket = socket;
    this.#deadline = setTimeout(() => socket.destroy(new Error('timed out')), patienceMs);
  }

  /** Repeatable. A path that was handed over lives on. */
  cancel(): void {
    if (this.#settle()) this.#socket.destroy();
  }

  #settle(): boolean {
    const wasPending = this.#pending;
    this.#pending = false;
    clearTimeout(this.#deadline);
    return wasPending;
  }
}
