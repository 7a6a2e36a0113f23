import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Kysely, sql } from 'kysely';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { moveToPostgres } from '../../../src/broker/folder-tools.js';
import { connectAdmin } from '../../../src/broker/index.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { appliedMigrations, MIGRATOR_TABLES, migrateWithin } from '../../../src/broker/store/migrations.js';
import { openPostgres } from '../../../src/broker/store/postgres.js';
import { checkDatabaseUrl } from '../../../src/broker/store/postgres-url.js';
import { ServiceEndpoint } from '../../../src/index.js';
import { eventSite, eventStructure, joinClient, joinService, numbered } from '../../broker/events/support.js';
import { recordingLogger, testBroker, testSite } from '../../broker/support.js';
import { softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { sha256 } from '../../support/hash.js';
import { online, plainStructure } from '../../support/site.js';
import { query, startPostgres } from './postgres.js';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

const contents = (folder) => readdirSync(folder).map((name) => [name, sha256(readFileSync(join(folder, name)))]);
const tablesOf = (database) => query(database, "select tablename from pg_tables where schemaname = 'public'");

async function withSqlite(data, work) {
  const db = new Kysely({ dialect: sqliteDialect(join(data, 'broker.db')) });
  return work(db).finally(() => db.destroy());
}

async function dump(db) {
  const tables = (await db.introspection.getTables()).filter(({ name }) => !MIGRATOR_TABLES.includes(name));
  const rows = async (name) => (await db.selectFrom(name).selectAll().execute()).map((row) => JSON.stringify(row));
  return Object.fromEntries(await Promise.all(tables.map(async ({ name }) => [name, (await rows(name)).sort()])));
}

it('softnet migrate keeps every row, URI, event and position, and leaves the folder as it was', async () => {
  const data = join(temporaryFolder(), 'odd name?#%20');
  const { broker, admin, service, client, device, owner, guestUri } = await eventSite({
    data,
    tls: undefined,
    log: { lifetimeSeconds: 3600 },
  });
  await admin.addSite('fleet', { multiService: true });
  const token = await admin.addToken('fleet');
  await client.subscribe('log');
  await service.raise('log', ['read']);
  client.acknowledge(await client.next('deliverEvents'));
  await client.sync();
  const unread = numbered(260);
  await service.raise('log', unread);
  await service.raise('note', ['private'], { clientId: owner.id });
  await broker.close();
  // More rows than one query copies.
  const filler = numbered(600).map((name) => ({ name, value: '界' }));
  await withSqlite(data, (db) => db.insertInto('settings').values(filler).execute());

  // A copy, since this process may close the files of its own broker at any time.
  const folder = join(temporaryFolder(), 'odd name?#%20');
  cpSync(data, folder, { recursive: true, filter: (file) => !/-(wal|shm)$/.test(file) });
  const before = contents(folder);
  const database = await postgres.createDatabase();
  const result = await softnet(['migrate', '--data', folder, '--database', database, '--json']).result();
  expect(result).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(result.stdout).rows).toMatchObject({ sites: 2, event_queues: 2 });
  expect(contents(folder)).toEqual(before);
  const store = await openPostgres(checkDatabaseUrl(database), false, recordingLogger());
  expect(await dump(store.db).finally(() => store.close())).toEqual(await withSqlite(data, dump));

  const moved = await testBroker({ data: folder, database, port: broker.port });
  expect(moved.adminUri).toBe(broker.adminUri);
  expect((await connectAdmin(broker.adminUri).addClient('home')).id).toBeGreaterThan(token.id);
  const again = Object.assign(await joinService(device.uri, eventStructure({ lifetimeSeconds: 3600 })), {
    run: service.run,
    serial: service.serial - 1,
  });
  await again.raise('log', ['resent', 'new']);
  const reader = await joinClient(owner.uri);
  await reader.subscribe('log');
  expect(await reader.receive(261)).toEqual([...unread, 'new']);
  await reader.subscribe('note');
  expect(await reader.receive(1)).toEqual(['private']);
  const guest = await joinClient(guestUri);
  await guest.subscribe('log');
  expect((await guest.receive(1))[0]).toBe('read');
  // A real endpoint, which checks the pin.
  const enrolled = ServiceEndpoint.create({ uri: token.uri, structure: plainStructure(), stateDir: temporaryFolder() });
  onTestFinished(() => enrolled.close());
  await online(enrolled);
});

it("refuses a running broker, but copies the commits in a killed one's log", async () => {
  const data = temporaryFolder();
  const broker = softnet(['broker', '--data', data, '--listen', '127.0.0.1:0', '--json']);
  await broker.event('ready');
  await connectAdmin({ data }).addSite('home');
  const database = await postgres.createDatabase();
  await expect(moveToPostgres(data, database)).rejects.toMatchObject({ code: 'FolderInUse' });
  await broker.stop('SIGKILL');
  const lasting = () => contents(data).filter(([name]) => !name.endsWith('-shm'));
  const before = lasting();
  expect(await moveToPostgres(data, database)).toMatchObject({ sites: 1 });
  expect(lasting()).toEqual(before);
  await expect(moveToPostgres(data, database)).rejects.toThrow(/is not empty/);
});

it('upgrades the data of an older release on the way', async () => {
  const data = temporaryFolder();
  await withSqlite(data, async (db) => {
    await migrateWithin(db, '0001_accounts');
    await sql`insert into sites (id, name, multi_service, guest_key, created_at) values ('01', 'old', 0, 'k', 0)`.execute(
      db,
    );
  });
  const database = await postgres.createDatabase();
  await moveToPostgres(data, database);
  expect(await query(database, 'select site_id from event_sites')).toEqual([{ site_id: '01' }]);
  expect(await withSqlite(data, appliedMigrations)).toEqual(['0001_accounts']);
});

it('leaves the database empty after a failure, and no broker starts afresh on it by mistake', async () => {
  const data = temporaryFolder();
  const database = await postgres.createDatabase();
  await expect(moveToPostgres(data, database)).rejects.toThrow(/holds no broker's data/);
  expect(readdirSync(data)).toEqual([]);
  const damaged = temporaryFolder();
  writeFileSync(join(damaged, 'broker.db'), 'not a database '.repeat(100));
  await expect(moveToPostgres(damaged, database)).rejects.toMatchObject({ code: 'FolderUnusable' });
  await (await testSite({ data })).broker.close();
  await withSqlite(data, (db) => sql`update clients set attempt = 'not a number'`.execute(db));
  await expect(moveToPostgres(data, database)).rejects.toMatchObject({ code: 'DatabaseUnusable' });
  await expect(testBroker({ data, database })).rejects.toThrow(/softnet migrate/);
  expect(await tablesOf(database)).toEqual([]);
});
