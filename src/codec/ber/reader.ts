import { ByteSequence, type Bytes, bytesOf } from '../bytes/byte-sequence.js';
import { ByteSequenceReader } from '../bytes/byte-sequence-reader.js';
import { ByteString } from '../bytes/byte-string.js';
import { copyOf, isBytes, MAX_LENGTH } from '../bytes/memory.js';
import { checkInteger, OverflowAsnException, wrongType } from '../errors.js';
import { type BitString, readBitString } from './bit-string.js';
import type { Element, ValueReader } from './element.js';
import { Input } from './input.js';
import { readBigInteger, readInteger } from './integer.js';
import { readObjectIdentifier, readRelativeOid } from './object-identifier.js';
import { readBoolean, readNull, readOctetString } from './octets.js';
import { inOnePiece, mayComeInPieces } from './pieces.js';
import { readUtf8String } from './strings.js';
import { Asn1Tag, classOf, isConstructed, makeTag, mayStandFor, nameOf, numberOf, primitiveOf } from './tag.js';
import { readGeneralizedTime, readUtcTime } from './time.js';
import { checkValue, holdsNumbers, mayCarry, mayHoldElements, TEXT_TYPES } from './universal.js';

/** How to read. */
export interface Asn1ReaderOptions {
  /** The most content that an element may have, in bytes; 0 for no limit. By default 16 MiB for chunks, else none. */
  maxElementSize?: number;
}

type Source = Bytes | ByteSequenceReader;

const DEFAULT_MAX_STREAMED_SIZE = 16 * 1024 * 1024;

function isSource(value: unknown): value is Source {
  return isBytes(value) || value instanceof ByteSequence || value instanceof ByteSequenceReader;
}

function expectContainer(element: Element, universal: number, tag: number | undefined): void {
  if (tag === undefined ? !mayStandFor(element.tag, universal) : element.tag !== tag) {
    throw element.mismatch(nameOf(tag ?? universal));
  }
  const isCutUp = isConstructed(element.tag) && mayComeInPieces(primitiveOf(element.tag));
  if (!mayHoldElements(element.tag) && !isCutUp) throw element.mismatch('a type that holds elements');
}

function readSafeInteger(element: Element): number {
  const value = readInteger(element);
  if (Number.isSafeInteger(value)) return value;
  throw new OverflowAsnException('the integer is too large for a number: use readBigInteger', element.offset);
}

/**
 * Reads BER, element by element, from bytes or from chunks as they arrive. A read with a `tag` demands that tag; one
 * without takes the universal tag or any implicit one. A read that throws does not move.
 */
export class Asn1Reader {
  readonly #input: Input;

  /** Reads `source` in place (what is left of it, for a reader). Without one, it waits for `push`. */
  constructor(options?: Asn1ReaderOptions);
  constructor(source: Source | undefined, options?: Asn1ReaderOptions | number);
  constructor(first?: Source | Asn1ReaderOptions, second?: Asn1ReaderOptions | number) {
    const source = isSource(first) ? first : undefined;
    if (!source && first !== undefined && Object.prototype.toString.call(first) !== '[object Object]') {
      throw wrongType('a Uint8Array, a ByteString or options', first);
    }
    const options = second ?? (isSource(first) ? undefined : first);
    const stated = typeof options === 'number' ? options : options?.maxElementSize;
    const maxElementSize = stated ?? (source ? 0 : DEFAULT_MAX_STREAMED_SIZE);
    checkInteger('maxElementSize', maxElementSize, 0, MAX_LENGTH);
    const whole = source instanceof ByteSequenceReader ? source.getByteSequence(source.remaining) : source;
    this.#input = new Input(whole && bytesOf(whole), maxElementSize || Number.POSITIVE_INFINITY);
  }

  /** The encoding of each outermost element of a stream, such as a socket. Throws if it ends inside one. */
  static async *elements(
    chunks: AsyncIterable<Bytes> | Iterable<Bytes>,
    options?: Asn1ReaderOptions,
  ): AsyncGenerator<Uint8Array, void, undefined> {
    const reader = new Asn1Reader(options);
    for await (const chunk of chunks) {
      reader.push(chunk);
      while (reader.elementAvailable()) yield reader.readAsn1Element();
    }
    reader.end();
    while (reader.hasNextElement()) yield reader.readAsn1Element();
  }

  /** Where the next element starts, counted from the first byte ever received. */
  get offset(): number {
    return this.#input.offset;
  }

