import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { FILE_HEADER, frameEntries, parseJournal } from '../../../src/endpoint/state/journal-format.js';

const entries = fc.array(
  fc.uint8Array({ minLength: 1, maxLength: 40 }).map((bytes) => Buffer.from(bytes)),
  { minLength: 1 },
);
const fileOf = (list) => Buffer.concat([FILE_HEADER, frameEntries(list)]);
const runs = { numRuns: Number(process.env.SOFTNET_RUNS ?? 500) };

describe('a journal file', () => {
  it('that was cut anywhere, or ends in zeros, gives the whole entries and is not damaged', () => {
    fc.assert(
      fc.property(entries, fc.nat(), fc.nat(100), (list, cut, zeros) => {
        const file = fileOf(list);
        const size = cut % (file.length + 1);
        const whole = list.filter((_, index) => fileOf(list.slice(0, index + 1)).length <= size);
        const parsed = parseJournal(Buffer.concat([file.subarray(0, size), Buffer.alloc(zeros)]));
        // Zeros may happen to complete the entry that was cut.
        expect([whole, list.slice(0, whole.length + 1)]).toContainEqual(parsed.entries);
        expect(parsed.damaged).toBe(false);
      }),
      runs,
    );
  });

  it('with one changed byte is damaged, and loses one entry at most', () => {
    fc.assert(
      fc.property(entries, fc.nat(), fc.integer({ min: 1, max: 255 }), (list, position, change) => {
        const last = Buffer.from('last');
        const file = fileOf([...list, last]);
        file[FILE_HEADER.length + (position % frameEntries(list).length)] ^= change;
        const parsed = parseJournal(file);
        expect([parsed.damaged, parsed.entries.length, parsed.entries.at(-1)]).toEqual([true, list.length, last]);
      }),
      runs,
    );
  });

  it('of any other bytes is damaged', () => {
    fc.assert(
      fc.property(fc.uint8Array(), (bytes) => {
        expect(parseJournal(Buffer.from([1, ...bytes]))).toEqual({ entries: [], damaged: true });
      }),
      runs,
    );
  });
});
