import fc from 'fast-check';

export const TOKEN = Buffer.from('12345678');

const number = fc.oneof(fc.nat(20), fc.nat(2 ** 25), fc.constant(2 ** 48 - 1));
const data = fc.uint8Array({ minLength: 1, maxLength: 40 }).map((bytes) => Buffer.from(bytes));

const ack = fc
  .record({
    highest: number,
    runs: fc.array(fc.tuple(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9 })), { minLength: 1 }),
    delayMs: fc.nat(30),
    delivered: number,
  })
  .map(({ highest, runs, ...rest }) => {
    let end = highest + 1;
    const ranges = runs.map(([length, gap]) => {
      const range = { start: Math.max(0, end - length), end };
      end -= length + gap;
      return range;
    });
    return { ranges: ranges.filter((range) => range.end > 0), ...rest };
  });

const content = fc.oneof(
  fc.record({ kind: fc.constant('ping'), padding: fc.nat(1400) }),
  fc.record({ kind: fc.constant('stream'), offset: number, data }),
  fc
    .record({ id: fc.nat(2 ** 32 - 1), offset: fc.nat(70_000), rest: fc.nat(70_000), data })
    .map(({ rest, ...piece }) => ({ kind: 'fragment', ...piece, total: piece.offset + piece.data.length + rest })),
);

/** Every kind of sound packet, with small numbers and the largest. */
export const packets = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({
      type: fc.constant('numbered'),
      number,
      content,
      ack: fc.option(ack, { nil: undefined, freq: 2 }),
    }),
  },
  { weight: 2, arbitrary: fc.record({ type: fc.constant('ack'), ack }) },
  {
    weight: 1,
    arbitrary: fc.constantFrom(
      { type: 'close' },
      { type: 'knock' },
      { type: 'hail' },
      { type: 'answer', pathToken: TOKEN },
    ),
  },
);
