import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { latestRevision } from '../../../src/broker/store/site-changes.js';
import { Store } from '../../../src/broker/store/store.js';
import { temporaryFolder } from '../../support/folder.js';

async function openStore() {
  const store = await Store.open(sqliteDialect());
  onTestFinished(() => store.close());
  return store;
}

const put = (name) => (db) => db.insertInto('settings').values({ name, value: '' }).returning('name').execute();
const names = async (store) =>
  (await store.db.selectFrom('settings').select('name').orderBy('name').execute()).map(({ name }) => name);

describe('the store', () => {
  it('keeps nothing of a change that fails', async () => {
    const store = await openStore();
    const twice = async ({ db }) => [await put('a')(db), await put('a')(db)];
    await expect(store.change(twice)).rejects.toThrow(/unique/i);
    expect([await names(store), await latestRevision(store.db)]).toEqual([[], 0]);
    expect(await store.change(({ db }) => put('a')(db))).toEqual([{ name: 'a' }]);
  });

  it('commits waiting writes together, and one that throws fails alone', async () => {
    const store = await openStore();
    const transaction = vi.spyOn(store.db, 'transaction');
    expect(await Promise.all([...'ab'].map((name) => store.grouped(put(name))))).toEqual([
      [{ name: 'a' }],
      [{ name: 'b' }],
    ]);
    expect(transaction).toHaveBeenCalledTimes(1);
    const results = await Promise.allSettled([...'ca'].map((name) => store.grouped(put(name))));
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    await store.grouped(put('d'));
    expect(await names(store)).toEqual(['a', 'b', 'c', 'd']);
  });

  it('gives everyone the same setting', async () => {
    const store = await openStore();
    expect(await Promise.all([...'ab'].map((value) => store.setting('token', () => value)))).toEqual(['a', 'a']);
  });

  it('refuses data from a newer release', async () => {
    const data = temporaryFolder();
    const store = await Store.open(sqliteDialect(join(data, 'broker.db')));
    await sql`insert into migrations values ('9999_future', '2099-01-01')`.execute(store.db);
    await store.close();
    await expect(startBroker({ port: 0, data })).rejects.toMatchObject({
      code: 'NewerData',
      message: expect.stringMatching(/upgrade/),
    });
  });
});
