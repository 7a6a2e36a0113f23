// The only file that touches libsql, which aborts the process when it is given a value that it cannot bind.

import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import {
  type Dialect,
  type DialectAdapter,
  type Driver,
  SqliteAdapter,
  SqliteDialect,
  type SqliteStatement,
} from 'kysely';
import type Database from 'libsql';
import { codeOf } from '../../protocol/system.js';
import { BrokerError } from '../core/errors.js';
import { isFull } from './failures.js';

const MAX_CACHED_STATEMENTS = 256;
/** Long enough to outlast `isLocked` in another process. */
const LOCK_WAIT_MS = 200;
/** The log grows for as long as a backup reads, and without a limit SQLite never gives that space back. */
const MAX_IDLE_LOG_BYTES = 16 * 1024 * 1024;

type Bindable = string | number | bigint | Buffer | null;

/** libsql is optional, since it has no build for some systems on which endpoints run. */
function open(file: string): Database.Database {
  let driver: typeof Database;
  try {
    driver = createRequire(import.meta.url)('libsql');
  } catch (cause) {
    const system = `${process.platform}-${process.arch}`;
    const problem = `the broker's SQLite driver is not installed, or has no build for ${system}`;
    const remedy = "run 'npm install libsql' where softnet is installed, or use PostgreSQL and no data folder";
    throw new BrokerError('MissingPackage', `${problem}; ${remedy}`, { cause });
  }
  return new driver(file);
}

let collectGarbage: (() => void) | undefined;

/**
 * libsql cannot finalize a statement, and a closed database keeps its files until the last one has been collected. Until
 * then, Windows would not let the folder be moved, and no system would let its disk be unmounted.
 */
async function collectStatements(): Promise<void> {
  if (!collectGarbage) {
    const wasExposed = runInNewContext('typeof gc') === 'function';
    setFlagsFromString('--expose-gc');
    collectGarbage = runInNewContext('gc') as () => void;
    if (!wasExposed) setFlagsFromString('--no-expose-gc');
  }
  await nextTurn();
  collectGarbage();
  // Native finalizers run in a later turn.
  await nextTurn();
  await nextTurn();
}

function toBindable(value: unknown): Bindable {
  if (value === null || typeof value === 'string') return value;
  // libsql binds every number as a float.
  if (typeof value === 'number' && Number.isFinite(value)) return Number.isSafeInteger(value) ? BigInt(value) : value;
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  throw new TypeError(`a value of type ${typeof value} cannot be stored`);
}

function withBuffers(row: unknown): unknown {
  const columns = row as Record<string, unknown>;
  for (const name in columns) {
    const value = columns[name];
    if (value instanceof ArrayBuffer) columns[name] = Buffer.from(value);
  }
  return row;
}

/**
 * After SQLITE_BUSY, libsql leaves a write in progress, and nothing on the connection commits until it has ended. libsql
 * cannot reset a statement, so this runs it again where it must fail for good.
 */
function abandon(database: Database.Database, runAgain: () => unknown): void {
  database.exec('PRAGMA query_only = ON');
  try {
    runAgain();
  } catch {
    // SQLITE_READONLY, as intended.
  } finally {
    database.exec('PRAGMA query_only = OFF');
  }
}

function prepare(database: Database.Database, sql: string): SqliteStatement {
  const statement = database.prepare(sql);
  function execute<T>(parameters: readonly unknown[], step: (values: Bindable[]) => T): T {
    const values = parameters.map(toBindable);
    try {
      return step(values);
    } catch (error) {
      if (codeOf(error)?.startsWith('SQLITE_BUSY')) abandon(database, () => step(values));
      throw error;
    }
  }
  const all = (parameters: readonly unknown[]): unknown[] =>
    execute(parameters, (values) => statement.all(values)).map(withBuffers);
  return {
    reader: statement.columns().length > 0,
    all,
    iterate: (parameters) => all(parameters).values(),
    run: (parameters) => execute(parameters, (values) => statement.run(values)),
  };
}

