import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { inspect } from 'node:util';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { readEvents } from '../../../src/broker/events/batches.js';
import { Committer } from '../../../src/broker/events/committer.js';
import { commitRun } from '../../../src/broker/events/runs.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { openPostgres } from '../../../src/broker/store/postgres.js';
import { checkDatabaseUrl } from '../../../src/broker/store/postgres-url.js';
import { eventSite, eventStructure, joinService, numbered } from '../../broker/events/support.js';
import { http, recordingLogger, testBroker } from '../../broker/support.js';
import { Program, softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { serve } from '../../support/servers.js';
import { query, startPostgres } from './postgres.js';

let postgres;
beforeAll(async () => {
  // Loading it stalls the process, which here also holds other nodes, whose time limits are running.
  await import('selfsigned');
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

async function openStore(database) {
  const store = await openPostgres(checkDatabaseUrl(database), true, recordingLogger());
  onTestFinished(() => store.close());
  return store;
}

/** Nodes with a connection pool each, on one bus. */
function startNodes(database, count) {
  const first = new LocalBus();
  const buses = [first, ...Array.from({ length: count - 1 }, () => new LocalBus(first))];
  return Promise.all(
    buses.map(async (bus) => {
      const node = await openNode(checkBrokerOptions({ port: 0, database }), { bus });
      onTestFinished(() => node.close());
      return node;
    }),
  );
}

const health = async (broker) => (await http(broker, '/healthz', { tls: false })).status;
const changed = (url, parts) => Object.assign(new URL(url), parts).href;

describe('the dialect', () => {
  it('returns numbers, sorts by bytes and commits durably, whatever the database is set to', async () => {
    const database = await postgres.createDatabase();
    await query(database, `alter database ${new URL(database).pathname.slice(1)} set synchronous_commit = off`);
    const store = await openStore(database);
    for (const name of ['b', 'é', 'a-z', 'Z', 'ab']) await store.setting(name, () => '');
    const { rows } = await sql`
      select array_agg(name order by name) as names, count(*), sum(2::bigint), ${2 ** 53 - 1}::bigint as big,
        current_setting('synchronous_commit') as sync
      from settings`.execute(store.db);
    expect(rows).toEqual([{ names: ['Z', 'a-z', 'ab', 'b', 'é'], count: 5, sum: 10, big: 2 ** 53 - 1, sync: 'on' }]);
  });

  it('runs a group again that has deadlocked with that of another node', async () => {
    const database = await postgres.createDatabase();
    const stores = [await openStore(database), await openStore(database)];
    for (const name of 'ab') await stores[0].setting(name, () => '');
    const mark = (db, name) => sql`update settings set value = value || 'x' where name = ${name}`.execute(db);
    let runs = 0;
    const cross = (first, second) => async (db) => {
      await mark(db, first);
      runs++;
      await expect.poll(() => runs).toBeGreaterThan(1);
      await mark(db, second);
    };
    await Promise.all([stores[0].grouped(cross('a', 'b')), stores[1].grouped(cross('b', 'a'))]);
    expect(runs).toBeGreaterThan(2);
    expect(await query(database, 'select value from settings')).toEqual([{ value: 'xx' }, { value: 'xx' }]);
  });
});

describe('nodes', () => {
  it('that start together migrate once, and share the key and the admin token', async () => {
    const database = await postgres.createDatabase();
    const logged = postgres.log().length;
    const nodes = await startNodes(database, 4);
    const uris = nodes.map(({ adminUri, port }) => adminUri.replace(`:${port}`, ''));
    expect([...new Set(uris)]).toEqual([expect.stringContaining('pin=')]);
    expect(postgres.log().slice(logged)).not.toContain('ERROR');
    await expect(testBroker({ database })).rejects.toMatchObject({ code: 'DatabaseInUse' });
  });

  it('cannot join a broker that has no bus, until it stops', async () => {
    const database = await postgres.createDatabase();
    const single = await testBroker({ database });
    const refusal = { code: 'DatabaseInUse', message: expect.stringContaining('nats') };
    await expect(testBroker({ database })).rejects.toMatchObject(refusal);
    await expect(openStore(database)).rejects.toMatchObject(refusal);
    await single.close();
    await testBroker({ database });
  });

  it('that commit at once store each event once, at dense positions, without a deadlock', async () => {
    const database = await postgres.createDatabase();
    const [{ admin }] = await startNodes(database, 2);
    for (const site of ['a', 'b', 'c', 'd']) {
      await admin.addSite(site);
      await joinService((await admin.addService(site, 'device')).uri, eventStructure({ lifetimeSeconds: 3600 }));
    }
    const stores = [await openStore(database), await openStore(database)];
    const { db } = stores[0];
    const services = await db.selectFrom('services').selectAll().execute();
    const logged = postgres.log().length;
    const resent = randomBytes(16);
    const rounds = numbered(10);

    // Each node commits a run of its own, and both the same third one. They meet the sites in opposite orders.
    const commitAll = async (store, node) => {
      const committer = new Committer(store.db, 2 ** 30, () => {});
      const own = randomBytes(16);
      const commit = ({ site_id, id, account_key: key }, run, serial, text) => {
        const events = [{ serial, name: 'log', clientId: 0, waitedMs: 0, data: Buffer.from(text) }];
        return committer.write(site_id, (ledger) => commitRun(ledger, { id, key }, run, events));
      };
      for (const round of rounds) {
        const writes = (node ? [...services].reverse() : services).flatMap((service) => [
          commit(service, own, Number(round), `node${node} ${round}`),
          commit(service, resent, Number(round), `both ${round}`),
        ]);
        await Promise.all(writes);
      }
    };
    const administer = async () => {
      for (const site of ['a', 'b', 'c', 'd']) await admin.removeClient(site, (await admin.addClient(site)).id);
    };
    await Promise.all([...stores.map(commitAll), administer()]);

    const queues = await db.selectFrom('event_queues').selectAll().execute();
    expect(queues).toMatchObject(Array(4).fill({ head: 0, tail: 30 }));
    for (const { id } of queues) {
      const { start, events } = await readEvents(db, id, 0, { batches: 1000, cost: Number.POSITIVE_INFINITY });
      const texts = events.map(({ data }) => Buffer.from(data).toString());
      expect([start, texts.length]).toEqual([0, 30]);
      for (const from of ['node0', 'node1', 'both']) {
        expect(texts.filter((text) => text.startsWith(from))).toEqual(rounds.map((round) => `${from} ${round}`));
      }
    }
    expect(postgres.log().slice(logged)).not.toContain('deadlock');
  });
});

describe('a broker', () => {
  it('fails while the server is down, and then goes on with its events and its lock', async () => {
    const database = await postgres.createDatabase();
    const logger = recordingLogger();
    const { broker, admin, service, client } = await eventSite({ database, logger });
    await service.raise('log', ['a']);
    onTestFinished(() => postgres.start());
    await postgres.stop('immediate');
    expect(await health(broker)).toBe(503);
    await expect(admin.addSite('other')).rejects.toMatchObject({ code: 'Unavailable' });
    await postgres.start();
    await expect.poll(() => health(broker)).toBe(200);
    await service.raise('log', ['b']);
    await client.subscribe('log');
    expect(await client.receive(2)).toEqual(['a', 'b']);
    await expect(testBroker({ database })).rejects.toMatchObject({ code: 'DatabaseInUse' });
    expect(inspect(logger.lines, { depth: 9 })).not.toContain(postgres.password);
  });

  it('fails calls and can be closed while the server hangs, and then goes on', async () => {
    const broker = await testBroker({ database: await postgres.createDatabase(), tls: false });
    const other = await testBroker({ database: await postgres.createDatabase(), tls: false });
    onTestFinished(() => postgres.thaw());
    postgres.freeze();
    const closed = other.close();
    const call = broker.admin.addSite('home');
    call.catch(() => {});
    expect(await health(broker)).toBe(503);
    await expect(call).rejects.toMatchObject({ code: 'Unavailable' });
    await closed;
    postgres.thaw();
    await expect.poll(() => health(broker)).toBe(200);
    await broker.admin.addSite('home');
  });

  const silentPort = () => serve(createServer());
  it.each([
    ['DatabaseUnusable', /check the user and password/, () => ({ password: `${postgres.password}x` })],
    ['DatabaseUnusable', /asks for a password/, () => ({ password: '' })],
    ['DatabaseUnusable', /createdb/, () => ({ pathname: '/missing' })],
    ['DatabaseUnusable', /sslmode/, () => ({ search: '?sslmode=verify-full' })],
    ['DatabaseUnusable', /primary/, () => ({ search: '?options=-c default_transaction_read_only=on' })],
    ['DatabaseUnreachable', /ECONNREFUSED.*is running/, async () => ({ port: await freePort() })],
    ['DatabaseUnreachable', /timeout.*is running/, async () => ({ port: await silentPort() })],
  ])('is refused as %s, with %s and without the password', async (code, message, parts) => {
    const error = await testBroker({ database: changed(postgres.url, await parts()) }).catch((error) => error);
    expect(error).toMatchObject({ name: 'BrokerError', code, message: expect.stringMatching(message) });
    expect(inspect(error, { depth: 9 })).not.toContain(postgres.password);
  });
});

describe('softnet broker', () => {
  it('needs no folder, and takes the URL from a file that the environment names', async () => {
    const file = join(temporaryFolder(), 'url');
    writeFileSync(file, `${await postgres.createDatabase()}\n`);
    const broker = softnet(['broker', '--listen', '127.0.0.1:0', '--json'], { SOFTNET_DATABASE: `@${file}` });
    await broker.event('ready');
    expect(await broker.stop()).toBe(0);
    expect(broker.stdout + broker.stderr).not.toContain(postgres.password);
  });

  it('says how to install pg', async () => {
    const copy = temporaryFolder();
    for (const name of ['dist', 'package.json']) cpSync(name, join(copy, name), { recursive: true });
    mkdirSync(join(copy, 'node_modules'));
    for (const name of readdirSync('node_modules').filter((name) => name !== 'pg')) {
      symlinkSync(resolve('node_modules', name), join(copy, 'node_modules', name));
    }
    const words = [process.execPath, join(copy, 'dist/cli/main.js'), 'broker', '--database', postgres.url];
    expect(await new Program(words).result()).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^softnet: .*npm install pg'\n$/),
    });
  });
});
