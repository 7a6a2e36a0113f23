// Members that exist for programs ported from Java.
import { expect, test } from 'vitest';
import { ASNEncoder, Asn1Tag, Asn1Writer, asn, ByteString, ByteStringBuilder, UType } from '../../src/codec/index.js';
import { bytes, hex } from './support.js';

test('ByteString.valueOf chooses by the type of its argument', () => {
  const results = [['ab'], [1], [1n], [bytes('0102')], [bytes('010203'), 1, 1]].map((args) =>
    ByteString.valueOf(...args),
  );
  expect(results.map((result) => result.toHexString())).toEqual(['6162', '00000001', '0000000000000001', '0102', '02']);
  expect(ByteString.valueOf()).toBe(ByteString);
});

test('a builder lends its array, with nothing stale in it, and gives up its spare room', () => {
  const builder = new ByteStringBuilder(4).appendInt(-1).setLength(2);
  expect(hex(builder.getBackingArray())).toBe('ffff0000');
  builder.getBackingArray()[0] = 1;
  expect(builder.trimToSize().capacity).toBe(2);
  expect(builder.appendByte(2).toHexString()).toBe('01ff02');
});

test('the masks and boolean values build elements', () => {
  const { TYPE_MASK_CONTEXT, TYPE_MASK_CONSTRUCTED, BOOLEAN_VALUE_TRUE, BOOLEAN_VALUE_FALSE } = Asn1Tag;
  const writer = new Asn1Writer().writeStartSequence(TYPE_MASK_CONTEXT | TYPE_MASK_CONSTRUCTED | 1);
  const encoding = writer.writeBoolean(true).writeBoolean(false).writeEndSequence().toByteArray();
  expect([...encoding]).toEqual([0xa1, 6, 1, 1, BOOLEAN_VALUE_TRUE, 1, 1, BOOLEAN_VALUE_FALSE]);
});

test("an encoder counts its own elements, a schema's fields among them", () => {
  const record = new ASNEncoder().Sequence();
  expect(record.count()).toBe(0);
  const list = record.Int32(1).SequenceOf(UType.Integer).Int32(1).Int32(2).Null();
  asn
    .sequence({ a: asn.null, b: asn.optional(asn.null), c: asn.utf8String })
    .write(record, { a: null, c: 'x'.repeat(200) });
  expect(() => record.Int32(0.5)).toThrow(RangeError);
  expect([record.count(), list.count()]).toEqual([4, 3]);
});
