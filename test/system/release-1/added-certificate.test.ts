import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { connectAdmin, startBroker } from '../../../src/broker/index.js';
import * as current from '../../../src/index.js';
import { scrape } from '../../broker/support.js';
import { certificateFor } from '../../support/certificate.js';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { startNats } from '../cluster/nats.js';
import { startPostgres } from '../cluster/postgres.js';
import { importRelease1 } from './build.js';

let old;
beforeAll(async () => {
  old = await importRelease1();
});

async function start(run, options) {
  const broker = await run({ handOffSeconds: 0, ...options });
  onTestFinished(() => broker.close());
  return broker;
}

const issue = async ({ admin }, name) => (await admin.addService('home', name)).uri;

function startDevice(release, uri, ca = undefined) {
  const structure = release.ServiceEndpoint.createStructure('Device', 'Acme');
  const service = release.ServiceEndpoint.create({ uri, structure, ca, httpProxy: false, directPaths: [] });
  onTestFinished(() => service.close());
  service.connect();
}

const expectOnline = (admin, names) =>
  expect
    .poll(async () =>
      (await admin.listServices('home')).items
        .filter(({ online }) => online)
        .map(({ hostname }) => hostname)
        .sort(),
    )
    .toEqual(names);

async function curl({ port }, { cert }) {
  const file = join(temporaryFolder(), 'ca.pem');
  writeFileSync(file, cert);
  const { stdout, stderr } = await new Program([
    'curl',
    '-sS',
    '--cacert',
    file,
    `https://127.0.0.1:${port}/healthz`,
  ]).result();
  return stdout + stderr;
}

it('pinned endpoints of both releases stay online when a certificate is added and renewed, and curl gets it', async () => {
  const [tls, renewed] = [await certificateFor('127.0.0.1'), await certificateFor('127.0.0.1')];
  const place = { data: temporaryFolder(), port: await freePort() };
  const first = await start(old.startBroker, place);
  await first.admin.addSite('home', { multiService: true });
  startDevice(old, await issue(first, 'a'));
  startDevice(current, await issue(first, 'b'));
  await expectOnline(first.admin, ['a', 'b']);
  await first.close();
  await (await start(startBroker, place)).close();

  const broker = await start(startBroker, { ...place, tls });
  await expectOnline(old.connectAdmin(first.adminUri), ['a', 'b']);
  expect(await curl(broker, tls)).toBe('ok\n');
  await broker.reloadCertificate(renewed);
  expect(await curl(broker, renewed)).toBe('ok\n');
  startDevice(old, await issue(broker, 'c'));
  startDevice(current, (await issue(broker, 'd')).replace(/\?.*/, ''), renewed.cert);
  await expectOnline(connectAdmin(first.adminUri), ['a', 'b', 'c', 'd']);
});

it('a broker that is upgraded with its certificate in place serves as before, and its pinned endpoints return too', async () => {
  const tls = await certificateFor('127.0.0.1');
  const place = { data: temporaryFolder(), port: await freePort() };
  const first = await start(old.startBroker, place);
  await first.admin.addSite('home', { multiService: true });
  const pinned = [await issue(first, 'c'), await issue(first, 'd')];
  await first.close();
  const second = await start(old.startBroker, { ...place, tls });
  startDevice(old, await issue(second, 'a'), tls.cert);
  await expectOnline(second.admin, ['a']);
  await second.close();

  const broker = await start(startBroker, { ...place, tls });
  expect(broker.adminUri).toBe(second.adminUri);
  startDevice(old, await issue(broker, 'b'), tls.cert);
  await expectOnline(broker.admin, ['a', 'b']);
  await old.connectAdmin(second.adminUri, { ca: tls.cert }).listSites();
  for (const release of [old, current]) startDevice(release, pinned.pop());
  await expectOnline(connectAdmin({ data: place.data }), ['a', 'b', 'c', 'd']);
  expect(await curl(broker, tls)).toBe('ok\n');
});

it('the nodes of a cluster take a certificate one at a time', async () => {
  const [postgres, nats, tls] = await Promise.all([startPostgres(), startNats(), certificateFor('127.0.0.1')]);
  onTestFinished(() => Promise.all([postgres.close(), nats.close()]));
  const cluster = { database: await postgres.createDatabase(), nats: nats.url };
  const ports = [await freePort(), await freePort()];
  const nodes = await Promise.all(ports.map((port) => start(startBroker, { ...cluster, port })));
  await nodes[0].admin.addSite('home', { multiService: true });
  startDevice(old, await issue(nodes[0], 'a'));
  startDevice(old, await issue(nodes[1], 'b'));
  for (const [index, port] of ports.entries()) {
    await expectOnline(nodes[index].admin, ['a', 'b']);
    await nodes[index].close();
    const node = await start(startBroker, { ...cluster, port, tls });
    expect(await curl(node, tls)).toBe('ok\n');
    // The node's own count, since the cluster shows a service as online for a while after its node has left.
    await expect.poll(async () => (await scrape(node))['softnet_sessions{kind="service"}']).toBe(1);
  }
});
