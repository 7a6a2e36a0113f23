import { expect, onTestFinished, test, vi } from 'vitest';
import { ConnectionLog } from '../../../src/cli/expose/connection-log.js';
import { ExposedPorts } from '../../../src/cli/expose/exposed-ports.js';
import { tcpServer } from '../../support/local-sockets.js';
import { closed, next, readAll, startPair } from '../../support/site.js';

const exposure = (virtualPort, port, roles = undefined) => ({
  protocol: 'tcp',
  virtualPort,
  address: { host: '127.0.0.1', port },
  roles,
});

function recordedLog() {
  const lines = [];
  return { lines, log: new ConnectionLog({ info: (msg, fields) => lines.push({ msg, ...fields }), warn: () => {} }) };
}

async function start() {
  const pair = await startPair({ path: 'proxy' });
  const { lines, log } = recordedLog();
  const echo = await tcpServer((socket) => socket.pipe(socket));
  return { ...pair, lines, echo, ports: new ExposedPorts(pair.service, log) };
}

const echoes = async (socket) => String(await readAll(socket.end('still here'))) === 'still here';

test('new ports open, removed ones close, and all other connections stay', async () => {
  const { client, ports, echo } = await start();
  ports.set([1, 2, 3].map((port) => exposure(port, echo)));
  const [kept, retargeted, removed] = await Promise.all([1, 2, 3].map((port) => client.tcpConnect(port)));
  const ending = closed(removed.on('error', () => {}));
  const other = await tcpServer((socket) => socket.end('other'));

  const counts = ports.set([exposure(1, echo), exposure(2, other), exposure(4, echo)]);
  expect(counts).toEqual({ opened: 1, changed: 1, closed: 1 });
  expect(await ending).toMatchObject({ code: 'ConnectionReset' });
  await expect(client.tcpConnect(3)).rejects.toMatchObject({ code: 'PortUnreachable' });
  expect(String(await readAll(await client.tcpConnect(2)))).toBe('other');
  for (const socket of [kept, retargeted, await client.tcpConnect(4)]) expect(await echoes(socket)).toBe(true);
});

test("a port's new roles hold for its open connections too, now and later", async () => {
  const { site, client, ports, echo } = await start();
  await site.admin.addUser('site', 'Ann', { roles: ['Admin'] });
  const ann = await site.client({ path: 'proxy' }, { user: 'Ann' });
  ports.set([exposure(1, echo)]);
  const sockets = await Promise.all([client, ann].map((endpoint) => endpoint.tcpConnect(1)));
  const [ownersEnd, annsEnd] = sockets.map((socket) => closed(socket.on('error', () => {})));

  ports.set([exposure(1, echo, ['Admin'])]);
  expect(await ownersEnd).toBeInstanceOf(Error);
  sockets[1].write('hello');
  expect(String(await next(sockets[1], 'data'))).toBe('hello');
  await site.admin.updateUser('site', 'Ann', { roles: [] });
  expect(await annsEnd).toBeInstanceOf(Error);
});

test("logs a connection with the account's id, also for a concurrent login", async () => {
  const { site, ports, lines } = await start();
  const { id, uri } = await site.admin.addClient('site');
  const client = site.createClient(uri, { path: 'proxy', concurrent: true });
  await client.connect();
  ports.set([exposure(22, await tcpServer((socket) => socket.resume().on('end', () => socket.end('abc'))))]);
  await readAll((await client.tcpConnect(22)).end('hello'));
  const who = { user: 'Owner', client: id, protocol: 'tcp', port: 22, path: 'proxy' };
  await expect
    .poll(() => lines)
    .toMatchObject([
      { event: 'opened', ...who },
      { event: 'closed', ...who, bytesReceived: 5, bytesSent: 3, durationMs: expect.any(Number) },
    ]);
  expect(lines[1].msg).toMatch(
    /^closed #1: tcp 22, user "Owner", client \d+, path proxy, 5 bytes received, 3 sent, \S+ s$/,
  );
});

test('a flood of refusals is counted, not listed', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { lines, log } = recordedLog();
  const refusal = { user: { getName: () => 'Guest' }, port: 1, reason: 'AccessDenied' };
  for (let count = 0; count < 1000; count++) log.refused(refusal);
  vi.runAllTimers();
  log.refused(refusal);
  expect(lines.slice(199)).toMatchObject([{ event: 'refused' }, { count: 800 }, { event: 'refused' }]);
});
