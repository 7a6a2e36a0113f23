import { Element, MAX_DEPTH, putHeader, sizeOfElement, type ValueWriter, writeOrUndo } from '../ber/element.js';
import { readBer } from '../ber/indefinite.js';
import { writeInt32, writeInt64 } from '../ber/integer.js';
import { writeBoolean, writeNull, writeOctetString, writeUuid } from '../ber/octets.js';
import { writeReal32, writeReal64 } from '../ber/real.js';
import { writeBmpString, writeIa5String, writePrintableString, writeUtf8String } from '../ber/strings.js';
import { Asn1Tag, customTag, isConstructed, nameOf, type TagClass } from '../ber/tag.js';
import { writeGeneralizedTime } from '../ber/time.js';
import type { Bytes } from '../bytes/byte-sequence.js';
import { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { allocate, copyBytes, MAX_LENGTH } from '../bytes/memory.js';
import { checkInteger } from '../errors.js';
import { tagOf, type UType } from './utype.js';

const FIELDS_NEED_A_SEQUENCE = 'the fields of a record go into a SEQUENCE: pass encoder.Sequence()';

/** A nested container, and the place among its parent's scalars where it belongs. */
interface Child {
  position: number;
  encoder: ContainerEncoder;
}

function chooseTag(universal: number, tag: number | undefined, tagClass: TagClass | undefined): number {
  if (tag !== undefined) return customTag(tag, tagClass, isConstructed(universal));
  if (tagClass !== undefined) throw new TypeError('a tag class needs a tag number');
  return universal;
}

/**
 * Collects the elements of one container. A scalar is encoded at the call, which throws and adds nothing if the value
 * has no valid encoding. `tag` makes an implicit tag, context-specific unless `tagClass` says otherwise. A nested
 * container keeps its place, and may be filled at any time.
 */
export abstract class ContainerEncoder {
  /** @internal The encoded scalars. */
  declare readonly content: ByteStringBuilder;
  declare private readonly tag: number;
  declare private readonly depth: number;
  declare private children: Child[] | undefined;
  /** The length of the content when `getSize` last ran. */
  declare private measured: number;

  /** @internal */
  constructor(tag: number, depth: number) {
    if (depth > MAX_DEPTH) throw new RangeError(`containers may nest at most ${MAX_DEPTH} levels deep`);
    this.content = new ByteStringBuilder(0);
    this.tag = tag;
    this.depth = depth;
    this.children = undefined;
    this.measured = 0;
  }

  Boolean(value: boolean, tag?: number, tagClass?: TagClass): this {
    return this.add(writeBoolean, chooseTag(Asn1Tag.BOOLEAN, tag, tagClass), value);
  }

  Int32(value: number, tag?: number, tagClass?: TagClass): this {
    return this.add(writeInt32, chooseTag(Asn1Tag.INTEGER, tag, tagClass), value);
  }

  /** Takes a bigint, or a number that is a safe integer. */
  Int64(value: bigint | number, tag?: number, tagClass?: TagClass): this {
    return this.add(writeInt64, chooseTag(Asn1Tag.INTEGER, tag, tagClass), value);
  }

  /** Rounds to the nearest 32-bit float. */
  Real32(value: number, tag?: number, tagClass?: TagClass): this {
    return this.add(writeReal32, chooseTag(Asn1Tag.REAL, tag, tagClass), value);
  }

  Real64(value: number, tag?: number, tagClass?: TagClass): this {
    return this.add(writeReal64, chooseTag(Asn1Tag.REAL, tag, tagClass), value);
  }

  UTF8String(value: string, tag?: number, tagClass?: TagClass): this {
    return this.add(writeUtf8String, chooseTag(Asn1Tag.UTF8_STRING, tag, tagClass), value);
  }

  BMPString(value: string, tag?: number, tagClass?: TagClass): this {
    return this.add(writeBmpString, chooseTag(Asn1Tag.BMP_STRING, tag, tagClass), value);
  }

  IA5String(value: string, tag?: number, tagClass?: TagClass): this {
    return this.add(writeIa5String, chooseTag(Asn1Tag.IA5_STRING, tag, tagClass), value);
  }

  PrintableString(value: string, tag?: number, tagClass?: TagClass): this {
    return this.add(writePrintableString, chooseTag(Asn1Tag.PRINTABLE_STRING, tag, tagClass), value);
  }

  /** A GeneralizedTime, to the millisecond. */
  GndTime(value: Date, tag?: number, tagClass?: TagClass): this {
    return this.add(writeGeneralizedTime, chooseTag(Asn1Tag.GENERALIZED_TIME, tag, tagClass), value);
  }

  OctetString(value: Bytes, tag?: number, tagClass?: TagClass): this {
    return this.add(writeOctetString, chooseTag(Asn1Tag.OCTET_STRING, tag, tagClass), value);
  }

  /** A UUID, given as text, as an OCTET STRING of sixteen bytes. */
  UUID(value: string, tag?: number, tagClass?: TagClass): this {
    return this.add(writeUuid, chooseTag(Asn1Tag.OCTET_STRING, tag, tagClass), value);
  }

  /** A NULL. There is no value to pass, so the tag may come first or after `null`. */
  Null(tag?: number, tagClass?: TagClass): this;
  Null(value: null | undefined, tag?: number, tagClass?: TagClass): this;
  Null(first?: number | null, second?: number | TagClass, third?: TagClass): this {
    const [tag, tagClass] = first === null || first === undefined ? [second, third] : [first, second];
    return this.add(writeNull, chooseTag(Asn1Tag.NULL, tag as number | undefined, tagClass as TagClass), null);
  }

  /** Adds a SEQUENCE, and returns its encoder. */
  Sequence(tag?: number, tagClass?: TagClass): SequenceEncoder {
    return this.adopt(new SequenceEncoder(chooseTag(Asn1Tag.SEQUENCE, tag, tagClass), this.depth + 1));
  }

  /** Adds a SEQUENCE OF `uType`, and returns its encoder. */
  SequenceOf(uType: UType, tag?: number, tagClass?: TagClass): SequenceOfEncoder {
    return this.adopt(new SequenceOfEncoder(chooseTag(Asn1Tag.SEQUENCE, tag, tagClass), this.depth + 1, tagOf(uType)));
  }

  /** Adds an explicit tag, and returns the encoder for the one element inside it. */
  Texp(tag: number, tagClass?: TagClass): TexpEncoder {
    return this.adopt(new TexpEncoder(customTag(tag, tagClass, true), this.depth + 1));
  }

  /** The number of elements that have been added to this container. */
  count(): number {
    // Counted on demand: a schema adds its fields straight to the content, and adding stays free of bookkeeping.
    const { data, size } = this.content;
    const element = new Element(data, 'BER');
    let count = this.children?.length ?? 0;
    for (let position = 0; position < size; count++) position = readBer(element, position, size);
    return count;
  }

  /** The size in bytes of this container's encoding, with its tag and length. */
  getSize(): number {
    let length = this.content.size;
    if (this.children) for (const child of this.children) length += child.encoder.getSize();
    this.measured = length;
    return sizeOfElement(this.tag, length);
  }

  /** @internal Writes the encoding, straight after `getSize`, and returns the position after it. */
  put(target: Uint8Array, start: number): number {
    const { data, size } = this.content;
    let position = putHeader(target, start, this.tag, this.measured);
    let copied = 0;
    if (this.children) {
      for (const child of this.children) {
        position = child.encoder.put(target, copyBytes(data, copied, child.position, target, position));
        copied = child.position;
      }
    }
    return copyBytes(data, copied, size, target, position);
  }

  /** @internal Throws if an element with this tag, or (with none) the fields of a record, may not be added. */
  admit(_tag: number | undefined): void {}

  /** @internal */
  isEmpty(): boolean {
    return this.content.size === 0 && this.children === undefined;
  }

  private add<T>(write: ValueWriter<T>, tag: number, value: T): this {
    this.admit(tag);
    writeOrUndo(this.content, write, tag, value);
    return this;
  }

  private adopt<Encoder extends ContainerEncoder>(encoder: Encoder): Encoder {
    this.admit(encoder.tag);
    this.children ??= [];
    this.children.push({ position: this.content.size, encoder });
    return encoder;
  }
}

/** Encodes a SEQUENCE: any elements, in order. */
export class SequenceEncoder extends ContainerEncoder {}

/** Encodes a SEQUENCE OF: untagged elements of one type, among which NULL may stand. */
export class SequenceOfEncoder extends ContainerEncoder {
  readonly #elementTag: number;

  /** @internal */
  constructor(tag: number, depth: number, elementTag: number) {
    super(tag, depth);
    this.#elementTag = elementTag;
  }

  /** @internal */
  override admit(tag: number | undefined): void {
    if (tag === undefined) throw new TypeError(FIELDS_NEED_A_SEQUENCE);
    if (tag !== this.#elementTag && tag !== Asn1Tag.NULL) {
      throw new TypeError(`a SEQUENCE OF ${nameOf(this.#elementTag)} cannot hold ${nameOf(tag)}`);
    }
  }
}

/** Encodes an explicit tag around exactly one element. */
export class TexpEncoder extends ContainerEncoder {
  /** @internal */
  override admit(tag: number | undefined): void {
    if (tag === undefined) throw new TypeError(FIELDS_NEED_A_SEQUENCE);
    if (!this.isEmpty()) throw new TypeError('an explicit tag holds exactly one element, and this one is full');
  }

  /** @internal */
  override put(target: Uint8Array, start: number): number {
    if (this.isEmpty()) throw new TypeError('an explicit tag holds exactly one element, and this one is empty');
    return super.put(target, start);
  }
}

/** Builds one DER encoding, whose outermost element is a SEQUENCE. */
export class ASNEncoder {
  readonly #root = new SequenceEncoder(Asn1Tag.SEQUENCE, 1);

  /** The encoder of the outermost SEQUENCE; the same one at every call. */
  Sequence(): SequenceEncoder {
    return this.#root;
  }

  /** The size in bytes of the encoding. */
  getSize(): number {
    return this.#root.getSize();
  }

  /** What has been added so far, after `prefixSize` zero bytes for a header of the caller's. Each call makes new bytes. */
  getEncoding(prefixSize = 0): Uint8Array {
    checkInteger('the prefix size', prefixSize, 0, MAX_LENGTH);
    const encoding = allocate(prefixSize + this.#root.getSize());
    if (prefixSize > 0) encoding.fill(0, 0, prefixSize);
    this.#root.put(encoding, prefixSize);
    return encoding;
  }
}
