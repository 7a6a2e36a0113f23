import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodePacket, encodePacket } from '../../../../../src/transport/paths/udp/carrier/packet.js';
import { runs } from '../../../../support/fuzz.js';
import { packets, TOKEN } from './packets.js';

test('every packet is read as it was written', () => {
  fc.assert(
    fc.property(packets, (packet) => {
      expect(decodePacket(TOKEN, encodePacket(TOKEN, packet))).toEqual(packet);
    }),
  );
});

test('a packet that is cut short, lengthened or has another token is no packet', () => {
  fc.assert(
    fc.property(packets, fc.nat(), (packet, at) => {
      const bytes = encodePacket(TOKEN, packet);
      const other = Buffer.from(TOKEN);
      other[at % 8] ^= 1 << (at % 7);
      expect(decodePacket(TOKEN, bytes.subarray(0, at % bytes.length))).toBeUndefined();
      expect(decodePacket(TOKEN, Buffer.concat([bytes, Buffer.of(0)]))).toBeUndefined();
      expect(decodePacket(other, bytes)).toBeUndefined();
    }),
  );
});

test('whatever follows the right token and length is refused, or read within its bounds', () => {
  const outcomes = new Set();
  const changes = fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(packets, changes, fc.nat(40), (packet, changes, cut) => {
      const whole = encodePacket(TOKEN, packet);
      const bytes = whole.subarray(0, Math.max(11, whole.length - (cut > 20 ? 0 : cut)));
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      TOKEN.copy(bytes, 1);
      bytes.writeUInt16BE(bytes.length, 9);
      const read = decodePacket(TOKEN, bytes);
      outcomes.add(read?.type);
      let above = Infinity;
      for (const { start, end } of read?.ack?.ranges ?? []) {
        expect(0 <= start && start < end && end <= above).toBe(true);
        above = start;
      }
      const { kind, offset, data, total } = read?.content ?? {};
      if (kind === 'fragment') expect(offset + data.length).toBeLessThanOrEqual(total);
    }),
    runs(2000),
  );
  expect([...outcomes]).toEqual(expect.arrayContaining([undefined, 'numbered', 'ack']));
});

test('an acknowledgement names only packets that arrived, however long its ranges and gaps are', () => {
  const ranges = [
    { start: 400_000, end: 500_000 },
    { start: 399_000, end: 399_010 },
    { start: 0, end: 10 },
  ];
  const { ack } = decodePacket(TOKEN, encodePacket(TOKEN, { type: 'ack', ack: { ranges, delayMs: 0, delivered: 0 } }));
  expect(ack.ranges).toEqual([{ start: 500_000 - 65_535, end: 500_000 }, ranges[1]]);
});
