import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listenUdp } from '../../../src/net/tunnel/udp-port.js';
import { startTestNetwork } from '../../../src/testing/index.js';
import { MODES } from '../../support/cli.js';
import { startTunnel } from '../../support/cli-site.js';
import { sha256 } from '../../support/hash.js';
import { shared } from '../../support/lifetime.js';
import { ask, HAS_IPV6, udpEcho, udpSocket } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';

describe.each(MODES)('UDP from forward to expose in $mode mode', ({ mode, path }) => {
  // Each test has a virtual port of its own.
  const tunnel = shared(async () =>
    startTunnel(
      ['--udp', `7=${await udpEcho()}`, '--udp', `8=${await udpEcho()}`],
      ['--udp', '0=7', '--udp', '0=8', '--path', path],
    ),
  );

  test('datagrams of 0 to 65,507 bytes arrive whole, the first one too', async () => {
    const { ports, forward } = tunnel();
    const socket = await udpSocket();
    for (const size of [65_507, 0, 1, 1472, 1473, 9000, 65_507]) {
      const datagram = randomBytes(size);
      expect(sha256(await ask(socket, ports[0], datagram))).toBe(sha256(datagram));
    }
    const flows = () => forward.events('connection').filter(({ virtualPort }) => virtualPort === 7);
    await forward.until(() => flows()[0]);
    expect(flows()).toEqual([expect.objectContaining({ mode, protocol: 'udp' })]);
  });

  test('500 sources each get their own replies', async () => {
    const { ports } = tunnel();
    const sockets = await Promise.all(Array.from({ length: 500 }, () => udpSocket()));
    for (const round of ['first', 'second']) {
      // In bursts that fit the smallest socket buffer that a kernel grants.
      for (let start = 0; start < sockets.length; start += 100) {
        const burst = sockets.slice(start, start + 100);
        const texts = burst.map((_, index) => `${round} ${start + index}`);
        const replies = await Promise.all(burst.map((socket, index) => ask(socket, ports[1], texts[index])));
        expect(replies.map(String)).toEqual(texts);
      }
    }
  });
});

test.runIf(HAS_IPV6)('localhost reaches a target that listens only on IPv6, with the first datagram', async () => {
  const { ports } = await startTunnel(['--udp', `7=${await udpEcho('::1')}`], ['--udp', '[::1]:0=7']);
  expect(String(await ask(await udpSocket('::1'), ports[0], 'six'))).toBe('six');
});

test('a flow outlasts a target that is not there yet', async () => {
  const target = await freePort();
  const { ports, expose, forward } = await startTunnel(['--udp', `7=${target}`], ['--udp', '0=7']);
  const socket = await udpSocket();
  socket.send('too early', ports[0], '127.0.0.1');
  await expose.logged(/udp 7: cannot reach localhost/);
  await udpEcho('127.0.0.1', target);
  expect(String(await ask(socket, ports[0], 'in time'))).toBe('in time');
  if (HAS_IPV6) expect(forward.events('connection')).toHaveLength(1);
});

describe('the flows of a local port', () => {
  async function startPort(limits, opened = async () => {}) {
    const network = await startTestNetwork({ client: { path: 'proxy' } });
    onTestFinished(network.close);
    // The link's handshake must not count against a flow's idle time.
    await network.client.ping();
    const flows = [];
    network.service.udpListen(7, (_, socket) => {
      const flow = { received: [], closed: false };
      flows.push(flow);
      socket.on('close', () => Object.assign(flow, { closed: true }));
      socket.on('message', (datagram) => {
        flow.received.push(String(datagram));
        socket.send(datagram);
      });
    });
    const open = async () => {
      await opened();
      return network.client.udpConnect(7);
    };
    const port = await listenUdp({ host: '127.0.0.1', port: 0 }, open, expect.unreachable, limits);
    onTestFinished(() => port.close());
    return { flows, port: port.address.port };
  }

  test('are freed when idle, and made anew by the next datagram', async () => {
    const { flows, port } = await startPort({ maxFlows: 10, idleMs: 1000 });
    const socket = await udpSocket();
    socket.send('one', port, '127.0.0.1');
    await expect.poll(() => flows[0]?.closed).toBe(true);
    socket.send('two', port, '127.0.0.1');
    await expect.poll(() => flows[1]?.received).toEqual(['two']);
  });

  test('are bounded in number: the quietest makes room', async () => {
    const { flows, port } = await startPort({ maxFlows: 2, idleMs: 60_000 });
    const [a, b, c] = await Promise.all([udpSocket(), udpSocket(), udpSocket()]);
    for (const socket of [a, b, a, c]) await ask(socket, port, 'hello');
    await expect.poll(() => flows.map(({ closed }) => closed)).toEqual([false, true, false]);
  });

  test('hold a bounded number of first datagrams, in order, while they connect', async () => {
    let release;
    const gate = new Promise((resolve) => {
      release = resolve;
    });
    let opens = 0;
    const { flows, port } = await startPort(undefined, () => (++opens === 1 ? gate : undefined));
    const [held, witness] = await Promise.all([udpSocket(), udpSocket()]);
    const texts = Array.from({ length: 300 }, (_, index) => `${index}`);
    for (const [index, text] of texts.entries()) {
      await new Promise((resolve) => held.send(text, port, '127.0.0.1', resolve));
      // The witness's echo shows that the port has read everything before it.
      if (index % 50 === 49) await ask(witness, port, 'witness');
    }
    release();
    await expect.poll(() => flows[1]?.received.length).toBeGreaterThan(0);
    held.send('last', port, '127.0.0.1');
    await expect.poll(() => flows[1].received).toEqual([...texts.slice(0, 256), 'last']);
  });
});
