// The only file that touches pg, which is an optional package.
import { Socket } from 'node:net';
import type { PostgresPoolClient } from 'kysely';
import type pg from 'pg';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { failureOfAll, isAboutTls, leavesSessionUsable, READ_ONLY } from './postgres-failures.js';
import { tlsAttempts, tlsOptions } from './postgres-tls.js';
import type { DatabaseHost, DatabaseUrl } from './postgres-url.js';

/** For a connection to open, or to come free in the pool. */
const CONNECT_MS = 5000;
/** For one statement, and for the pause between two of a transaction, which a frozen node would make endless. */
const STATEMENT_MS = 10_000;
/** How much longer than that the server has to say so, before it counts as hung. */
const ANSWER_GRACE_MS = 2000;
const GOODBYE_MS = 1000;
/** The SQLSTATEs of a login that pg_hba.conf does not allow, and of a wrong password. */
const NOT_ALLOWED = '28000';
const WRONG_PASSWORD = '28P01';
/** pg's only sign that the pool was full, and no connection was tried. */
const POOL_FULL = 'timeout exceeded when trying to connect';
/** The parameters of a URL that go to pg as they are. */
const PASSED_ON = ['user', 'password', 'application_name', 'options', 'lock_timeout', 'sslnegotiation'];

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
  pg_is_in_recovery() as standby,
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
  /** Where no host takes writes, settles for a primary that has turned read-only. A standby may be out of date. */
  readonly readsSuffice?: boolean;
}

/** What `PREPARE_SESSION` learns. */
interface ServerState {
  readonly read_only: string;
  readonly standby: boolean;
  readonly encoding: string;
}

/** One way to reach the database: a host, with or without TLS. */
interface Route {
  readonly host: DatabaseHost;
  readonly tls: boolean;
  pool?: pg.Pool;
}

/** A pool of connections on which no failure is unhandled, and no wait endless. */
export class Connections {
  readonly #driver: typeof pg;
  readonly #url: DatabaseUrl;
  readonly #size: number;
  readonly #patient: boolean;
  readonly #readsSuffice: boolean;
  readonly #routes: readonly Route[];
  readonly #prepared = new WeakSet<pg.PoolClient>();
  readonly #lost = new WeakSet<pg.PoolClient>();
  readonly #sockets = new Set<Socket>();
  /** Tried first, so that a dead host costs its time-out only once. */
  #lastGood: Route | undefined;
  #ended = false;

  private constructor(driver: typeof pg, url: DatabaseUrl, options: ConnectionsOptions) {
    this.#driver = driver;
    this.#url = url;
    this.#size = options.size;
    this.#patient = options.patient ?? false;
    this.#readsSuffice = options.readsSuffice ?? false;
    this.#routes = url.hosts.flatMap((host) => tlsAttempts(url, host).map((tls) => ({ host, tls })));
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

  /** A connection to the first of the hosts that takes writes. */
  async connect(): Promise<Session> {
    const failures = new Map<string, unknown>();
    const givenUp = new Set<DatabaseHost>();
    let readable: Route | undefined;
    for (const route of new Set([this.#lastGood ?? [], this.#routes].flat())) {
      if (givenUp.has(route.host)) continue;
      try {
        const [session, writable] = await this.#connectBy(route);
        if (writable) {
          this.#lastGood = route;
          return session;
        }
        session.release();
        readable ??= route;
        givenUp.add(route.host);
      } catch (error) {
        const code = codeOf(error);
        if (error instanceof BrokerError || code === WRONG_PASSWORD || messageOf(error) === POOL_FULL) throw error;
        const name = `${route.host.host}:${route.host.port}`;
        // That a server has no TLS says less than its reason for refusing a login without.
        if (!(failures.has(name) && isAboutTls(error) && code !== NOT_ALLOWED)) failures.set(name, error);
        if (!isAboutTls(error) && code !== NOT_ALLOWED) givenUp.add(route.host);
      }
    }
    if (readable) return (await this.#connectBy(readable))[0];
    throw failureOfAll(failures);
  }

  /** A session that takes no writes is asked again each time, until it does. */
  async #connectBy(route: Route): Promise<[session: Session, writable: boolean]> {
    if (this.#ended) throw new Error('the database is closed');
    route.pool ??= this.#newPool(route);
    // Before a pool dials, the files are read again, so that renewed ones need no restart.
    if (route.tls && route.pool.idleCount === 0 && route.pool.totalCount < this.#size) {
      route.pool.options.ssl = tlsOptions(this.#url);
    }
    const client = await route.pool.connect();
    const session = this.#sessionOn(client);
    if (this.#prepared.has(client)) return [session, true];
    try {
      const limits = this.#patient ? [0, 6 * STATEMENT_MS] : [STATEMENT_MS, STATEMENT_MS];
      const [server] = (await session.query<ServerState>(PREPARE_SESSION, limits)).rows;
      if (server?.read_only === 'on' && !server.standby && this.#readsSuffice) return [session, false];
      if (server?.read_only !== 'off') throw Object.assign(new Error('it is read-only'), { code: READ_ONLY });
      if (server.encoding !== 'UTF8' && server.encoding !== 'SQL_ASCII') {
        throw Object.assign(new Error(`its encoding is ${server.encoding}`), { code: '22P05' });
      }
    } catch (error) {
      session.release(true);
      throw error;
    }
    this.#prepared.add(client);
    return [session, true];
  }

  /** Waits for the sessions to be released, and closes all connections. */
  async end(): Promise<void> {
    this.#ended = true;
    const pools = this.#routes.flatMap(({ pool }) => pool ?? []);
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    const cut = (): void => {
      // A hung server never closes its side.
      if (pools.some(({ totalCount }) => totalCount > 0)) timer.refresh();
      else for (const socket of this.#sockets) socket.destroy();
    };
    const timer = setTimeout(cut, GOODBYE_MS);
    await Promise.all([...pools.map((pool) => pool.end()), ...closed]);
    clearTimeout(timer);
  }

  #newPool({ host, tls }: Route): pg.Pool {
    const { builtins, getTypeParser } = this.#driver.types;
    const { parameters } = this.#url;
    const pool = new this.#driver.Pool({
      ...Object.fromEntries([...parameters].filter(([name]) => PASSED_ON.includes(name))),
      ...host,
      database: parameters.get('dbname'),
      fallback_application_name: 'softnet',
      max: this.#size,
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
      ssl: tls,
    });
    // The pool has already dropped the idle connection that this is about.
    pool.on('error', () => {});
    return pool.on('connect', (client) => client.on('error', () => this.#lost.add(client)));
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
