// The steps of docs/operation.md, as they stand there, with only their paths changed.
import {
  chownSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { testBroker } from '../../broker/support.js';
import { certificateFor } from '../../support/certificate.js';
import { Program, SOFTNET, softnet, startReady } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';

const PAGE = readFileSync(new URL('../../../docs/operation.md', import.meta.url), 'utf8');

/** The page's block of code that has `words`, with its absolute paths moved beneath `root`. */
function block(words: string, root: string) {
  const text = [...PAGE.matchAll(/```\w+\n(.*?)```/gs)].find(([, code]) => code.includes(words))[1];
  return text.replace(/ \/(var|etc|backups)\//g, ` ${root}/$1/`);
}

async function shell(script: string) {
  const softnetCommand = `softnet() { "${SOFTNET.join('" "')}" "$@"; }`;
  const result = await new Program(['sh', '-ec', `${softnetCommand}\n${script}`]).result();
  expect(result).toMatchObject({ status: 0, stderr: '' });
}

it('Prometheus scrapes a default broker, and goes on when a certificate is added', async () => {
  const root = temporaryFolder();
  const place = { data: join(root, 'var/lib/softnet'), port: await freePort() };
  const broker = await testBroker(place);
  mkdirSync(join(root, 'etc/prometheus'), { recursive: true });
  await shell(block('softnet-token)', root));
  expect((await broker.admin.listAdminTokens()).items).toMatchObject([{ name: 'prometheus', role: 'metrics' }]);
  const config = block('scrape_configs', root).replace('broker.example.com:7443', `127.0.0.1:${place.port}`);
  writeFileSync(join(root, 'prometheus.yml'), `global: { scrape_interval: 1s }\n${config}`);
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${root}/prometheus.yml`, `--storage.tsdb.path=${root}/tsdb`];
  await new Program(['prometheus', ...flags, `--web.listen-address=${address}`]).logged(/Server is ready/);
  const ask = async (path) => (await (await fetch(`http://${address}/api/v1/${path}`)).json()).data;
  const target = async () => (await ask('targets')).activeTargets[0];
  await expect.poll(target).toMatchObject({ health: 'up', lastError: '' });
  await expect.poll(async () => (await ask('query?query=softnet_connections')).result).toHaveLength(1);
  await broker.close();
  await expect.poll(target).toMatchObject({ health: 'down' });
  await testBroker({ ...place, tls: await certificateFor('127.0.0.1') });
  await expect.poll(target).toMatchObject({ health: 'up', lastError: '' });
});

it("a backup is restored into the folder that systemd's DynamicUser lays out", async () => {
  const [root, user] = [temporaryFolder(), 61_234];
  const [data, real] = [join(root, 'var/lib/softnet'), join(root, 'var/lib/private/softnet')];
  mkdirSync(real, { recursive: true, mode: 0o700 });
  mkdirSync(join(root, 'backups'));
  chownSync(real, user, user);
  symlinkSync('private/softnet', data);
  // The capability stands in for systemd's mounts, which lead the user through `private`. It allows no write.
  const caps = ['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'];
  const asUser = ['setpriv', `--reuid=${user}`, `--regid=${user}`, '--clear-groups', ...caps];
  const start = () => startReady(['broker', '--data', data, '--listen', '127.0.0.1:0'], asUser);
  const admin = connectAdmin({ data });
  const broker = await start();
  await admin.addSite('monday');
  await shell(block('softnet backup', root));
  await admin.addSite('tuesday');

  const [stop, restore, startAgain] = block('softnet restore', root).replaceAll('sudo ', '').split('\n');
  expect([stop, startAgain]).toEqual(['systemctl stop softnet-broker', 'systemctl start softnet-broker']);
  const early = () => softnet(restore.split(' ').slice(1)).result();
  expect(await early()).toMatchObject({ status: 1, stderr: expect.stringMatching(/is running.*stop it first/) });
  await broker.stop('SIGKILL');
  await shell(restore);
  expect(lstatSync(data).isSymbolicLink()).toBe(true);
  for (const name of readdirSync(real))
    expect(statSync(join(real, name)), name).toMatchObject({ uid: user, mode: 0o100600 });
  await start();
  await admin.addSite('wednesday');
  expect((await admin.listSites()).items.map(({ name }) => name)).toEqual(['monday', 'wednesday']);
});

it("a restore by root does not follow a link from the broker's user to a file of somebody else", async () => {
  const [live, data, elsewhere] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
  await (await testBroker({ data: live })).close();
  writeFileSync(join(elsewhere, 'precious'), 'precious');
  symlinkSync(join(elsewhere, 'precious'), join(data, 'broker.db'));
  lchownSync(join(data, 'broker.db'), 61_234, 61_234);
  const result = await softnet(['restore', '--data', data, join(live, 'broker.db')]).result();
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('symbolic link') });
  expect([readdirSync(elsewhere), readFileSync(join(elsewhere, 'precious'), 'utf8')]).toEqual([
    ['precious'],
    'precious',
  ]);
});
