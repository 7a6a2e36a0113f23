import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import type { DatabaseUrl } from './postgres-url.js';

/** The SQLSTATE of a write to a standby. */
export const READ_ONLY = '25006';

/** Whether TLS could not be agreed on, or the server's certificate was refused. pg gives most of these no code. */
export function isAboutTls(error: unknown): boolean {
  return /SSL|certificate/.test(messageOf(error)) || /^ERR_(SSL|TLS|OSSL)_/.test(codeOf(error) ?? '');
}

/** One error for the failures of several hosts. It is of the kind of the one that passes most easily. */
export function failureOfAll(failures: ReadonlyMap<string, unknown>): unknown {
  const errors = [...failures.values()];
  if (errors.length === 1) return errors[0];
  const problems = [...failures].map(([host, error]) => `${messageOf(error) || codeOf(error)} (${host})`);
  const cause = errors.find((error) => !leavesSessionUsable(error) && codeOf(error) !== READ_ONLY) ?? errors[0];
  return Object.assign(new Error(problems.join(', '), { cause }), { code: codeOf(cause) });
}

/** True of an SQLSTATE that is about the statement alone. A server that has turned standby must be dialled anew. */
export function leavesSessionUsable(error: unknown): boolean {
  const code = codeOf(error) ?? '';
  return /^\d[\dA-Z]{4}$/.test(code) && !/^(08|57P|25P03)/.test(code) && code !== READ_ONLY;
}

/** What to do about each SQLSTATE that trying again will not cure. */
const REMEDIES: Readonly<Record<string, string>> = {
  '28P01': 'check the user and password in the URL',
  '28000': "check the user in the URL, its sslmode, and the server's pg_hba.conf",
  '3D000': "create it with 'createdb --owner USER NAME', or correct the name in the URL",
  '42501': "make the URL's user the owner of the database",
  '42P07': 'give softnet a database of its own',
  '22P05': "create it with 'createdb --encoding UTF8 --template template0'",
  [READ_ONLY]: 'name the primary server in the URL',
};

/** Turns a failure to open a database into an error that says what to do. */
export function explainFailure(cause: unknown, { label }: DatabaseUrl): BrokerError {
  if (cause instanceof BrokerError) return cause;
  const code = codeOf(cause) ?? '';
  // The error for a host with several addresses has no message of its own.
  const problem = messageOf(cause) || code;
  const unusable = (remedy: string, what = problem): BrokerError =>
    new BrokerError('DatabaseUnusable', `cannot use ${label}: ${what}; ${remedy}`, { cause });
  const remedy = REMEDIES[code];
  if (remedy) return unusable(remedy);
  // pg gives these no code.
  if (problem.startsWith('SASL')) return unusable('put it in the URL or in PGPASSWORD', 'it asks for a password');
  if (isAboutTls(cause)) return unusable("check the URL's sslmode and sslrootcert");
  if (leavesSessionUsable(cause)) return unusable("see the server's log");
  const message = `cannot reach ${label}: ${problem}; check that PostgreSQL is running, and the URL's host and port`;
  return new BrokerError('DatabaseUnreachable', message, { cause });
}
