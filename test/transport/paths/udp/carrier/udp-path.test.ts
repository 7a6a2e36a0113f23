import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkLogger } from '../../../../../src/protocol/logger.js';
import { decodePacket, encodePacket } from '../../../../../src/transport/paths/udp/carrier/packet.js';
import { STREAM_WINDOW } from '../../../../../src/transport/paths/udp/carrier/stream-receiver.js';
import { UdpPath } from '../../../../../src/transport/paths/udp/carrier/udp-path.js';
import { PacketLine } from '../../../../support/packet-line.js';
import { seedRandom } from '../../../../support/seeded-random.js';
import { VirtualClock } from '../../../../support/virtual-clock.js';
import { packets, TOKEN } from './packets.js';

/** Two paths on a line in virtual time. */
function pair(shape = {}, seed = 1) {
  seedRandom(seed);
  const clock = new VirtualClock();
  const line = Object.assign(new PacketLine(clock), shape);
  const errors = [];
  const logger = { ...checkLogger(undefined), error: (fields) => errors.push(fields) };
  const [near, far] = ['service', 'client'].map((to, index) => {
    const end = { reliable: [], lossy: [], sent: [], closed: false, heard: 0, tamper: (bytes) => [bytes] };
    const send = (bytes) => {
      const peer = [far, near][index];
      end.sent.push(bytes);
      for (const each of end.tamper(bytes)) line.carry(to, each.length, () => peer.path.receive(each));
    };
    const path = new UdpPath(clock, { maxPacketSize: 1472, send, close() {} }, TOKEN, logger);
    return Object.assign(end, { path, inject: (packet) => path.receive(encodePacket(TOKEN, packet)) });
  });
  for (const end of [near, far]) {
    end.path.start({
      record: (record, lossy) => end[lossy ? 'lossy' : 'reliable'].push(Buffer.from(record)),
      progress: () => end.heard++,
      closed() {
        end.closed = true;
      },
    });
  }
  clock.run(500);
  return { clock, line, near, far, errors };
}

const DATA = randomBytes(70_000);
const same = (a, b) => a.length === b.length && a.every((record, index) => record.equals(b[index]));
const stream = (number, offset, data) => ({ type: 'numbered', number, content: { kind: 'stream', offset, data } });
const largest = (end) => Math.max(...end.sent.slice(-40).map(({ length }) => length));

test('on any line, reliable records arrive whole and in order, and lossy ones whole and once at most', () => {
  const share = (percent) => fc.nat(percent).map((n) => n / 100);
  const shape = fc.record({
    delayMs: fc.nat(300),
    bytesPerMs: fc.constantFrom(30, 1000, 20_000),
    bufferMs: fc.constantFrom(undefined, 2, 1000),
    loss: share(15),
    burst: fc.constantFrom(1, 5),
    jitterMs: fc.nat(40),
    reorder: share(40),
    maxPacket: fc.constantFrom(Infinity, 1400, 1172, 600),
  });
  const size = fc.oneof(fc.integer({ min: 2, max: 1500 }), fc.integer({ min: 2, max: 65_542 }));
  const writes = fc.array(fc.record({ size, lossy: fc.boolean(), back: fc.boolean(), waitMs: fc.nat(200) }), {
    maxLength: 8,
  });
  fc.assert(
    fc.property(fc.nat(), shape, writes, (seed, shape, writes) => {
      const { clock, near, far, errors } = pair(shape, seed);
      const sent = new Map([near, far].map((end) => [end, { reliable: [], lossy: [] }]));
      for (const end of [near, far]) end.tamper = (bytes) => (Math.random() < 0.1 ? [bytes, bytes] : [bytes]);
      for (const [index, { size, lossy, back, waitMs }] of writes.entries()) {
        const record = DATA.subarray(index, index + size);
        (back ? far : near).path.send([record], lossy);
        sent.get(back ? near : far)[lossy ? 'lossy' : 'reliable'].push(record);
        clock.run(waitMs);
      }
      clock.run(300_000);
      for (const [end, { reliable, lossy }] of sent) {
        expect(same(end.reliable, reliable)).toBe(true);
        expect(new Set(end.lossy.map((record) => lossy.findIndex((each) => each.equals(record)))).add(-1).size).toBe(
          end.lossy.length + 1,
        );
      }
      expect({ closed: near.closed || far.closed, errors, timers: clock.pending }).toEqual({
        closed: false,
        errors: [],
        timers: 0,
      });
    }),
  );
});

