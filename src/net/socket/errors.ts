import { getSystemErrorMap } from 'node:util';
import { PortUnreachableSoftnetException, SoftnetException } from '../../index.js';

/** The code that Node would give a failed `connect` for each of our reasons. Any other means that there is no way there. */
const CONNECT_CODES: Readonly<Record<string, string>> = {
  PortUnreachable: 'ECONNREFUSED',
  ServiceBusy: 'ECONNREFUSED',
  AccessDenied: 'EACCES',
  KeyMismatch: 'EACCES',
  ServiceNotRegistered: 'ENOTFOUND',
  TimeoutExpired: 'ETIMEDOUT',
  ConnectionReset: 'ECONNRESET',
  ConnectionLost: 'ECONNRESET',
};

/** libuv's number for an error code. */
export function errnoOf(code: string): number | undefined {
  const known = code === 'ENOTFOUND' ? 'EAI_NONAME' : code;
  for (const [errno, [name]] of getSystemErrorMap()) if (name === known) return errno;
  return undefined;
}

/** An error in the shape of Node's own, whose message begins as theirs does: libraries look at both. */
export function systemError(syscall: string, code: string, cause: Error, where = ''): NodeJS.ErrnoException {
  const error = new Error(`${syscall} ${code}${where && ` ${where}`}: ${cause.message}`, { cause });
  return Object.assign(error, { errno: errnoOf(code), code, syscall });
}

/** Why a connection could not be opened, in Node's terms. */
export function connectError(cause: Error, host: string | undefined, port: number): NodeJS.ErrnoException {
  const code = connectCode(cause);
  const where = host === undefined ? `port ${port}` : `${host}:${port}`;
  return Object.assign(systemError('connect', code, cause, where), { address: host, port });
}

function connectCode(error: Error): string {
  // A service that could not reach its own target says why.
  const target =
    error instanceof PortUnreachableSoftnetException && (error.cause as NodeJS.ErrnoException | undefined)?.code;
  return target || (error instanceof SoftnetException && CONNECT_CODES[error.code]) || 'EHOSTUNREACH';
}
