export type { BitString } from './ber/bit-string.js';
export { Asn1Cursor } from './ber/cursor.js';
export { Asn1Reader, type Asn1ReaderOptions } from './ber/reader.js';
export { Asn1Tag, TagClass } from './ber/tag.js';
export type { Asn1Value } from './ber/universal.js';
export { Asn1Writer } from './ber/writer.js';
export type { ByteSequence, ByteSink, Bytes } from './bytes/byte-sequence.js';
export { ByteSequenceReader } from './bytes/byte-sequence-reader.js';
export { ByteString } from './bytes/byte-string.js';
export { ByteStringBuilder } from './bytes/byte-string-builder.js';
export {
  AsnException,
  ConstraintAsnException,
  EndNotReachedAsnException,
  EndOfContainerAsnException,
  FormatAsnException,
  OverflowAsnException,
  TypeMismatchAsnException,
  UnderflowAsnException,
} from './errors.js';
export { asn } from './schema/asn.js';
export type { Default, Optional } from './schema/fields.js';
export type { Infer, Schema } from './schema/schema.js';
export type { SizedSchema } from './schema/sized.js';
export type { LengthOptions, PrecisionOptions, RangeOptions, ReadOptions } from './softnet/constraints.js';
export { ASNDecoder, SequenceDecoder, SequenceOfDecoder, TexpDecoder } from './softnet/decoder.js';
export { ASNEncoder, SequenceEncoder, SequenceOfEncoder, TexpEncoder } from './softnet/encoder.js';
export { UType } from './softnet/utype.js';
