import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { MODES } from '../../support/cli.js';
import { startTunnel } from '../../support/cli-site.js';
import { sha256 } from '../../support/hash.js';
import { shared } from '../../support/lifetime.js';
import { exchange, HAS_IPV6, readAll, tcpClient, tcpServer } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';

const MiB = 2 ** 20;
const echo = (socket) => socket.pipe(socket);

describe.each(MODES)('TCP from forward to expose in $mode mode', ({ mode, path }) => {
  let serve;
  const tunnel = shared(async () => {
    const target = await tcpServer((socket) => serve(socket));
    return startTunnel(['--tcp', `1=${target}`], ['--tcp', '0=1', '--path', path]);
  });

  function tunnelTo(onConnection) {
    serve = onConnection;
    return { ...tunnel(), port: tunnel().ports[0] };
  }

  test('the reply to a half-closed request arrives whole', async () => {
    const { port, forward } = tunnelTo(async (socket) => socket.end((await readAll(socket)).bytes));
    const request = randomBytes(10 * MiB);
    const { bytes, outcome } = await exchange(port, request);
    expect([sha256(bytes), outcome]).toEqual([sha256(request), 'end']);
    expect(await forward.event('connection')).toMatchObject({ mode, protocol: 'tcp', virtualPort: 1 });
  });

  test('a target that has ended its side still receives', async () => {
    let upload;
    const { port } = tunnelTo((socket) => {
      upload = readAll(socket.end('banner'));
    });
    const client = tcpClient(port);
    expect(await readAll(client)).toEqual({ bytes: Buffer.from('banner'), outcome: 'end' });
    const data = randomBytes(MiB);
    client.end(data);
    const { bytes, outcome } = await upload;
    expect([sha256(bytes), outcome]).toEqual([sha256(data), 'end']);
  });

  test('the tail of what a target wrote before it closed reaches a late reader', async () => {
    const data = randomBytes(300_000);
    let closed = false;
    const { port } = tunnelTo((socket) => {
      socket.end(data, () => {
        socket.destroy();
        closed = true;
      });
    });
    const client = tcpClient(port);
    await expect.poll(() => closed).toBe(true);
    const { bytes, outcome } = await readAll(client);
    expect([sha256(bytes), outcome]).toEqual([sha256(data), 'end']);
  });

  test("a target's abort is a reset, also when it comes together with data or after a half-close", async () => {
    const { port, expose } = tunnelTo((socket) => {
      socket.once('data', async (request) => {
        if (String(request) === 'half-closed') await once(socket, 'end');
        // While expose is held, the data and the RST queue up, and it finds both at once.
        expose.child.kill('SIGSTOP');
        socket.write('partial', () => socket.resetAndDestroy().once('close', () => expose.child.kill('SIGCONT')));
      });
    });
    const open = tcpClient(port);
    open.write('open');
    expect((await readAll(open)).outcome).toBe('ECONNRESET');
    expect((await exchange(port, 'half-closed')).outcome).toBe('ECONNRESET');
  });

  test("a client's abort is a reset at the target", async () => {
    let received;
    const { port, forward } = tunnelTo((socket) => {
      socket.write('hello');
      received = readAll(socket);
    });
    const client = tcpClient(port);
    await once(client, 'data');
    forward.child.kill('SIGSTOP');
    client.write('partial', () => client.resetAndDestroy().once('close', () => forward.child.kill('SIGCONT')));
    expect((await received).outcome).toBe('ECONNRESET');
  });

  test('300 connections at once each get their own bytes', async () => {
    const { port } = tunnelTo(echo);
    const requests = Array.from({ length: 300 }, (_, index) => `request ${index}`);
    const replies = await Promise.all(requests.map((request) => exchange(port, request)));
    expect(replies.map(({ bytes, outcome }) => `${bytes} ${outcome}`)).toEqual(requests.map((text) => `${text} end`));
  });
});

test('a target that refuses, or a port that is not exposed, resets that one connection', async () => {
  const { ports, expose, forward } = await startTunnel(
    ['--tcp', `1=${await tcpServer(echo)}`, '--tcp', `2=${await freePort()}`],
    ['--tcp', '0=1', '--tcp', '0=2', '--tcp', '0=3'],
  );
  const bystander = tcpClient(ports[0]);
  await forward.event('connection');
  expect((await readAll(tcpClient(ports[1]))).outcome).toBe('ECONNRESET');
  expect((await readAll(tcpClient(ports[2]))).outcome).toBe('ECONNRESET');
  await expose.logged(/tcp 2: cannot reach localhost:\d+.*ECONNREFUSED/);
  await forward.logged(
    /tcp 2: .*cannot reach its target.*ECONNREFUSED.*check that the target on the device is running/,
  );
  await forward.logged(/tcp 3: .*PortUnreachable/);
  expect(await readAll(bystander.end('unharmed'))).toEqual({ bytes: Buffer.from('unharmed'), outcome: 'end' });
});

test.runIf(HAS_IPV6)('localhost reaches a target that listens only on IPv6, from an IPv6 local port', async () => {
  const { ports } = await startTunnel(['--tcp', `1=localhost:${await tcpServer(echo, '::1')}`], ['--tcp', '[::1]:0=1']);
  expect(String((await exchange(ports[0], 'six', '::1')).bytes)).toBe('six');
});
