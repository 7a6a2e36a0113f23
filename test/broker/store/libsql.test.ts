import { statSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import Database from 'libsql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { temporaryFolder } from '../../support/folder.js';

async function openStore(file) {
  const store = await Store.open(sqliteDialect(file));
  onTestFinished(() => store.close());
  return store;
}

/** A store with the table `t`, and a second connection to its file, such as an operator's `sqlite3` has. */
async function openShared() {
  const file = join(temporaryFolder(), 'broker.db');
  const store = await openStore(file);
  await sql`create table t (a)`.execute(store.db);
  const other = new Database(file);
  onTestFinished(() => void other.close());
  return { file, store, other, committed: () => other.prepare('select a from t').pluck().all() };
}

describe('the SQLite adapter', () => {
  it('returns what it was given', async () => {
    const { db } = await openStore();
    for (const value of [Buffer.of(0, 1, 255), Buffer.alloc(0), '界', '', 2 ** 53 - 1, -1.5, null]) {
      expect((await sql`select ${value} as value`.execute(db)).rows).toEqual([{ value }]);
    }
  });

  it.each([[true], [undefined], [Number.NaN], [{}]])('throws for %o, which libsql cannot bind', async (value) => {
    await expect(sql`select ${value}`.execute((await openStore()).db)).rejects.toThrow(TypeError);
  });

  it('commits durably to a write-ahead log', async () => {
    const { db } = await openStore(join(temporaryFolder(), 'broker.db'));
    const { rows } = await sql`select * from pragma_journal_mode, pragma_synchronous, pragma_foreign_keys`.execute(db);
    expect(rows).toEqual([{ journal_mode: 'wal', synchronous: 2, foreign_keys: 1 }]);
  });

  it('prepares a statement once', async () => {
    const { db } = await openStore();
    const prepare = vi.spyOn(Database.prototype, 'prepare');
    onTestFinished(() => prepare.mockRestore());
    for (const value of [1, 2, 3]) await sql`select ${value}`.execute(db);
    expect(prepare).toHaveBeenCalledTimes(1);
  });

  it.each([
    ['a write', sql`insert into t values (${1})`],
    ['a write that returns rows', sql`insert into t values (${1}) returning a`],
  ])('commits again after %s has found the database locked', async (_, write) => {
    const { store, other, committed } = await openShared();
    await sql`pragma busy_timeout = 0`.execute(store.db);
    other.exec('begin immediate');
    await expect(write.execute(store.db)).rejects.toMatchObject({ code: 'SQLITE_BUSY' });
    await expect(store.grouped((db) => write.execute(db))).rejects.toMatchObject({ code: 'SQLITE_BUSY' });
    other.exec('rollback');
    await sql`insert into t values (2)`.execute(store.db);
    expect(committed()).toEqual([2]);
    await store.grouped((db) => sql`insert into t values (3)`.execute(db));
    await write.execute(store.db);
    expect(committed()).toEqual([2, 3, 1]);
  });

  it('names a full disk as the cause, and works again once there is room', async () => {
    const { store, committed } = await openShared();
    const write = (size) => store.grouped((db) => sql`insert into t values (${Buffer.alloc(size)})`.execute(db));
    await sql`pragma max_page_count = 1`.execute(store.db);
    await expect(write(100_000)).rejects.toMatchObject({ code: 'SQLITE_FULL' });
    await sql`pragma max_page_count = 10000`.execute(store.db);
    await write(100_000);
    expect(committed()).toHaveLength(1);
  });

  it('gives back the space that its log took during a long read', async () => {
    const { file, store, other } = await openShared();
    const logMiB = () => statSync(`${file}-wal`).size / 2 ** 20;
    other.exec('begin; select count(*) from t');
    await sql`insert into t values (zeroblob(17 * 1024 * 1024))`.execute(store.db);
    other.exec('rollback');
    expect(logMiB()).toBeGreaterThan(17);
    // The first commit's checkpoint empties the log, and the second starts it anew.
    for (const value of [1, 2]) await sql`insert into t values (${value})`.execute(store.db);
    expect(logMiB()).toBeLessThanOrEqual(16);
  });
});
