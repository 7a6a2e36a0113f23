import { chownSync, copyFileSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openPostgres } from '../../../src/broker/store/postgres.js';
import { checkDatabaseUrl } from '../../../src/broker/store/postgres-url.js';
import { recordingLogger } from '../../broker/support.js';
import { certificateFor } from '../../support/certificate.js';
import { Program, softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { startNats } from './nats.js';
import { postgresProgram, query, startPostgres } from './postgres.js';

/** PostgreSQL and NATS on 127.0.0.1, with a private certificate that was made out to `name`. */
async function startServers(name: string) {
  const { cert, key } = await certificateFor(name);
  const postgres = await startPostgres();
  onTestFinished(() => postgres.close());
  const [{ data_directory: folder }] = await query(postgres.url, 'show data_directory');
  const [certFile, keyFile] = ['server.crt', 'server.key'].map((file) => join(folder, file));
  const { uid, gid } = statSync(folder);
  for (const [file, text] of [
    [certFile, cert],
    [keyFile, key],
  ]) {
    writeFileSync(file, text, { mode: 0o600 });
    chownSync(file, uid, gid);
  }
  await query(postgres.url, 'alter system set ssl = on');
  await postgres.restart();
  const nats = await startNats(`tls { cert_file: "${certFile}", key_file: "${keyFile}", timeout: 10 }`);
  onTestFinished(() => nats.close());

  const plain = await postgres.createDatabase();
  const verified = `${plain}?sslmode=verify-full`;
  const run = (database: string, env = {}) => {
    const cluster = ['--database', database, '--nats', nats.url.replace('nats:', 'tls:')];
    return softnet(['broker', '--data', temporaryFolder(), '--listen', '127.0.0.1:0', '--json', ...cluster], env);
  };
  return {
    run,
    postgres,
    folder,
    certFile,
    plain,
    verified,
    withRoot: `${verified}&sslrootcert=${certFile}`,
    trust: { NODE_EXTRA_CA_CERTS: certFile },
  };
}

async function expectRefusal(program, problem: RegExp) {
  const outcome = await program.event('ready').catch(() => program.exited);
  expect([outcome, program.stderr]).toEqual([1, expect.stringMatching(problem)]);
}

test('a node reaches PostgreSQL and NATS over TLS, once it trusts their certificate', async () => {
  const { run, plain, verified, withRoot, trust } = await startServers('127.0.0.1');
  await expectRefusal(run(verified), /database.*self-signed/);
  await expectRefusal(run(withRoot), /NATS.*self-signed/);
  await run(withRoot, trust).event('ready');
  const sessions =
    "select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid) where application_name = 'softnet'";
  expect(await query(plain, sessions)).toEqual([{ ssl: true }]);
});

test('a trusted certificate for another name is refused, also where the URL has an IP address', async () => {
  const { run, plain, withRoot, trust } = await startServers('localhost');
  await expectRefusal(run(withRoot, trust), /database.*does not match/);
  await expectRefusal(run(plain, trust), /NATS.*does not match/);
});

test('every sslmode connects where psql does, with TLS where psql has it', async () => {
  const { postgres, plain, folder, certFile } = await startServers('localhost');
  const [home, other] = [temporaryFolder(), join(temporaryFolder(), 'other.pem')];
  writeFileSync(other, (await certificateFor('localhost')).cert);
  vi.stubEnv('HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  const question = 'select ssl::text from pg_stat_ssl where pid = pg_backend_pid()';
  const seen = new Set();
  const compare = async (url) => {
    const psql = await new Program([postgresProgram('psql'), '-XAtwc', question, url]).result();
    let ours = 'refused';
    const store = await openPostgres(checkDatabaseUrl(url), true, recordingLogger()).catch((error) => {
      expect(error.message).toMatch(/sslmode|is running/);
    });
    if (store) ours = (await sql.raw(question).execute(store.db)).rows[0].ssl;
    await store?.close();
    expect(ours, url).toBe(psql.status === 0 ? psql.stdout.trim() : 'refused');
    seen.add(ours);
  };
  const modes = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];
  const compareModes = async (more = '') => {
    for (const mode of modes) await compare(`${plain}?sslmode=${mode}${more}`);
  };
  for (const more of ['', `&sslrootcert=${certFile}`, `&sslrootcert=${other}`]) await compareModes(more);
  await compare(plain);
  const dead = `127.0.0.1:${await freePort()}`;
  await compare(`${plain.replace('@127.0.0.1', `@${dead},localhost`)}?sslmode=verify-full&sslrootcert=${certFile}`);
  mkdirSync(join(home, '.postgresql'));
  copyFileSync(other, join(home, '.postgresql/root.crt'));
  await compare(`${plain}?sslmode=require`);
  for (const kind of ['hostssl', 'hostnossl']) {
    writeFileSync(join(folder, 'pg_hba.conf'), `${kind} all all 127.0.0.1/32 scram-sha-256\n`);
    await postgres.restart();
    await compareModes(`&sslrootcert=${certFile}`);
  }
  expect(seen).toEqual(new Set(['true', 'false', 'refused']));
});

test("sslrootcert=system trusts the system's authorities, and no mode or password file spoils the log", async () => {
  const { postgres, plain, certFile } = await startServers('127.0.0.1');
  const run = (url, env) => softnet(['broker', '--database', url, '--listen', '127.0.0.1:0', '--json'], env);
  await expectRefusal(run(`${plain}?sslrootcert=system`), /self-signed/);
  const PGPASSFILE = join(temporaryFolder(), 'pgpass');
  writeFileSync(PGPASSFILE, `*:*:*:*:${postgres.password}\n`, { mode: 0o600 });
  for (const [url, env] of [
    [`${plain}?sslrootcert=system`, { SSL_CERT_FILE: certFile }],
    [`${plain.replace(`:${postgres.password}`, '')}?sslmode=require`, { PGPASSFILE }],
  ]) {
    const broker = run(url, env);
    await broker.event('ready');
    expect(await broker.stop()).toBe(0);
    expect(broker.stderr.includes('certificate is not checked')).toBe(url.endsWith('require'));
    for (const line of broker.stderr.trim().split('\n')) expect(JSON.parse(line)).toHaveProperty('level');
  }
});
