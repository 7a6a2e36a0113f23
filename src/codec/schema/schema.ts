import { Element, writeOrUndo } from '../ber/element.js';
import { nameOf, type TagClass } from '../ber/tag.js';
import { type Bytes, bytesOf } from '../bytes/byte-sequence.js';
import { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { allocate, copyBytes } from '../bytes/memory.js';
import { EndNotReachedAsnException, wrongType } from '../errors.js';
import type { SequenceDecoder } from '../softnet/decoder.js';
import type { SequenceEncoder } from '../softnet/encoder.js';
import { type Codec, explicitCodec, implicitCodec, moveTo, readChecked, UNTAGGED } from './codec.js';
import { checkTypeName, type Describe } from './notation.js';

/** The type of the values of a schema. */
export type Infer<S> = S extends Schema<infer T> ? T : never;

/** How a sequence's fields go straight into, and come straight out of, a container that someone else opened. */
export interface Inline<T> {
  write(out: ByteStringBuilder, tag: number, value: T): void;
  read(decoder: SequenceDecoder): T;
}

/** All that a schema is made of. */
export interface Definition<T> {
  readonly codec: Codec<T>;
  readonly describe: Describe;
  /** A value in ASN.1 notation, for a DEFAULT. */
  show(value: T): string;
  readonly inline?: Inline<T>;
  readonly name?: string;
  /** Whether it was given a tag, which a tag by position must not replace. */
  readonly isTagged?: boolean;
}

function tagged<T>(
  inner: Definition<T>,
  mode: 'IMPLICIT' | 'EXPLICIT',
  number: number,
  tagClass?: TagClass,
): Definition<T> {
  const codec = (mode === 'IMPLICIT' ? implicitCodec : explicitCodec)(inner.codec, number, tagClass);
  const describe: Describe = (refer) => `${nameOf(codec.tag)} ${mode} ${refer(inner)}`;
  return { codec, describe, show: inner.show, isTagged: true };
}

/** The type under the tag `[position]`, unless it was given one: implicit, or explicit if its own must survive (X.680 31.2.7). */
export function taggedByPosition<T>(definition: Definition<T>, position: number): Definition<T> {
  if (definition.isTagged) return definition;
  return tagged(definition, definition.codec.tag === UNTAGGED ? 'EXPLICIT' : 'IMPLICIT', position);
}

/** The scratch buffer is kept up to this size, which the largest RPC message fits in. */
const MAX_SCRATCH = 256 * 1024;

/** Where `encode` writes before it knows the size. Absent while in use, since a getter on a value may encode too. */
let scratch: ByteStringBuilder | undefined;

/** An ASN.1 type whose values are `T`. Make one with `asn`. */
export class Schema<T> {
  /** @internal */
  readonly definition: Definition<T>;

  /** @internal */
  constructor(definition: Definition<T>) {
    this.definition = definition;
  }

  /** The type in ASN.1 notation. Named types inside it appear by name. */
  get notation(): string {
    const { name, describe } = this.definition;
    const body = describe(function refer(part: Definition<unknown>): string {
      return part.name ?? part.describe(refer);
    });
    return name === undefined ? body : `${name} ::= ${body}`;
  }

  /** The same type with a name, for the notation. */
  named(name: string): Schema<T> {
    checkTypeName(name);
    return new Schema({ ...this.definition, name });
  }

  /** The type with the tag `[number]` in place of its own. The class is context-specific unless one is named. */
  implicit(number: number, tagClass?: TagClass): Schema<T> {
    return new Schema(tagged(this.definition, 'IMPLICIT', number, tagClass));
  }

  /** The type with the tag `[number]` around its own. The class is context-specific unless one is named. */
  explicit(number: number, tagClass?: TagClass): Schema<T> {
    return new Schema(tagged(this.definition, 'EXPLICIT', number, tagClass));
  }

  /** The DER of `value`. A value that does not fit throws a `TypeError` or `RangeError` that names the field. */
  encode(value: T): Uint8Array {
    const { codec } = this.definition;
    const out = scratch ?? new ByteStringBuilder(0);
    scratch = undefined;
    codec.write(out, codec.tag, value);
    const encoding = allocate(out.size);
    copyBytes(out.data, 0, out.size, encoding, 0);
    if (out.capacity <= MAX_SCRATCH) scratch = out.clear();
    return encoding;
  }

  /**
   * The value that `encoding` holds, with nothing after it. Bad input throws an `AsnException` that names the field. It
   * must be DER, unless `rules` allows all of BER.
   */
  decode(encoding: Bytes, options: { rules?: 'DER' | 'BER' } | undefined): T;
  /** The same for DER. As the last overload, it lets a bound `decode` be passed to `map`. */
  decode(encoding: Bytes): T;
  decode(encoding: Bytes, options?: { rules?: 'DER' | 'BER' }): T {
    const rules = options?.rules ?? 'DER';
    if (rules !== 'DER' && rules !== 'BER') throw new RangeError("the rules must be 'DER' or 'BER'");
    const bytes = bytesOf(encoding);
    const element = new Element(bytes, rules);
    const end = moveTo(element, 0, bytes.length);
    const value = readChecked(this.definition.codec, element);
    if (end < bytes.length) throw new EndNotReachedAsnException('bytes follow the value', end);
    return value;
  }

  /**
   * Adds `value` to a SEQUENCE. A sequence schema adds its fields, so that `encoder` becomes the record (to nest it,
   * pass `encoder.Sequence()`); any other schema adds one element. A refused value adds nothing.
   */
  write(encoder: SequenceEncoder, value: T): void {
    const { codec, inline } = this.definition;
    encoder.admit(inline ? undefined : codec.tag);
    writeOrUndo(encoder.content, (inline ?? codec).write, codec.tag, value);
  }

  /** Reads what `write` added, and leaves `decoder` on whatever follows. */
  read(decoder: SequenceDecoder): T {
    const { codec, inline } = this.definition;
    if (inline) return inline.read(decoder);
    const element = decoder.next();
    const end = element.end;
    const value = readChecked(codec, element);
    decoder.position = end;
    return value;
  }
}

/** The definition of something that was passed as a schema. */
export function definitionOf<T>(schema: Schema<T>): Definition<T> {
  if (!(schema instanceof Schema)) throw wrongType('a schema', schema);
  return schema.definition;
}
