import { expect, test } from 'vitest';
import { Program } from '../../support/cli.js';
import { NatLab, PUBLIC_HOST } from './nat-lab.js';

const NOW = 'Number(process.hrtime.bigint()) / 1e6';

// Notes each datagram's number and delay, and answers empty ones. Prints its notes when its input ends.
const SINK = `
  const socket = require('dgram').createSocket('udp4');
  const seen = [];
  socket.on('message', (data, from) => {
    const [number, sentAt] = String(data).split(' ').map(Number);
    if (data.length > 0) seen.push({ number, ms: ${NOW} - sentAt });
    else socket.send('', from.port, from.address);
  });
  process.stdin.resume().on('end', () => { console.log(JSON.stringify(seen)); socket.close(); });
  socket.bind(1, () => console.error('ready'));`;

// Sends 400 numbered packets, one a millisecond, which fill 1,000 bytes of the line each. An empty datagram that has been
// answered shows that the way is known, and afterwards that it is clear.
const SOURCE = `
  const socket = require('dgram').createSocket('udp4');
  const send = (text) => socket.send(text, 1, '${PUBLIC_HOST}');
  const answered = () => new Promise((resolve) => {
    const timer = setInterval(() => send(''), 100);
    socket.once('message', () => resolve(clearInterval(timer)));
  });
  answered().then(async () => {
    for (let number = 0; number < 400; number++) {
      send((number + ' ' + ${NOW}).padEnd(958));
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    await answered();
    socket.close();
  });`;

/** What arrives of `SOURCE` over a line of that shape, in the order of arrival. */
async function across(shape) {
  const lab = new NatLab('open', 'open');
  await lab.shape('a', { seed: 1, ...shape });
  const sink = new Program([...lab.on('public'), process.execPath, '-e', SINK]);
  await sink.until(() => sink.stderr);
  await new Program([...lab.on('a'), process.execPath, '-e', SOURCE]).result();
  const seen = JSON.parse((await sink.result('')).stdout);
  const numbers = seen.map(({ number }) => number);
  const steps = numbers.slice(1).map((number, index) => number - numbers[index]);
  return { count: seen.length, steps, delays: seen.map(({ ms }) => ms).sort((a, b) => a - b) };
}

test('delays packets, by more with jitter, and keeps their order', async () => {
  const { count, steps, delays } = await across({ roundTripMs: 40, jitterMs: 30, maxPacket: 986 });
  expect([count, ...new Set(steps)]).toEqual([400, 1]);
  expect(delays[0]).toBeGreaterThanOrEqual(20);
  expect(delays[200]).toBeGreaterThan(30);
});

test('lets packets be overtaken', async () => {
  const { count, steps } = await across({ reorderPercent: 10 });
  expect(count).toBe(400);
  expect(steps.filter((step) => step < 0).length).toBeGreaterThan(5);
});

test('loses packets in bursts', async () => {
  const gaps = (await across({ lossPercent: 20, burstPackets: 8 })).steps.filter((step) => step > 1);
  expect(gaps.reduce((lost, step) => lost + step - 1, 0) / gaps.length).toBeGreaterThan(3);
});

test('fills its buffer at its rate, and drops the rest', async () => {
  const { count, delays } = await across({ mbit: 0.4, bufferMs: 300 });
  expect(count).toBeLessThan(300);
  expect(delays.at(-1)).toBeGreaterThan(280);
});

test('holds packets up while its rate is low', async () => {
  const { count, delays } = await across({ mbit: 100, lowMbit: 0.1, swingMs: 100, bufferMs: 1000 });
  expect(count).toBe(400);
  expect(delays.at(-1)).toBeGreaterThan(70);
});

test('drops packets above its size', async () => {
  expect((await across({ maxPacket: 985 })).count).toBe(0);
});

test('refuses a shape that it does not know', async () => {
  await expect(new NatLab('open', 'open').shape('a', { los: 1 })).rejects.toThrow('the line ended (2)');
});
