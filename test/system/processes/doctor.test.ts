import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { doctor } from '../../support/doctor.js';
import { startWire } from '../../support/wire.js';

const like = (pattern) => expect.stringMatching(pattern);

/** A web server that has no pages, and is a proxy to the broker for the user ann. */
async function startWebServer(brokerPort) {
  const server = createServer((_, response) => response.writeHead(404).end());
  server.on('connect', (request, socket) => {
    socket.on('error', () => {});
    if (request.headers['proxy-authorization'] !== `Basic ${btoa('ann:secret')}`)
      return void socket.end('HTTP/1.1 407 No\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(connect(brokerPort, '127.0.0.1').on('error', () => {})).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

test('tells a path that the service forbids from one that fails', async () => {
  const { serviceUri, clientUri } = await startSite();
  await startReady(['expose', serviceUri, '--tcp', '7', '--path', 'proxy']);
  expect(await doctor([clientUri])).toMatchObject({
    status: 0,
    'path-tcp': { state: 'refused' },
    verdict: { result: 'warn', path: 'proxy', advice: like(/without --path proxy/) },
  });
  await startReady(['expose', serviceUri, '--tcp', '7', '--path', 'p2p']);
  expect(await doctor([clientUri, '--path', 'proxy'])).toMatchObject({
    status: 1,
    'path-tcp': { state: 'skipped' },
    'path-proxy': { state: 'refused' },
    verdict: { result: 'fail', advice: like(/--path auto/) },
  });
});

test('does without the native binary', async () => {
  const { serviceUri, clientUri } = await startSite();
  await startReady(['expose', serviceUri, '--tcp', '7']);
  const script = `process.dlopen = () => { throw new Error('missing'); }`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(script)}` };
  expect(await doctor([clientUri], { env })).toMatchObject({
    status: 0,
    binary: { result: 'note' },
    'path-udp': { state: 'works' },
    'path-ice': { state: 'skipped' },
    verdict: { path: 'tcp' },
  });
});

test('names the step at which the way to the broker ends', async () => {
  const { broker, clientUri } = await startSite();
  const web = await startWebServer(broker.port);
  const silent = Object.assign(await startWire(broker.port), { blackout: true });
  const onWeb = clientUri.replace(`:${broker.port}`, `:${web}`);
  const failsAt = async (check, advice, args, env = {}) => {
    const { status, last, stdout } = await doctor(args, { env });
    expect({ status, last }).toMatchObject({ status: 1, last: { check, result: 'fail', advice: like(advice) } });
    expect(stdout).not.toContain('secret');
  };
  // A label of 64 characters cannot be put in a query, so no name server is asked.
  await failsAt('name', /host name/, [clientUri.replace('127.0.0.1', `${'a'.repeat(64)}.invalid`)]);
  await failsAt('http-proxy', /password/, [clientUri], { HTTPS_PROXY: `http://bob:secret@127.0.0.1:${web}` });
  await failsAt('tls', /tls=off/, [onWeb]);
  await failsAt('tls', /firewall/, [silent.uri(clientUri), '--timeout', '2']);
  await failsAt('tls', /\?pin=/, [clientUri.replace(/\?.*/, '')]);
  await failsAt('pin', /intercepts/, [clientUri.replace(/pin=.*/, `pin=${'A'.repeat(43)}`)]);
  await failsAt('websocket', /Upgrade/, [onWeb.replace(/pin=.*/, 'tls=off')]);
  await failsAt('login', /new one/, [clientUri.replace(/:[^:]*@/, ':secret@')]);
  await failsAt('service', /expose/, [clientUri], { HTTPS_PROXY: `http://ann:secret@127.0.0.1:${web}` });
  await broker.close();
  await failsAt('tcp', /broker is running/, [clientUri]);
});
