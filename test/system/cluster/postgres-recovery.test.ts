import { execFileSync } from 'node:child_process';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { PrivateEvent } from '../../../src/index.js';
import { recordingLogger } from '../../broker/support.js';
import { eventStructure, listen, numbered, raiseNumbers, range } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { connectPair, online, PATHS, readAll, startSite } from '../../support/site.js';
import { postgresProgram, query, startPostgres } from './postgres.js';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

const nameOf = (database) => new URL(database).pathname.slice(1);

/** Runs one of PostgreSQL's programs against the test's server. */
function run(program, args, input = undefined) {
  const env = { PGHOST: '127.0.0.1', PGPORT: `${postgres.port}`, PGUSER: 'softnet', PGPASSWORD: postgres.password };
  return execFileSync(postgresProgram(program), args, { env, input });
}

it('after pg_dump and pg_restore, subscribers skip nothing and no id is used again', async () => {
  const database = await postgres.createDatabase();
  const name = nameOf(database);
  const site = await startSite({ structure: eventStructure(), broker: { database } });
  const service = await site.service();
  const client = await site.client({ stateDir: temporaryFolder() });
  const { numbers, events } = await listen(client, 'log');
  await raiseNumbers(service, [0]);
  const dump = run('pg_dump', ['--format', 'custom', name]);
  await raiseNumbers(service, range(11).slice(1));
  await expect.poll(() => numbers).toEqual(range(11));
  const lost = await site.admin.addClient('site');

  await client.disconnect();
  await site.broker.close();
  run('dropdb', ['--if-exists', name]);
  run('createdb', ['--owner', 'softnet', name]);
  run('pg_restore', ['--single-transaction', '--dbname', name], dump);
  await site.restartBroker();

  await raiseNumbers(service, range(16).slice(11));
  await service.flushEvents();
  await client.connect();
  await expect.poll(() => numbers).toEqual(range(16));
  expect(events.map(({ missed }) => missed)).toEqual(Array(16).fill(0));

  const other = await site.admin.addClient('site');
  const replies = await listen(await online(site.createClient(other.uri)), 'reply');
  await service.raiseEvent(numbered(new PrivateEvent('reply', lost.id), 1));
  await service.raiseEvent(numbered(new PrivateEvent('reply', other.id), 2));
  await expect.poll(() => replies.numbers).toEqual([2]);
  await expect(site.createClient(lost.uri).connect()).rejects.toThrow(/no such client/);
});

it('a server that turns read-only, as hosted ones do when full, still lets known accounts in', async () => {
  const database = await postgres.createDatabase();
  const logger = recordingLogger();
  const site = await startSite({ structure: eventStructure(), broker: { database, logger } });
  const [serviceUri, clientUri] = [await site.serviceUri(), await site.clientUri()];
  const first = await online(site.createService(serviceUri));
  await raiseNumbers(first, [1]);
  await first.close();
  const setReadOnly = async (value) => {
    await query(postgres.url, `alter system set default_transaction_read_only = ${value}`);
    await query(postgres.url, 'select pg_reload_conf()');
    const setting = () => query(database, 'show transaction_read_only');
    await expect.poll(setting).toEqual([{ transaction_read_only: value }]);
  };

  await setReadOnly('on');
  // More than the pool has connections, so that none is left from before.
  for (const _ of range(12)) await expect(site.admin.addClient('site')).rejects.toThrow(/read-only/);
  const [service, client] = [site.createService(serviceUri, PATHS.proxy), site.createClient(clientUri, PATHS.proxy)];
  for (const endpoint of [service, client]) {
    endpoint.connect().catch(() => {});
    await expect.poll(() => endpoint.getStatus()).toBe('Online');
  }
  const { near, far } = await connectPair({ service, client });
  near.end('through');
  expect(String(await readAll(far))).toBe('through');
  far.end();
  await readAll(near);
  const { numbers } = await listen(client, 'log');
  await expect.poll(() => numbers).toEqual([1]);
  const raised = raiseNumbers(service, [2]);
  const waits = ({ message, service }) => message.includes('disk is full; events') && service === 0;
  await expect.poll(() => logger.lines.some(waits)).toBe(true);

  await setReadOnly('off');
  await raised;
  await expect.poll(() => numbers).toEqual([1, 2]);
});
