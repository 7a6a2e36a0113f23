import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Limits } from '../../../src/protocol/limits.js';
import { lengthPrefix, RecordReader } from '../../../src/transport/paths/record-stream.js';

test('records come out the same however the stream is cut, though each chunk is overwritten after use', () => {
  const records = fc.array(fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }), { minLength: 1 });
  fc.assert(
    fc.property(records, fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 }), (sent, cuts) => {
      const stream = Buffer.concat(sent.flatMap((record) => [lengthPrefix(record.length), record]));
      const got = [];
      let delivered = 0;
      const reader = new RecordReader((record) => {
        got.push(Uint8Array.from(record));
        delivered += 3 + record.length;
      });
      for (let offset = 0, turn = 0; offset < stream.length; turn++) {
        const chunk = stream.subarray(offset, offset + cuts[turn % cuts.length]);
        offset += chunk.length;
        expect(reader.push(chunk)).toBe(offset === delivered ? 'between' : 'inside');
        chunk.fill(0);
      }
      expect(got).toEqual(sent);
    }),
  );
});

test('a record that lies in one chunk is not copied', () => {
  const chunk = Buffer.alloc(3 + Limits.record);
  lengthPrefix(Limits.record).copy(chunk);
  const got = [];
  new RecordReader((record) => got.push(record.buffer === chunk.buffer)).push(chunk);
  expect(got).toEqual([true]);
});

test.each([0, Limits.record + 1, 2 ** 24 - 1])('a length of %i is invalid at once', (size) => {
  expect(new RecordReader(() => {}).push(lengthPrefix(size))).toBe('invalid');
});
