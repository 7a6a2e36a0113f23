import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StreamReceiver } from '../../../../../src/transport/paths/udp/carrier/stream-receiver.js';

const DATA = randomBytes(100_000);

test('pieces that overlap, in any order, give each byte once and as soon as all before it are there', () => {
  const piece = fc.tuple(fc.oneof(fc.constant(0), fc.nat(70_000)), fc.integer({ min: 1, max: 30_000 }));
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 30, size: 'max' }), (pieces) => {
      const chunks = [];
      const receiver = new StreamReceiver((bytes) => chunks.push(Buffer.from(bytes)));
      const arrived = new Uint8Array(DATA.length + 1);
      for (const [offset, length] of [...pieces, [0, DATA.length]]) {
        expect(receiver.take(offset, DATA.subarray(offset, offset + length))).toBe(true);
        expect(receiver.delivered).toBe(arrived.fill(1, offset, offset + length).indexOf(0));
      }
      expect(Buffer.concat(chunks).equals(DATA)).toBe(true);
      expect(receiver.heldBytes).toBe(0);
    }),
  );
});
