import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { Program, startPairedBroker, startReady } from '../../support/cli.js';
import { sha256 } from '../../support/hash.js';
import { NatLab, PUBLIC_HOST } from './nat-lab.js';

const ECHO_SERVERS = `
  const udp = require('dgram').createSocket('udp4');
  udp.on('message', (datagram, from) => udp.send(datagram, from.port, from.address));
  require('net').createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket))
    .listen(7, '127.0.0.1', () => udp.bind(7, '127.0.0.1', () => console.log('ready')));`;

const TCP_CLIENT = `process.stdin.pipe(require('net').connect(7007, '127.0.0.1')).pipe(process.stdout)`;

const UDP_CLIENT = `
  const udp = require('dgram').createSocket('udp4');
  udp.on('message', (datagram) => { process.stdout.write(datagram); udp.close(); });
  udp.send('through two NATs', 7007, '127.0.0.1');`;

test.each([
  { kind: 'cone', mode: 'P2P' },
  { kind: 'symmetric', mode: 'Proxy' },
])('the same commands give $mode between two $kind NATs', async ({ kind, mode }) => {
  const lab = new NatLab(kind, kind);
  await lab.shape('a', { roundTripMs: 40 });
  const node = (side, script) => new Program([...lab.on(side), process.execPath, '-e', script]);
  const { serviceUri, clientUri } = await startPairedBroker(['--listen', `${PUBLIC_HOST}:7443`], lab.on('public'));
  const servers = node('a', ECHO_SERVERS);
  await servers.until(() => servers.stdout);
  await startReady(['expose', serviceUri, '--tcp', '7', '--udp', '7'], lab.on('a'));
  const forward = await startReady(['forward', clientUri, '--tcp', '7007=7', '--udp', '7007=7'], lab.on('b'));

  // The connection does not wait for the direct path, which needs a round trip more, but moves over to it.
  const client = node('b', TCP_CLIENT);
  const modes = () => [...forward.events('connection'), ...forward.events('modeChanged')].map((event) => event.mode);
  await forward.until(() => modes().includes(mode));
  expect(modes()[0]).toBe('Proxy');
  // Data that arrives with the broker cut off has really gone direct.
  if (mode === 'P2P') lab.cut('b', 'broker');

  const data = randomBytes(4 * 2 ** 20);
  expect((await client.result(data)).status).toBe(0);
  expect(sha256(client.bytes)).toBe(sha256(data));
  lab.heal('b');
  expect((await node('b', UDP_CLIENT).result()).stdout).toBe('through two NATs');
  expect(await forward.event('connection', 2)).toMatchObject({ protocol: 'udp', mode });
  if (mode === 'Proxy') expect(modes()).not.toContain('P2P');
});
