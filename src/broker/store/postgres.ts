import { Kysely, PostgresDialect, sql } from 'kysely';
import type { Logger } from '../../protocol/logger.js';
import { BrokerError } from '../core/errors.js';
import { migrate } from './migrations.js';
import { Claim, LOCK_CLASS } from './postgres-claim.js';
import { explainFailure } from './postgres-failures.js';
import { Connections } from './postgres-server.js';
import { isUncheckedTls } from './postgres-tls.js';
import type { DatabaseUrl } from './postgres-url.js';
import { Store } from './store.js';
import type { Db, Tables } from './tables.js';

/** A node's writes share commits, so few connections are busy at a time. */
const POOL_SIZE = 10;

/**
 * Opens and migrates a PostgreSQL database, which other nodes may use too if all say `shared`. `formerFolder` is one in
 * which this broker has kept data: starting afresh instead would lock out every endpoint.
 */
export async function openPostgres(
  url: DatabaseUrl,
  shared: boolean,
  logger: Logger,
  formerFolder?: string,
): Promise<Store> {
  let claim: Claim | undefined;
  try {
    claim = await Claim.take(url, shared, logger);
    if (isUncheckedTls(url)) {
      const problem = `the server's certificate is not checked for ${url.label}`;
      logger.warn({}, `${problem}; unless the network is trusted, use sslmode=verify-full`);
    }
    await withSchemaLock(url, async (db) => {
      if (formerFolder !== undefined && (await isEmpty(db))) {
        const problem = `${url.label} is empty, but ${formerFolder} holds a broker's data`;
        throw new BrokerError('DatabaseUnusable', `${problem}; copy it with 'softnet migrate', or use another folder`);
      }
      await migrate(db);
    });
    return Store.over(claimedDialect(url, await Connections.to(url, { size: POOL_SIZE, readsSuffice: true }), claim));
  } catch (error) {
    await claim?.release();
    throw explainFailure(error, url);
  }
}

/** Runs `work` on one connection without time limits, while nobody else looks at the schema or changes it. */
export async function withSchemaLock<T>(url: DatabaseUrl, work: (db: Db) => Promise<T>): Promise<T> {
  const pool = await Connections.to(url, { size: 1, patient: true });
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  try {
    return await db.connection().execute(async (connection) => {
      await sql`select pg_advisory_lock(${LOCK_CLASS}, 2)`.execute(connection);
      return work(connection);
    });
  } finally {
    await db.destroy();
  }
}

/** Whether the schema in which tables would be made has none yet. */
export async function isEmpty(db: Db): Promise<boolean> {
  return (await sql`select 1 from pg_tables where schemaname = current_schema() limit 1`.execute(db)).rows.length === 0;
}

function claimedDialect(url: DatabaseUrl, connections: Connections, claim: Claim): PostgresDialect {
  return new PostgresDialect({
    pool: {
      connect: () =>
        claim
          .ensure()
          .then(() => connections.connect())
          .catch((error: unknown) => Promise.reject(explainFailure(error, url))),
      end: () => connections.end().finally(() => claim.release()),
    },
  });
}
