import { type Dialect, Kysely, sql } from 'kysely';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { appliedMigrations, MIGRATOR_TABLES, migrateWithin } from './migrations.js';
import { isEmpty, withSchemaLock } from './postgres.js';
import { explainFailure } from './postgres-failures.js';
import { requireOwnSessions } from './postgres-pooler.js';
import type { DatabaseUrl } from './postgres-url.js';
import type { Db, Tables } from './tables.js';

/** Bounds the memory in use, since no row is much larger than one event. */
const ROWS_PER_QUERY = 250;

type Row = Record<string, unknown>;

/** How many rows were copied, by table. */
export type CopiedRows = Record<string, number>;

/** Copies all of a SQLite store into an empty PostgreSQL database, or else nothing. */
export async function copyStore(from: Dialect, url: DatabaseUrl): Promise<CopiedRows> {
  const source = new Kysely<Tables>({ dialect: from });
  try {
    const schema = (await fromSource(appliedMigrations(source))).at(-1);
    if (!schema) throw new BrokerError('FolderUnusable', "the folder's database has no accounts; check the path");
    await requireOwnSessions(url);
    return await withSchemaLock(url, async (target) => {
      if (!(await isEmpty(target))) {
        throw new BrokerError('DatabaseUnusable', `${url.label} is not empty; create a new one for the broker's data`);
      }
      // After a failure, the end of the connection rolls this back.
      await sql`begin`.execute(target);
      // The source may be from an older release. It is not touched, so the copy is what gets upgraded.
      await migrateWithin(target, schema);
      const copied: CopiedRows = {};
      for (const table of await fromSource(tablesInOrder(source))) {
        copied[table] = await copyTable(source, target, table);
      }
      await migrateWithin(target);
      await sql`commit`.execute(target);
      return copied;
    });
  } catch (error) {
    throw explainFailure(error, url);
  } finally {
    await source.destroy();
  }
}

function fromSource<T>(reading: Promise<T>): Promise<T> {
  return reading.catch((cause: unknown) => {
    if (cause instanceof BrokerError) throw cause;
    throw new BrokerError('FolderUnusable', `cannot read the folder's database: ${messageOf(cause)}`, { cause });
  });
}

/** Every table with data, each after those that it refers to. */
async function tablesInOrder(source: Db): Promise<string[]> {
  const { rows } = await sql<{ name: string; parent: string | null }>`
    select t.name, k."table" as parent from sqlite_master t left join pragma_foreign_key_list(t.name) k
    where t.type = 'table' and t.name not glob 'sqlite_*'`.execute(source);
  const seen = new Set<string>(MIGRATOR_TABLES);
  const ordered: string[] = [];
  const visit = (table: string): void => {
    if (seen.has(table)) return;
    seen.add(table);
    for (const { name, parent } of rows) if (name === table && parent) visit(parent);
    ordered.push(table);
  };
  for (const { name } of rows) visit(name);
  return ordered;
}

async function copyTable(source: Db, target: Db, name: string): Promise<number> {
  const table = sql.table(name);
  // Migrations put first rows into some tables.
  await sql`delete from ${table}`.execute(target);
  let count = 0;
  for (let last: unknown = 0; ; ) {
    const page = sql<Row>`
      select rowid as _rowid, * from ${table} where rowid > ${last} order by rowid limit ${ROWS_PER_QUERY}`;
    const { rows } = await fromSource(page.execute(source));
    if (!rows[0]) break;
    const columns = Object.keys(rows[0]).filter((column) => column !== '_rowid');
    const values = rows.map((row) => sql`(${sql.join(columns.map((column) => row[column]))})`);
    await sql`insert into ${table} (${sql.join(columns.map(sql.ref))}) values ${sql.join(values)}`.execute(target);
    last = rows.at(-1)?._rowid;
    count += rows.length;
  }
  // The plans of the next table's foreign-key checks, and of the first logins, need these statistics.
  await sql`analyze ${table}`.execute(target);
  return count;
}
