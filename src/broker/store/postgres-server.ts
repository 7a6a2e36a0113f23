// The only file that touches pg, which is an optional package.
import { Socket } from 'node:net';
import type { PostgresPoolClient } from 'kysely';
import type pg from 'pg';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import type { DatabaseUrl } from './postgres-url.js';

/** For a connection to open, or to come free in the pool. */
const CONNECT_MS = 5000;
/** For one statement, and for the pause between two of a transaction, which a frozen node would make endless. */
const STATEMENT_MS = 10_000;
/** How much longer than that the server has to say so, before it counts as hung. */
const ANSWER_GRACE_MS = 2000;
const GOODBYE_MS = 1000;
const READ_ONLY = '25006';

/** Set after the login, since poolers refuse unknown start-up parameters. A stricter `synchronous_commit` is kept. */
const PREPARE_SESSION = `select
  set_config('statement_timeout', $1, false),
  set_config('idle_in_transaction_session_timeout', $2, false),
  set_config('default_transaction_isolation', 'read committed', false),
  set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false),
  set_config('tcp_keepalives_idle', '10', false),
  set_config('tcp_keepalives_interval', '5', false),
  set_config('tcp_keepalives_count', '2', false),
  current_setting('transaction_read_only') as read_only,
  current_setting('server_encoding') as encoding`;

/** One connection, until it is released. */
export interface Session extends PostgresPoolClient {
  /** Whether the connection has failed or was closed. */
  readonly lost: boolean;
}

/** How a `Connections` behaves. */
export interface ConnectionsOptions {
  readonly size: number;
  /** Lets statements take any time, as a change of schema may. */
  readonly patient?: boolean;
}

/** A pool of connections on which no failure is unhandled, and no wait endless. */
export class Connections {
  readonly #pool: pg.Pool;
  readonly #patient: boolean;
  readonly #prepared = new WeakSet<pg.PoolClient>();
  readonly #lost = new WeakSet<pg.PoolClient>();
  readonly #sockets = new Set<Socket>();

  private constructor(driver: typeof pg, url: DatabaseUrl, { size, patient = false }: ConnectionsOptions) {
    const { builtins, getTypeParser } = driver.types;
    this.#patient = patient;
    this.#pool = new driver.Pool({
      connectionString: url.text,
      fallback_application_name: 'softnet',
      max: size,
      connectionTimeoutMillis: CONNECT_MS,
      idleTimeoutMillis: 60_000,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      stream: () => this.#newSocket(),
      // Not through pg's global parsers, which belong to the host program. Every stored integer is a safe one.
      types: {
        getTypeParser: (type: number) =>
          type === builtins.INT8 || type === builtins.NUMERIC ? Number : getTypeParser(type),
      },
    });
    // The pool has already dropped the idle connection that this is about.
    this.#pool.on('error', () => {});
    this.#pool.on('connect', (client) => client.on('error', () => this.#lost.add(client)));
  }

  /** Loads pg. Nothing is dialled yet. */
  static async to(url: DatabaseUrl, options: ConnectionsOptions): Promise<Connections> {
    const driver = await import('pg').catch((cause: unknown) => {
      if (codeOf(cause) !== 'ERR_MODULE_NOT_FOUND') throw cause;
      const message = "PostgreSQL needs the package pg; install it beside softnet with 'npm install pg'";
      throw new BrokerError('MissingPackage', message, { cause });
    });
    return new Connections(driver.default, url, options);
  }

  async connect(): Promise<Session> {
    const client = await this.#pool.connect();
    const session = this.#sessionOn(client);
    if (this.#prepared.has(client)) return session;
    try {
      const limits = this.#patient ? [0, 6 * STATEMENT_MS] : [STATEMENT_MS, STATEMENT_MS];
      const [server] = (await session.query<{ read_only: string; encoding: string }>(PREPARE_SESSION, limits)).rows;
      if (server?.read_only !== 'off') throw Object.assign(new Error('it is read-only'), { code: READ_ONLY });
      if (server.encoding !== 'UTF8' && server.encoding !== 'SQL_ASCII') {
        throw Object.assign(new Error(`its encoding is ${server.encoding}`), { code: '22P05' });
      }
    } catch (error) {
      session.release(true);
      throw error;
    }
    this.#prepared.add(client);
    return session;
  }

  /** Waits for the sessions to be released, and closes all connections. */
  async end(): Promise<void> {
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    const cut = (): void => {
      // A hung server never closes its side.
      if (this.#pool.totalCount > 0) timer.refresh();
      else for (const socket of this.#sockets) socket.destroy();
    };
    const timer = setTimeout(cut, GOODBYE_MS);
    await Promise.all([this.#pool.end(), ...closed]);
    clearTimeout(timer);
  }

  #newSocket(): Socket {
    const socket = new Socket();
    this.#sockets.add(socket);
    return socket.once('close', () => this.#sockets.delete(socket));
  }

  #sessionOn(client: pg.PoolClient): Session {
    const lost = this.#lost;
    let failure: unknown;
    const query = async (text: string, values: unknown[]): Promise<pg.QueryResult> => {
      // Also for the rollback that follows, whose own error would hide the cause.
      if (failure) throw failure;
      let timer: NodeJS.Timeout | undefined;
      try {
        return await new Promise((resolve, reject) => {
          const giveUp = (): void => reject(new Error('PostgreSQL did not answer in time'));
          if (!this.#patient) timer = setTimeout(giveUp, STATEMENT_MS + ANSWER_GRACE_MS);
          client.query(text, values).then(resolve, reject);
        });
      } catch (error) {
        // It quotes the rows at fault, and errors are logged.
        delete (error as pg.DatabaseError).detail;
        if (!leavesSessionUsable(error)) {
          failure = error;
          lost.add(client);
        }
        throw error;
      } finally {
        clearTimeout(timer);
      }
    };
    return {
      // Kysely's type also has a form for cursors, which the broker does not use.
      query: query as unknown as Session['query'],
      release: (discard?: boolean) => client.release(discard || lost.has(client)),
      get lost(): boolean {
        return lost.has(client);
      },
    };
  }
}

/** True of an SQLSTATE that is about the statement alone. A server that has turned standby must be dialled anew. */
function leavesSessionUsable(error: unknown): boolean {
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
  if (/SSL|certificate/.test(problem) || (cause as NodeJS.ErrnoException).syscall === 'open') {
    return unusable("check the URL's sslmode and sslrootcert");
  }
  if (leavesSessionUsable(cause)) return unusable("see the server's log");
  const message = `cannot reach ${label}: ${problem}; check that PostgreSQL is running, and the URL's host and port`;
  return new BrokerError('DatabaseUnreachable', message, { cause });
}
