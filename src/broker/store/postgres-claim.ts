import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from '../../protocol/logger.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { requireOwnSessions } from './postgres-pooler.js';
import { Connections, type Session } from './postgres-server.js';
import type { DatabaseUrl } from './postgres-url.js';

/** The first key of softnet's advisory locks: 'soft' in ASCII. */
export const LOCK_CLASS = 0x736f6674;
const RENEW_MS = 5000;
/** The server takes a moment to notice that a holder was killed. */
const ATTEMPTS = 5;
const ATTEMPT_MS = 200;
/** Frees the lock of a holder that has frozen or was cut off. Servers before version 14 rely on TCP keep-alives. */
const EXPIRE_WHEN_SILENT = `select set_config(name, '${6 * RENEW_MS}', false) from pg_settings
  where name = 'idle_session_timeout'`;
/** Held beside the claim by every node that numbers events as this one does. Those of softnet 0.1 do not. */
const SHOW_RELEASE = `select pg_advisory_lock_shared(${LOCK_CLASS}, 3)`;
const OLDER_NODES = `select pid from pg_locks
  where locktype = 'advisory' and classid = ${LOCK_CLASS} and objsubid = 2 and objid in (1, 3) and granted
    and database = (select oid from pg_database where datname = current_database())
  group by pid having not bool_or(objid = 3)`;

/**
 * A node's right to use a database: an advisory lock, which the nodes of a cluster share and a single broker holds
 * alone. Brokers that have a store but no bus in common would each see only a part of the fleet.
 */
export class Claim {
  readonly #connections: Connections;
  readonly #url: DatabaseUrl;
  readonly #shared: boolean;
  readonly #logger: Logger;
  readonly #timer = setInterval(() => void this.#renew(), RENEW_MS).unref();
  #session: Session | undefined;
  #taking: Promise<void> | undefined;
  #renewing = false;
  #released = false;

  private constructor(connections: Connections, url: DatabaseUrl, shared: boolean, logger: Logger) {
    this.#connections = connections;
    this.#url = url;
    this.#shared = shared;
    this.#logger = logger;
  }

  static async take(url: DatabaseUrl, shared: boolean, logger: Logger): Promise<Claim> {
    const claim = new Claim(await Connections.to(url, { size: 1 }), url, shared, logger);
    try {
      await claim.ensure();
      await claim.#refuseOlderNodes();
    } catch (error) {
      await claim.release();
      throw error;
    }
    return claim;
  }

  /** Takes the lock again if it went with its connection. Rejects while another broker has it. */
  async ensure(): Promise<void> {
    if (this.#session && !this.#session.lost) return;
    this.#taking ??= this.#take().finally(() => {
      this.#taking = undefined;
    });
    await this.#taking;
  }

  async release(): Promise<void> {
    this.#released = true;
    clearInterval(this.#timer);
    await this.#taking?.catch(() => {});
    this.#drop();
    await this.#connections.end();
  }

  #drop(): void {
    this.#session?.release(true);
    this.#session = undefined;
  }

  async #take(): Promise<void> {
    this.#drop();
    await requireOwnSessions(this.#url);
    const session = await this.#connections.connect();
    const lock = `select pg_try_advisory_lock${this.#shared ? '_shared' : ''}(${LOCK_CLASS}, 1) as taken`;
    try {
      await session.query(EXPIRE_WHEN_SILENT, []);
      await session.query(SHOW_RELEASE, []);
      for (let attempt = 1; !(await session.query<{ taken: boolean }>(lock, [])).rows[0]?.taken; attempt++) {
        if (attempt === ATTEMPTS) throw this.#inUse();
        await delay(ATTEMPT_MS);
      }
    } catch (error) {
      session.release(true);
      throw error;
    }
    this.#session = session;
  }

  /** They would go on beside a migrated schema, and take this node's event numbers for the end of each queue. */
  async #refuseOlderNodes(): Promise<void> {
    for (let attempt = 1; (await this.#session?.query(OLDER_NODES, []))?.rows.length; attempt++) {
      if (attempt === ATTEMPTS) {
        const problem = `nodes of softnet 0.1 are running on ${this.#url.label}, and cannot share it with this release`;
        throw new BrokerError('DatabaseInUse', `${problem}; stop every one of them, and then start this node again`);
      }
      await delay(ATTEMPT_MS);
    }
  }

  #inUse(): BrokerError {
    const message = this.#shared
      ? `a broker without NATS is running on ${this.#url.label}; stop it, and give every node the same nats URL`
      : `another broker is running on ${this.#url.label}; stop it, or give every node the same nats URL`;
    return new BrokerError('DatabaseInUse', message);
  }

  async #renew(): Promise<void> {
    if (this.#renewing) return;
    this.#renewing = true;
    try {
      await this.ensure();
      await this.#session?.query('select 1', []);
    } catch (error) {
      if (!this.#released) this.#logger.error({ reason: messageOf(error) }, `cannot use ${this.#url.label}`);
    } finally {
      this.#renewing = false;
    }
  }
}
