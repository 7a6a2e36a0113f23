import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { moveToPostgres } from '../../../src/broker/folder-tools.js';
import { testBroker } from '../../broker/support.js';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { query, startPostgres } from './postgres.js';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

describe('behind PgBouncer', () => {
  /** The URL of a new database, through Debian's pgbouncer. */
  async function pooled(settings: string) {
    const [folder, port] = [temporaryFolder(), await freePort()];
    chmodSync(folder, 0o755);
    writeFileSync(join(folder, 'users'), `"softnet" "${postgres.password}"\n`);
    writeFileSync(
      join(folder, 'pgbouncer.ini'),
      `[databases]\n* = host=127.0.0.1 port=${postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}
unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = ${folder}/users\n${settings}\n`,
    );
    const user = process.getuid() === 0 ? ['--user', 'postgres'] : [];
    await new Program(['/usr/sbin/pgbouncer', ...user, join(folder, 'pgbouncer.ini')]).logged(/process up/);
    return Object.assign(new URL(await postgres.createDatabase()), { port }).href;
  }
  const refusal = { code: 'DatabaseUnusable', message: expect.stringMatching(/transaction mode.*pool_mode = session/) };

  it.each([
    ['transaction', 0, 1],
    ['transaction', 0, 3],
    ['transaction', 1, 2],
    ['transaction', 1, 3],
    ['statement', 0, 1],
  ])('%s mode is refused, with server_round_robin = %i and %i sessions open', async (mode, rotates, sessions) => {
    const database = await pooled(`pool_mode = ${mode}\nserver_round_robin = ${rotates}`);
    await Promise.all(Array.from({ length: sessions }, () => query(database, 'select pg_sleep(0.3)')));
    await expect(testBroker({ database })).rejects.toMatchObject(refusal);
  });

  it('migrate refuses transaction mode too', async () => {
    const data = temporaryFolder();
    await (await testBroker({ data, tls: false })).close();
    await expect(moveToPostgres(data, await pooled('pool_mode = transaction'))).rejects.toMatchObject(refusal);
  });

  it('session mode serves one broker, and keeps a second away', async () => {
    const database = await pooled('pool_mode = session');
    await (await testBroker({ database, tls: false })).admin.addSite('home');
    await expect(testBroker({ database })).rejects.toMatchObject({ code: 'DatabaseInUse' });
  });
});

describe('with several hosts', () => {
  it('a broker passes over the dead and the read-only, and follows a failover', async ({ onTestFinished }) => {
    const first = await startPostgres();
    onTestFinished(() => first.close());
    await query(first.url, `alter user softnet password '${postgres.password}'`);
    const [name, dead] = [new URL(await postgres.createDatabase()).pathname.slice(1), await freePort()];
    const at = (ports, database = name) =>
      `postgres://softnet:${postgres.password}@${ports.map((port) => `127.0.0.1:${port}`)}/${database}`;
    const setReadOnly = (port, value) =>
      query(at([port], 'postgres'), `alter database ${name} set default_transaction_read_only = ${value}`);
    await query(at([first.port], 'postgres'), `create database ${name}`);
    await (await testBroker({ database: at([first.port]), tls: false })).close();
    await setReadOnly(first.port, 'on');

    await expect(testBroker({ database: at([dead, first.port]) })).rejects.toMatchObject({
      code: 'DatabaseUnreachable',
      message: expect.stringMatching(/ECONNREFUSED.*read-only/),
    });
    const database = `${at([dead, first.port, postgres.port])}?target_session_attrs=read-write`;
    const { admin } = await testBroker({ database, tls: false });
    await admin.addSite('before');
    expect(await query(at([postgres.port]), 'select name from sites')).toEqual([{ name: 'before' }]);

    await setReadOnly(first.port, 'off');
    await postgres.stop();
    onTestFinished(() => postgres.start());
    await expect.poll(() => admin.addSite('after')).toBeDefined();
    expect(await query(at([first.port]), 'select name from sites')).toEqual([{ name: 'after' }]);
  });
});
