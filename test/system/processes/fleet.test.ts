import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ReplacingNullEvent } from '../../../src/index.js';
import { boundPorts, softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { eventStructure, raiseNumbers } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { exchange, tcpServer } from '../../support/local-sockets.js';
import { startSite as startSdkSite } from '../../support/site.js';

const greeting = async (port) => String((await exchange(port, '')).bytes);

test('one forward reaches several devices, while status lists their ports on the same URI', async () => {
  const { admin, serviceUri, clientUri } = await startSite({ multiService: true });
  const path = join(temporaryFolder(), 'app.sock');
  const unix = createServer((socket) => socket.resume().end('second'));
  await once(unix.listen(path), 'listening');
  onTestFinished(() => void unix.close());
  const first = await tcpServer((socket) => socket.resume().end('first'));
  const ports = [
    '--tcp',
    `22=${first}`,
    '--tcp',
    '23',
    '--allow',
    '23=Admin',
    '--udp',
    '50000-50010',
    '--name',
    '22=ssh',
  ];
  const [expose] = await Promise.all([
    startReady(['expose', serviceUri, ...ports, '--ping-seconds', '120']),
    startReady(['expose', (await admin.addService('site', 'device-18')).uri, '–TCP', `22=unix:${path}`]),
  ]);
  const mappings = ['0=22', '0=Device-18.softnet:22', '0=23'].flatMap((mapping) => ['--tcp', mapping]);
  const forward = await startReady(['forward', `${clientUri}.`, '--service', 'device', ...mappings]);

  const { stdout } = await softnet(['status', clientUri, '--service', 'Device']).result();
  expect(stdout).toMatch(/\n\nPROTOCOL +PORT +NAME\ntcp +22 +ssh\nudp +50000-50010 +-\n$/);
  expect(await Promise.all(boundPorts(forward).map(greeting))).toEqual(['first', 'second', '']);
  await expose.logged(/"event":"refused","user":"Owner",.*"port":23,.*"reason":"AccessDenied"/);
  expect((await softnet(['status', clientUri, '--service', 'devcie-18']).result()).stderr).toContain(
    "one of 'device-18'",
  );
});

test('SIGHUP reads the file again, and a wrong one is reported with its line and changes nothing', async () => {
  const { serviceUri, clientUri } = await startSite();
  const file = join(temporaryFolder(), 'expose.toml');
  const target = await tcpServer((socket) => socket.resume().end('hello'));
  const save = (...lines) => writeFileSync(file, lines.join('\r\n'));
  save(`uri = "${serviceUri}"`, `tcp = ["1=${target}"]`);
  const expose = await startReady(['expose', '--config', file]);
  const ports = boundPorts(await startReady(['forward', clientUri, '--tcp', '0=1-2']));
  const reload = (pattern) => expose.child.kill('SIGHUP') && expose.logged(pattern);

  save(`uri = "${serviceUri}"`, 'tcp = [', `"2=${target}",`, '"x"]');
  await reload(/expose.toml, line 4: tcp 'x'.*the old settings stay/);
  save(`tcp = ["2=${target}"]`, `uri = "${serviceUri.slice(0, -5)}"`);
  await reload(/expose.toml, line 2: uri is wrong/);
  expect(await Promise.all(ports.map(greeting))).toEqual(['hello', '']);
  save(`uri = "${serviceUri}"`, `tcp = ["2=${target}"]`, 'ping-seconds = 60');
  await reload(/1 opened, 0 changed, 1 closed.*ping-seconds needs a restart/s);
  expect(await Promise.all(ports.map(greeting))).toEqual(['', 'hello']);
  expect(expose.stderr).not.toContain(new URL(serviceUri).password);
});

test('events prints what comes, as a tree or as JSON, to two readers of one URI', async () => {
  const site = await startSdkSite({ structure: eventStructure(), multiService: true });
  const [pump, fan] = [await site.service({}, 'pump'), await site.service({}, 'fan')];
  const uri = await site.clientUri();
  const json = await startReady(['events', uri, 'log', '--service', 'pump']);
  const tree = softnet(['events', 'log', 'state'], { SOFTNET_URI: uri });
  await tree.logged(/waiting for log, state/);
  await raiseNumbers(fan, [6]);
  await raiseNumbers(pump, [7]);
  expect(await json.event('event')).toMatchObject({ name: 'log', hostname: 'pump', missed: 0, arguments: [7] });
  await tree.until(() => /Z pump log\n +0 3: SEQUENCE\n +2 1: +INTEGER 7\n/.test(tree.stdout));
  await fan.raiseEvent(new ReplacingNullEvent('state'));
  await tree.until(() => tree.stdout.includes('fan state (withdrawn)'));
  expect(await tree.stop('SIGINT')).toBe(0);
  expect(await softnet(['events', uri, 'lgo']).result()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('declares no event "lgo"'),
  });
});

test('events --state goes on with the first event that its reader did not get', async () => {
  const site = await startSdkSite({ structure: eventStructure() });
  const service = await site.service();
  const words = ['events', await site.clientUri(), 'log', '--state', temporaryFolder()];
  await raiseNumbers(service, [1]);
  const first = await startReady(words);
  expect(await first.event('event')).toMatchObject({ arguments: [1] });
  await once(first.child.stdout.destroy(), 'close');
  await raiseNumbers(service, [2, 3]);
  expect(await first.result()).toMatchObject({ status: 0, stderr: expect.not.stringContaining('EPIPE') });
  expect(await (await startReady(words)).event('event')).toMatchObject({ arguments: [2] });
});

test('a command beyond the limit of logins says what to do', async () => {
  const site = await startSdkSite({ broker: { limits: { loginsPerClient: 1 } } });
  const uri = await site.clientUri();
  await site.service();
  await site.createClient(uri, { concurrent: true }).connect();
  const { stderr } = await softnet(['status', uri, '--timeout', '3']).result();
  expect(stderr).toMatch(/concurrent logins.*; end one, or have loginsPerClient raised\n$/);
});
