import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { expect, test } from 'vitest';
import { http } from '../../broker/support.js';
import { certificateFor } from '../../support/certificate.js';
import { boundPorts, softnet, startPairedBroker, startReady, startRestartableBroker } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { tcpServer } from '../../support/local-sockets.js';
import { RawPeer } from '../../support/raw-peer.js';

const ANY_PORT = ['--listen', '127.0.0.1:0'];

test('stops cleanly, logs no password, and honours its URIs after a restart', async () => {
  const { broker, restart, serviceUri } = await startRestartableBroker();
  const expose = await startReady(['expose', serviceUri, '--tcp', '22']);
  expect(await broker.stop()).toBe(0);
  expect(broker.stdout + broker.stderr).not.toContain(new URL(serviceUri).password);
  await restart();
  await expose.logged(/online again/);
});

test('--no-tls and --public-url shape the URIs that it issues', async () => {
  const plain = await startPairedBroker([...ANY_PORT, '--no-tls']);
  expect(plain.clientUri).toMatch(/\?tls=off$/);
  const fronted = await startPairedBroker([...ANY_PORT, '--no-tls', '--public-url', 'wss://broker.test/softnet']);
  expect(fronted.clientUri).toMatch(/@broker\.test\/softnet$/);
});

test('--cert and --key are served, and verified by endpoints in the usual way', async () => {
  const altNames = [{ type: 7, ip: '127.0.0.1' }];
  const pems = await generate([{ name: 'commonName', value: 'test' }], {
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(temporaryFolder(), name));
  writeFileSync(cert, pems.cert);
  writeFileSync(key, pems.private);
  const { serviceUri } = await startPairedBroker([...ANY_PORT, '--cert', cert, '--key', key]);
  expect(serviceUri).not.toContain('pin=');
  await softnet(['expose', serviceUri, '--tcp', '22']).logged(/self.signed/i);
  await softnet(['expose', serviceUri, '--tcp', '22', '--json'], { NODE_EXTRA_CA_CERTS: cert }).event('ready');
});

test('a port or a folder that is in use is a one-line failure', async () => {
  const taken = await tcpServer(() => {});
  expect(await softnet(['broker', '--data', temporaryFolder(), '--listen', `${taken}`]).result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^softnet: .*in use.*\n$/),
  });
  const { data } = await startPairedBroker();
  expect(await softnet(['broker', '--data', data, ...ANY_PORT]).result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^softnet: .*(another|already).*\n$/i),
  });
});

test('gives up a shutdown at its deadline', async () => {
  const { broker, serviceUri } = await startPairedBroker([...ANY_PORT, '--shutdown-seconds', '0.05']);
  (await RawPeer.join(serviceUri)).ws.pause();
  expect(await broker.stop()).toBe(1);
  expect(broker.stderr).toContain('the shutdown took too long');
});

test('SIGHUP reloads the certificate, and keeps the old one if the new one is bad', async () => {
  const [old, renewed] = [await certificateFor('127.0.0.1'), await certificateFor('127.0.0.1')];
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(temporaryFolder(), name));
  writeFileSync(cert, old.cert);
  writeFileSync(key, old.key);
  const { broker, serviceUri } = await startPairedBroker([...ANY_PORT, '--cert', cert, '--key', key]);
  const verify = (ca) => http({ port: boundPorts(broker)[0] }, '/healthz', { ca, rejectUnauthorized: true });
  const service = await RawPeer.join(serviceUri);
  writeFileSync(cert, renewed.cert);
  broker.child.kill('SIGHUP');
  await broker.logged(/the old one stays/);
  expect((await verify(old.cert)).status).toBe(200);
  writeFileSync(key, renewed.key);
  broker.child.kill('SIGHUP');
  await broker.logged(/reloaded the certificate/);
  expect((await verify(renewed.cert)).status).toBe(200);
  await service.sync();
});