/** SQLite can roll a schema change back, though Kysely assumes not. With this, a migration is all or nothing. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

class LibsqlDialect extends SqliteDialect {
  override createAdapter(): DialectAdapter {
    return new TransactionalAdapter();
  }
}

class LibsqlFileDialect extends LibsqlDialect {
  override createDriver(): Driver {
    const driver = super.createDriver();
    const close = driver.destroy.bind(driver);
    driver.destroy = () => close().finally(collectStatements);
    return driver;
  }
}

/** A SQLite database whose commits survive a power cut; without a file, one in memory. */
export function sqliteDialect(file = ':memory:'): Dialect {
  try {
    return openForWriting(file, 'NORMAL');
  } catch (error) {
    if (!isFull(error)) throw error;
    // There is no room for the log's index. A connection that shuts other processes out keeps that in memory.
    return openForWriting(file, 'EXCLUSIVE');
  }
}

function openForWriting(file: string, locking: 'NORMAL' | 'EXCLUSIVE'): Dialect {
  const database = open(file);
  try {
    database.exec(`PRAGMA busy_timeout = 2000; PRAGMA locking_mode = ${locking}; PRAGMA journal_mode = WAL`);
    database.exec(`PRAGMA journal_size_limit = ${MAX_IDLE_LOG_BYTES}`);
    // On macOS a plain fsync stops at the drive's cache. Other systems ignore `fullfsync`.
    database.exec('PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON');
  } catch (error) {
    database.close();
    throw error;
  }
  // SQLite makes its own last checkpoint only if nobody else has the file open.
  return dialectOver(database, 'PRAGMA wal_checkpoint(TRUNCATE)');
}

/** Reads a database that nobody is writing to, and leaves it as it is. */
export function readOnlySqliteDialect(file: string): Dialect {
  // Only `immutable` makes no files, but it would overlook the commits in a killed broker's log.
  const hasLog = Boolean(statSync(`${file}-wal`, { throwIfNoEntry: false })?.size);
  return dialectOver(open(`${pathToFileURL(file)}?mode=ro${hasLog ? '' : '&immutable=1'}`));
}

/** Moves the commits in a database's log into its file. Returns false if another program is using the database. */
export function absorbLog(file: string): boolean {
  const database = openUnlessLocked(file, 'PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT');
  // The last connection to close does the work.
  database?.close();
  return database !== undefined;
}

function dialectOver(database: Database.Database, lastStatement?: string): Dialect {
  const statements = new Map<string, SqliteStatement>();
  return new (database.memory ? LibsqlDialect : LibsqlFileDialect)({
    database: {
      // SQLite may roll back by itself, as on a full disk. Unless Kysely sees that, its own rollback hides the cause.
      get inTransaction(): boolean {
        return database.inTransaction;
      },
      prepare(sql: string): SqliteStatement {
        if (!database.open) throw new Error('the database is closed');
        let statement = statements.get(sql);
        if (!statement) {
          if (statements.size === MAX_CACHED_STATEMENTS) statements.clear();
          statement = prepare(database, sql);
          statements.set(sql, statement);
        }
        return statement;
      },
      close(): void {
        statements.clear();
        try {
          if (lastStatement) database.exec(lastStatement);
        } finally {
          database.close();
        }
      },
    },
  });
}

/** Copies one moment of a database into an empty file. It only reads, so in WAL mode it holds up no writer. */
export function copyDatabase(source: string, target: string): void {
  const database = open(source);
  try {
    database.exec('PRAGMA busy_timeout = 10000');
    database.exec(`VACUUM INTO '${target.replaceAll("'", "''")}'`);
  } finally {
    database.close();
  }
}

/** Runs `sql` on a new connection to `file`. Returns that connection, or undefined if the file is locked. */
function openUnlessLocked(file: string, sql: string): Database.Database | undefined {
  const database = open(file);
  try {
    database.exec(sql);
    return database;
  } catch (error) {
    database.close();
    if (codeOf(error) === 'SQLITE_BUSY') return undefined;
    throw error;
  }
}

/** Locks a file through the operating system, so that the lock dies with the process. Returns how to unlock it. */
export function tryLock(file: string): (() => void) | undefined {
  const sql = `PRAGMA busy_timeout = ${LOCK_WAIT_MS}; PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE`;
  const database = openUnlessLocked(file, sql);
  if (!database) return undefined;
  return () => {
    database.exec('ROLLBACK');
    database.close();
  };
}

/** Whether someone holds the lock of `tryLock`. */
export function isLocked(file: string): boolean {
  const database = openUnlessLocked(file, 'SELECT count(*) FROM sqlite_master');
  database?.close();
  return database === undefined;
}
