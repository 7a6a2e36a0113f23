import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { bindingRequest } from '../../src/protocol/stun.js';
import { Program, startReady } from '../support/cli.js';
import { temporaryFolder } from '../support/folder.js';

const PORT = 7443;

/** Asks from a loopback address, to which the system would answer from that same address, and prints who answered. */
const ASK = `
const [host, port, overTcp] = process.argv.slice(1);
const socket = require('dgram').createSocket(host.includes(':') ? 'udp6' : 'udp4');
const ask = () => socket.send(Buffer.from('${Buffer.from(bindingRequest(Buffer.alloc(12, 7))).toString('hex')}', 'hex'), port, host);
socket.on('message', (_, { address }) => process.stdout.write(address, () => process.exit()));
socket.bind(0, host.includes(':') ? '::1' : '127.0.0.1', async () => {
  if (overTcp) await fetch('http://' + host + ':' + port + '/healthz');
  ask();
  setInterval(ask, 500);
});`;

it.each([
  ['0.0.0.0', []],
  ['[::]', ['2001:db8::2']],
])('a broker on %s answers STUN from the address that was asked, as addresses come and go', async (listen, more) => {
  const setUp = 'ip link set lo up; ip address add 192.0.2.1/32 dev lo; ip address add 192.0.2.2/32 dev lo; exec "$@"';
  const flags = ['--data', temporaryFolder(), '--listen', `${listen}:${PORT}`, '--no-tls'];
  const broker = await startReady(['broker', ...flags], ['unshare', '--net', 'sh', '-ec', setUp, 'sh']);
  const inside = async (...words) => {
    const result = await new Program(['nsenter', '--net', '--target', `${broker.child.pid}`, ...words]).result();
    expect(result).toMatchObject({ status: 0, stderr: '' });
    return result.stdout;
  };
  const expectAnswer = async (host, port = PORT, ...overTcp) =>
    expect(await inside(process.execPath, '-e', ASK, host, `${port}`, ...overTcp)).toBe(host);
  const change = (verb, address) =>
    inside(
      'ip',
      'address',
      verb,
      address + (address.includes(':') ? '/128' : '/32'),
      'dev',
      'lo',
      ...(address.includes(':') ? ['nodad'] : []),
    );

  await expectAnswer('192.0.2.1');
  await expectAnswer('192.0.2.2');
  await expectAnswer('192.0.2.2', PORT + 10_000);
  await change('del', '192.0.2.2');
  await change('add', '192.0.2.3');
  await expectAnswer('192.0.2.3');
  // 192.0.2.2:7443, as the kernel writes it.
  expect(readFileSync(`/proc/${broker.child.pid}/net/udp`, 'utf8')).not.toContain('020200C0:1D13');
  for (const address of ['192.0.2.2', ...more]) {
    await change('add', address);
    await expect.poll(() => inside(process.execPath, '-e', ASK, address, `${PORT}`)).toBe(address);
  }
  // Local by a route alone, so on no interface's list.
  await expectAnswer('127.0.0.2', PORT, 'after TCP');
  expect(await broker.stop()).toBe(0);
});
