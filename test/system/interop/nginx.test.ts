import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { certificateFor } from '../../support/certificate.js';
import { checkedStream } from '../../support/checked-stream.js';
import { Program } from '../../support/cli.js';
import { codeBlock } from '../../support/docs.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { echo, firstFailure, PATHS, record, startSite } from '../../support/site.js';

/** A broker behind nginx with the manual's configuration, after `edit`. */
async function behindNginx(edit = (server) => server) {
  const [folder, port, { cert, key }] = [temporaryFolder(), await freePort(), await certificateFor('127.0.0.1')];
  const publicUrl = `wss://127.0.0.1:${port}/softnet`;
  const site = await startSite({ broker: { tls: false, publicUrl, data: temporaryFolder() } });
  const server = edit(codeBlock('firewalls.md', 'nginx'))
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace(':7443', `:${site.broker.port}`)
    .replaceAll('/etc/ssl/example.com', folder);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  const config = `daemon off; master_process off; pid nginx.pid; events {}
    http { access_log off; ${temporary.join(' ')} ${server} }`;
  for (const [name, text] of Object.entries({ 'fullchain.pem': cert, 'privkey.pem': key, 'nginx.conf': config })) {
    writeFileSync(join(folder, name), text);
  }
  const nginx = new Program(['nginx', '-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  // It writes this file once it listens.
  await expect.poll(() => existsSync(join(folder, 'nginx.pid')) || nginx.stderr).toBe(true);
  return { site, options: { ...PATHS.proxy, ca: cert } };
}

test.each([
  ['keeps', (server) => server],
  ['strips', (server) => server.replace(':7443;', ':7443/;')],
])('nginx that ends TLS and %s the prefix carries administration, and a stream across a restart', async (_, edit) => {
  const { site, options } = await behindNginx(edit);
  (await site.service(options)).tcpListen(1, echo);
  const admin = await connectAdmin(site.broker.adminUri, { ca: options.ca });
  expect((await admin.getService('site', 'device')).online).toBe(true);

  const client = await site.client(options);
  const stream = checkedStream(await client.tcpConnect(1));
  await stream.flows();
  await site.broker.close();
  await expect
    .poll(() => client.getConnectivity().error?.message)
    .toMatch(/HTTP 502 Bad Gateway instead of a WebSocket/);
  await site.restartBroker();
  await stream.finish();
});

test('the heartbeat keeps an idle connection within the limit of nginx', async () => {
  // The defaults, 60 s and 20 s, twenty times as fast.
  const { site, options } = await behindNginx((server) => server.replace('proxy_pass', 'proxy_read_timeout 3s; $&'));
  const ends = [await site.service({ ...options, pingSeconds: 1 }), await site.client({ ...options, pingSeconds: 1 })];
  const changes = ends.map((end) => record(end, ['connectivityChanged']));
  const tooQuiet = record(await site.client(options), ['statusChanged'], String);
  await expect.poll(() => tooQuiet.filter((line) => line.endsWith('Offline')).length).toBe(2);
  expect(changes.flat()).toEqual([]);
});

test.each([
  ['404 Not Found', 'another location', (server) => server.replace('location /softnet/', 'location /other/')],
  ['426 Upgrade Required', 'missing headers', (server) => server.replace(/proxy_set_header.*/g, '')],
  [
    '401 Unauthorized',
    'a login',
    (server) => server.replace('proxy_pass', 'auth_basic staff; auth_basic_user_file users; $&'),
  ],
])('an error names HTTP %s for %s', async (status, _, edit) => {
  const { site, options } = await behindNginx(edit);
  const error = await firstFailure(site.createClient(await site.clientUri(), options));
  expect(error.message).toContain(`HTTP ${status} instead of a WebSocket`);
});