describe('the size of packets', () => {
  const transfer = ({ clock, near, far }) => {
    const before = far.reliable.length;
    for (let count = 0; count < 30; count++) near.path.send([DATA.subarray(0, 20_000)], false);
    clock.run(10_000, () => far.reliable.length === before + 30);
    expect(far.reliable).toHaveLength(before + 30);
    return largest(near);
  };

  test.each([
    [Infinity, 1472],
    [1464, 1464],
    [1392, 1392],
    [1252, 1252],
    [1172, 1152],
  ])('grows to fit a limit of %d', (maxPacket, size) => {
    expect(transfer(pair({ maxPacket, bytesPerMs: 500 }))).toBe(size);
  });

  test.each([
    [1172, 1152],
    [1000, 1000],
    [560, 548],
  ])('shrinks when a limit of %d appears, and grows again when it has gone', (maxPacket, size) => {
    const ends = pair({ bytesPerMs: 500 });
    transfer(ends);
    ends.line.maxPacket = maxPacket;
    transfer(ends);
    expect(transfer(ends)).toBe(size);
    ends.line.maxPacket = Infinity;
    ends.clock.run(61_000);
    expect(transfer(ends)).toBe(1472);
  });

  test('shrinks for datagrams alone', () => {
    const { clock, line, near, far } = pair();
    const arrivals = () => {
      const before = far.lossy.length;
      for (let count = 0; count < 40; count++) {
        near.path.send([DATA.subarray(0, 1340)], true);
        clock.run(50);
      }
      return far.lossy.length - before;
    };
    expect(arrivals()).toBe(40);
    line.maxPacket = 1172;
    expect(arrivals()).toBeGreaterThan(25);
    expect(arrivals()).toBe(40);
  });

  test('a path that takes only tiny packets ends', () => {
    const { clock, near } = pair({ maxPacket: 300 });
    near.path.send([DATA.subarray(0, 20_000)], false);
    clock.run(10_000);
    expect(near.closed).toBe(true);
  });
});

test('a lost datagram is not sent again', () => {
  const { clock, line, near, far } = pair();
  line.stalled = true;
  near.path.send([Buffer.from('once')], true);
  clock.run(100);
  line.stalled = false;
  clock.run(10_000);
  expect([far.lossy, near.sent.filter((bytes) => bytes.includes('once')).length]).toEqual([[], 1]);
});

test('datagrams and the stream share a full line, and stale datagrams give way', () => {
  const { clock, near, far } = pair({ bytesPerMs: 100 });
  for (let count = 0; count < 1000; count++)
    for (const lossy of [false, true]) near.path.send([DATA.subarray(0, 1000)], lossy);
  clock.run(1900);
  expect(Math.min(far.lossy.length, far.reliable.length)).toBeGreaterThan(60);
  clock.run(20_000);
  expect(far.reliable).toHaveLength(1000);
  expect(far.lossy.length).toBeLessThan(120);
});

test('stale datagrams are dropped behind one that is half sent', () => {
  const { clock, line, near } = pair();
  line.stalled = true;
  for (let count = 0; count < 10; count++) near.path.send([DATA.subarray(0, 60_000)], true);
  clock.run(5000);
  expect(near.path.backlog).toBeLessThan(60_000);
});

