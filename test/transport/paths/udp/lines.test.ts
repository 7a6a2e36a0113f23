// A link on udp over simulated lines. The times are virtual, so these figures are the same on every machine.
import { expect, test } from 'vitest';
import { seedRandom } from '../../../support/seeded-random.js';
import { endless, simulate } from '../../../support/simulation.js';

function download(roundTripMs, mbit, shape = {}) {
  seedRandom(1);
  const line = { delayMs: roundTripMs / 2, bytesPerMs: mbit * 125 };
  const simulation = simulate({
    direct: ['udp'],
    prepare({ udp, proxy }) {
      Object.assign(udp, line, shape);
      Object.assign(proxy, line);
    },
  });
  const { clock, client, service, openStream } = simulation;
  clock.run(20_000, () => client.link.isDirect && service.link.isDirect);
  const [near, far] = openStream();
  far.send(endless(65_536));
  /** The share of the line's rate that arrives as payload in the next `ms`. Headers take 5%. */
  const share = (ms) => {
    const before = near.bytes;
    clock.run(ms);
    return (near.bytes - before) / ms / simulation.media.udp.bytesPerMs;
  };
  return { ...simulation, near, far, share };
}

test.each([
  ['is clean', 20, 20, {}, 0.9],
  ['loses 0.5%', 60, 10, { loss: 0.005 }, 0.85],
  ['is long and loses 2%', 150, 5, { loss: 0.02 }, 0.78],
  ['loses 10%', 100, 3, { loss: 0.1 }, 0.65],
  ['loses in bursts', 80, 5, { loss: 0.02, burst: 10 }, 0.7],
  ['jitters', 60, 5, { loss: 0.01, jitterMs: 30 }, 0.78],
  ['reorders', 60, 5, { loss: 0.01, reorder: 0.3 }, 0.78],
  ['has a tiny buffer', 100, 10, { bufferMs: 5 }, 0.65],
  ['is very slow', 300, 0.064, { bufferMs: 3000 }, 0.75],
])('a stream fills a line that %s from its first 10 s on, and stays on it', (_, roundTripMs, mbit, shape, least) => {
  const { share, near, far } = download(roundTripMs, mbit, shape);
  expect(share(10_000)).toBeGreaterThan(least);
  expect([near.modes, far.modes]).toEqual([[], []]);
});

test('streams both ways stay on udp through a gap of a second', () => {
  const { share, media, near, far } = download(60, 2);
  near.send(endless(65_536));
  share(1000);
  media.udp.stalled = true;
  share(1000);
  media.udp.resume();
  share(2000);
  expect([near.modes, far.modes]).toEqual([[], []]);
});

test('a stream follows a rate that falls and rises', () => {
  const { share, media } = download(60, 10);
  share(3000);
  media.udp.bytesPerMs /= 10;
  share(8000);
  const { overflowed } = media.udp;
  expect(share(5000)).toBeGreaterThan(0.85);
  expect(media.udp.overflowed - overflowed).toBeLessThan(40);
  media.udp.bytesPerMs *= 10;
  share(5000);
  expect(share(2000)).toBeGreaterThan(0.85);
});

test.each([20, 60, 150])(
  'a keystroke hardly waits beside bulk, with a second of buffer and %d ms of line',
  (roundTripMs) => {
    const { clock, share, openStream } = download(roundTripMs, 5, { bufferMs: 1000 });
    share(3000);
    const [near, far] = openStream();
    const press = () => near.stream.write([Buffer.alloc(32)], () => {});
    far.onData = (chunk) => far.stream.write([chunk], () => {});
    near.onData = press;
    press();
    expect(share(10_000)).toBeGreaterThan(0.85);
    expect(clock.now() - near.lastAt).toBeLessThan(roundTripMs + 100);
    expect(near.longestStall).toBeLessThan(roundTripMs + 100);
  },
);

test.each([20, 100])('a stream shares a line of %d ms with Reno', (roundTripMs) => {
  const { clock, media, share } = download(roundTripMs, 5);
  const reno = { window: 10, threshold: Infinity, next: 0, acked: -1, recovered: 0, bytes: 0 };
  const acknowledge = (number) => {
    if (number > reno.acked + 1 && number >= reno.recovered) {
      reno.window = Math.max(2, reno.window / 2);
      Object.assign(reno, { threshold: reno.window, recovered: reno.next });
    } else reno.window += reno.window < reno.threshold ? 1 : 1 / reno.window;
    reno.acked = number;
    reno.bytes += 1448;
    while (reno.next - reno.acked <= reno.window) send();
  };
  const send = (number = reno.next++) =>
    media.udp.carry('client', 1472, () => media.udp.carry('service', 24, () => acknowledge(number)));
  // Stands in for the retransmission timer.
  const tick = (acked) => {
    if (reno.acked === acked) send();
    clock.after(200 + roundTripMs, tick.bind(null, reno.acked));
  };
  tick(-1);
  share(5000);
  reno.bytes = 0;
  expect(share(25_000)).toBeGreaterThan(0.25);
  expect(reno.bytes / 25_000 / media.udp.bytesPerMs).toBeGreaterThan(0.25);
});