  /** Copies in the next chunk. Read while `elementAvailable()` after each, or the chunks pile up. */
  push(chunk: Bytes): this {
    if (this.#input.ended) throw new TypeError('the input has ended');
    this.#input.push(chunk);
    return this;
  }

  /** Says that no more chunks will come, which makes an incomplete element an error. */
  end(): this {
    this.#input.ended = true;
    return this;
  }

  /** Whether the next element has arrived whole. Throws as soon as its header shows that it is too large. */
  elementAvailable(): boolean {
    return this.#input.isAvailable();
  }

  /** Whether there is something to read, in the current container or outside any. Reading it may still fail. */
  hasNextElement(): boolean {
    return this.#input.ended || this.#input.depth > 0 ? this.#input.hasBytes() : this.elementAvailable();
  }

  /** The tag of the next element. */
  peekType(): number {
    return this.#input.peek((element) => element.tag);
  }

  /** The length of the next element's content. */
  peekLength(): number {
    return this.#input.peek((element) => element.length);
  }

  readBoolean(tag?: number): boolean {
    return this.#read(readBoolean, Asn1Tag.BOOLEAN, tag);
  }

  /** An INTEGER that is a safe integer. */
  readInteger(tag?: number): number {
    return this.#read(readSafeInteger, Asn1Tag.INTEGER, tag);
  }

  /** An INTEGER of up to 64 KiB. */
  readBigInteger(tag?: number): bigint {
    return this.#read(readBigInteger, Asn1Tag.INTEGER, tag);
  }

  readEnumerated(tag?: number): number {
    return this.#read(readSafeInteger, Asn1Tag.ENUMERATED, tag);
  }

  readNull(tag?: number): null {
    return this.#read(readNull, Asn1Tag.NULL, tag);
  }

  readBitString(tag?: number): BitString {
    return this.#read(readBitString, Asn1Tag.BIT_STRING, tag);
  }

  /** Dotted numbers. With the tag `Asn1Tag.RELATIVE_OID` it reads that type. */
  readObjectIdentifier(tag?: number): string {
    if (tag === Asn1Tag.RELATIVE_OID) return this.#read(readRelativeOid, tag, tag);
    return this.#read(readObjectIdentifier, Asn1Tag.OBJECT_IDENTIFIER, tag);
  }

  readGeneralizedTime(tag?: number): Date {
    return this.#read(readGeneralizedTime, Asn1Tag.GENERALIZED_TIME, tag);
  }

  readUtcTime(tag?: number): Date {
    return this.#read(readUtcTime, Asn1Tag.UTC_TIME, tag);
  }

  /** A copy of the bytes, joined if they came in pieces. They are not interpreted, whatever type `tag` names. */
  readOctetString(tag?: number): ByteString {
    return this.#input.take((element) => ByteString.valueOfBytes(readOctetString(this.#octets(element, tag))));
  }

  /** An OCTET STRING that holds UTF-8. With a tag such as `Asn1Tag.BMP_STRING` it reads that type's text. */
  readOctetStringAsString(tag?: number): string {
    return this.#input.take((element) => {
      const content = this.#octets(element, tag);
      if (holdsNumbers(content.tag)) throw element.mismatch('a type that holds text');
      checkValue(content);
      return (TEXT_TYPES.get(content.tag)?.read ?? readUtf8String)(content);
    });
  }

  /** A copy of the next element as it is encoded. */
  readAsn1Element(): Uint8Array {
    return this.#input.take((element, next) => copyOf(element.bytes, element.offset, next));
  }

  skipElement(): this {
    this.#input.take(() => undefined);
    return this;
  }

  /** Moves into a SEQUENCE. */
  readStartSequence(tag?: number): this {
    this.#input.enter((element) => expectContainer(element, Asn1Tag.SEQUENCE, tag));
    return this;
  }

  /** Moves out of the SEQUENCE, over any elements that are left in it. */
  readEndSequence(): this {
    this.#input.leave();
    return this;
  }

  /** Moves into a SET. */
  readStartSet(tag?: number): this {
    this.#input.enter((element) => expectContainer(element, Asn1Tag.SET, tag));
    return this;
  }

  /** Moves out of the SET, over any elements that are left in it. */
  readEndSet(): this {
    return this.readEndSequence();
  }

  /** Moves into an explicit tag. */
  readStartExplicitTag(tag?: number): this {
    this.#input.enter((element) => {
      if (classOf(element.tag) === 'Universal') throw element.mismatch('an explicit tag');
      // As in the writer, the tag may be given in either form.
      expectContainer(element, Asn1Tag.SEQUENCE, tag && makeTag(classOf(tag), numberOf(tag), true));
    });
    return this;
  }

  /** Moves out of the explicit tag. */
  readEndExplicitTag(): this {
    return this.readEndSequence();
  }

  #read<T>(read: ValueReader<T>, universal: number, tag: number | undefined): T {
    return this.#input.take((element) => {
      if (!mayCarry(element.tag, universal)) throw element.mismatch(nameOf(universal));
      return read(this.#content(element, universal, tag));
    });
  }

  /** The element in the primitive form, if it has the tag. A sender may cut any string up, so 0x80 matches 0xa0 too. */
  #content(element: Element, type: number, tag: number | undefined): Element {
    const isImplicit = classOf(element.tag) !== 'Universal';
    const matches =
      element.tag === tag || primitiveOf(element.tag) === (tag ?? type) || (tag === undefined && isImplicit);
    if (!matches) throw element.mismatch(nameOf(tag ?? type));
    if (isImplicit && isConstructed(element.tag) && !mayComeInPieces(type)) {
      throw element.mismatch(`a primitive ${nameOf(type)} (enter an explicit tag with readStartExplicitTag)`);
    }
    return inOnePiece(element, type, this.#input.depth);
  }

  /** The content of an OCTET STRING, or of the universal type that `tag` names. */
  #octets(element: Element, tag: number | undefined): Element {
    const type = tag !== undefined && classOf(tag) === 'Universal' ? primitiveOf(tag) : Asn1Tag.OCTET_STRING;
    if (type !== Asn1Tag.OCTET_STRING && mayHoldElements(element.tag))
      throw element.mismatch('a type that holds bytes');
    return this.#content(element, type, tag);
  }
}
