import { expect, test } from 'vitest';
import { boundPorts, softnet, startReady, startRestartableBroker } from '../../support/cli.js';
import { startSite, startTunnel } from '../../support/cli-site.js';
import { temporaryFolder } from '../../support/folder.js';
import { exchange, readAll, tcpClient, tcpServer } from '../../support/local-sockets.js';

const greeter = (text) => tcpServer((socket) => socket.end(text));
const greeting = async (port) => String((await exchange(port, '')).bytes);

test('keeps running while the service is away, and while the broker is', async () => {
  const { broker, restart, serviceUri, clientUri } = await startRestartableBroker();
  const forward = await startReady(['forward', clientUri, '--tcp', '0=1', '--path', 'proxy']);
  const [port] = boundPorts(forward);
  expect((await readAll(tcpClient(port))).outcome).toBe('ECONNRESET');
  await forward.logged(/ServiceOffline/);

  await startReady(['expose', serviceUri, '--tcp', `1=${await greeter('hello')}`]);
  await forward.event('serviceOnline');
  expect(await greeting(port)).toBe('hello');

  await broker.stop('SIGKILL');
  await forward.logged(/retrying/);
  expect(forward.stderr.match(/is offline; new connections/g)).toHaveLength(1);
  await restart();
  await expect.poll(() => greeting(port), { timeout: 40_000, interval: 100 }).toBe('hello');
  expect(forward.events('ready')).toEqual([{ event: 'ready' }]);
});

test('--service chooses among the services of a site, and an unknown one is an error', async () => {
  const { admin, serviceUri, clientUri } = await startSite({ multiService: true });
  const other = await admin.addService('site', 'other');
  await startReady(['expose', serviceUri, '--tcp', `1=${await greeter('from device')}`]);
  await startReady(['expose', other.uri, '--tcp', `1=${await greeter('from other')}`]);
  expect(await softnet(['forward', clientUri, '--tcp', '0=1', '--service', 'typo']).result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/no service 'typo'.*'other'/),
  });
  const forward = await startReady(['forward', clientUri, '--tcp', '0=1', '--service', 'other']);
  expect(await greeting(boundPorts(forward)[0])).toBe('from other');
});

test('a local port that is in use is an error, and leaves the running copy logged in', async () => {
  const { clientUri, ports } = await startTunnel(['--tcp', `1=${await greeter('hello')}`], ['--tcp', '0=1']);
  expect(await softnet(['forward', clientUri, '--udp', '0=1', '--tcp', `${ports[0]}=1`]).result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^softnet: cannot listen on tcp .*EADDRINUSE.*choose another\n$/),
  });
  expect(await greeting(ports[0])).toBe('hello');
});

test('goes on when nobody reads its output any more', async () => {
  const { forward, ports } = await startTunnel(['--tcp', `1=${await greeter('hello')}`], ['--tcp', '0=1']);
  forward.child.stdout.destroy();
  expect([await greeting(ports[0]), await greeting(ports[0])]).toEqual(['hello', 'hello']);
  expect(await forward.stop('SIGINT')).toBe(0);
});

test('--trust admits the key that --state keeps across a restart, and no other', async () => {
  const { serviceUri, clientUri } = await startSite();
  const flags = ['expose', serviceUri, '--tcp', `1=${await greeter('hello')}`];
  const state = ['--state', temporaryFolder()];
  const first = softnet([...flags, ...state]);
  const [, key] = await first.until(() => /key ([\w-]{43})/.exec(first.stdout));
  await first.stop();

  const second = await startReady([...flags, ...state]);
  const forward = await startReady(['forward', clientUri, '--tcp', '0=1', '--trust', key]);
  const [port] = boundPorts(forward);
  expect(await greeting(port)).toBe('hello');

  await second.stop();
  await startReady(flags);
  await forward.event('serviceOnline');
  expect((await readAll(tcpClient(port))).outcome).toBe('ECONNRESET');
  await forward.logged(/KeyMismatch/);
});