describe('bad input', () => {
  test('small records that the peer never takes are copied, so that none pins the memory around it', () => {
    const { clock, line, near, far } = pair();
    line.stalled = true;
    const slab = Buffer.from(DATA.subarray(0, 8192));
    const records = Array.from({ length: 200 }, (_, index) => slab.subarray(index, 2 * index + 1));
    const expected = records.map((record) => Buffer.from(record));
    for (const record of records) near.path.send([record], false);
    slab.fill(0);
    line.stalled = false;
    clock.run(5000);
    expect(same(far.reliable, expected)).toBe(true);
  });

  test('replayed packets deliver nothing twice, and are no sign of life', () => {
    const { clock, near, far } = pair();
    for (const lossy of [false, true]) near.path.send([DATA.subarray(0, 5000)], lossy);
    clock.run(1000);
    const { heard } = far;
    for (const bytes of near.sent) far.path.receive(bytes);
    clock.run(1000);
    expect([far.reliable.length, far.lossy.length, far.heard, far.closed]).toEqual([1, 1, heard, false]);
  });

  test('a truncated packet counts as lost', () => {
    const { clock, near, far } = pair();
    near.tamper = (bytes) => [Math.random() < 0.1 ? bytes.subarray(0, -1) : bytes];
    near.path.send([DATA.subarray(0, 60_000)], false);
    clock.run(5000);
    expect(same(far.reliable, [DATA.subarray(0, 60_000)])).toBe(true);
  });

  test.each([
    ['a packet', { ranges: [{ start: 0, end: 1000 }], delivered: 0 }],
    ['bytes', { ranges: [{ start: 0, end: 1 }], delivered: 1 }],
  ])('an acknowledgement of %s never sent ends the path at both ends', (_, ack) => {
    const { clock, near, far } = pair();
    near.inject({ type: 'ack', ack: { ...ack, delayMs: 0 } });
    clock.run(100);
    expect([near.closed, far.closed]).toEqual([true, true]);
  });

  test('a forged packet that takes the place of a real one ends the path, and does not stall it for ever', () => {
    const { clock, near } = pair();
    near.tamper = (bytes) => {
      const { number } = decodePacket(TOKEN, bytes);
      near.tamper = (later) => [later];
      return [encodePacket(TOKEN, { type: 'numbered', number, content: { kind: 'ping', padding: 0 } })];
    };
    near.path.send([Buffer.from('hello')], false);
    clock.run(1000);
    expect(near.closed).toBe(true);
  });

  test('bytes beyond the window take no memory, and are not acknowledged', () => {
    const { clock, far } = pair({ stalled: true });
    for (const offset of [STREAM_WINDOW, 2 ** 48 - 1]) far.inject(stream(5, offset, Buffer.of(1)));
    const before = far.path.heldBytes;
    clock.run(100);
    expect(before).toBeLessThan(1000);
    expect(far.sent.filter((bytes) => decodePacket(TOKEN, bytes).ack)).toEqual([]);
  });

  test('holes and unfinished datagrams, however many, take a bounded amount', () => {
    const { far } = pair();
    for (let count = 1; count < 10_000; count++) {
      far.inject(stream(4 * count, count * 2000, Buffer.of(1)));
      const content = { kind: 'fragment', id: count, total: count % 100 ? 500 : 65_542, offset: 0, data: Buffer.of(1) };
      far.inject({ type: 'numbered', number: 4 * count + 2, content });
    }
    expect(far.path.heldBytes).toBeLessThan(STREAM_WINDOW + 32 * 65_542);
  });

  test('no run of packets with the right token makes a path throw, grow or keep a timer', () => {
    fc.assert(
      fc.property(fc.array(packets, { maxLength: 12 }), (forged) => {
        const { clock, near, far, errors } = pair();
        near.path.send([DATA.subarray(0, 30_000)], false);
        for (const [index, packet] of forged.entries()) {
          (index % 2 ? near : far).inject(packet);
          clock.run(7);
        }
        clock.run(5000);
        expect(Math.max(near.path.heldBytes, far.path.heldBytes)).toBeLessThan(1_000_000);
        for (const { path } of [near, far]) path.close();
        clock.run(1000);
        expect([errors, clock.pending]).toEqual([[], 0]);
      }),
    );
  });
});
