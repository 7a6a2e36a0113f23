import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Epochs } from '../../../src/broker/events/epochs.js';

/** How many events each life of a broker adds to a queue. */
const lives = (maxLength) => fc.array(fc.integer({ min: 1, max: 1000 }), { minLength: 1, maxLength, size: 'max' });

function live({ epochs, tail, now }, counts) {
  for (const count of counts) {
    epochs = epochs.leap(tail, ++now);
    tail += count;
  }
  return { epochs, tail, now };
}

const NEW = { epochs: new Epochs('[[0,0]]'), tail: 1, now: Date.UTC(2030, 0) };
/** What a client acknowledges after the event at a stored position. */
const after = ({ epochs }, position) => epochs.toClient(position) + 1;

it('gives back every position, and after a restore takes a lost one for the end of the backup', () => {
  fc.assert(
    fc.property(lives(8), lives(8), lives(8), fc.nat(), (kept, lost, later, pick) => {
      const backup = live(NEW, kept);
      const gone = live(backup, lost);
      const restored = live({ ...backup, now: gone.now }, later);
      const seen = pick % gone.tail;
      expect(restored.epochs.toStored(after(gone, seen))).toBe(Math.min(seen + 1, backup.tail));
      const any = pick % restored.tail;
      expect(restored.epochs.toStored(after(restored, any))).toBe(any + 1);
    }),
  );
});

it('stays bounded, and never takes a position of a forgotten epoch for a later one', () => {
  const early = live(NEW, [5, 5]);
  const late = live(early, Array(1000).fill(3));
  expect(late.epochs.text.length).toBeLessThan(4000);
  expect(late.epochs.toStored(after(early, 7))).toBeLessThanOrEqual(8);
  for (const position of [0, 7, late.tail - 1]) expect(late.epochs.toStored(after(late, position))).toBe(position + 1);
});
