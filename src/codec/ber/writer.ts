/// <reference lib="esnext.disposable" preserve="true" />
import { type ByteSink, type Bytes, bytesOf } from '../bytes/byte-sequence.js';
import type { ByteString } from '../bytes/byte-string.js';
import { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { MAX_LENGTH } from '../bytes/memory.js';
import { AsnException, checkInteger, wrongType } from '../errors.js';
import { type BitString, writeBitString } from './bit-string.js';
import { closeElement, Element, openElement, type ValueWriter } from './element.js';
import { writeBigInteger } from './integer.js';
import { writeObjectIdentifier, writeRelativeOid } from './object-identifier.js';
import { writeBoolean, writeNull, writeOctetString } from './octets.js';
import { type OpenContainer, Output } from './output.js';
import { checkSetOrder, sortSet } from './set-order.js';
import { writeUtf8String } from './strings.js';
import { Asn1Tag, checkTag, classOf, isConstructed, makeTag, nameOf, numberOf } from './tag.js';
import { writeUtcTime, writeWholeSeconds } from './time.js';
import { checkTree, checkValue, holdsNumbers, mayCarry, TEXT_TYPES } from './universal.js';

/** A value, with or without a tag before it. */
type Tagged<T> = [value: T] | [tag: number, value: T];
type Octets = [value: Bytes | string] | [value: Bytes, offset: number, length: number];

const DEFAULT_MAX_BUFFER_SIZE = 32 * 1024;

function writeOctetsOrText(out: ByteStringBuilder, tag: number, value: Bytes | string): void {
  if (typeof value === 'string') (TEXT_TYPES.get(tag)?.write ?? writeUtf8String)(out, tag, value);
  else writeOctetString(out, tag, value);
}

/** Writes any content under any tag, provided that the result is valid DER. */
function writeContent(out: ByteStringBuilder, tag: number, value: Bytes | string): void {
  if (typeof value === 'string' && holdsNumbers(tag)) {
    throw new RangeError(`${nameOf(tag)} does not hold text: use the method for its type`);
  }
  const start = out.size;
  writeOctetsOrText(out, tag, value);
  if (tag === Asn1Tag.OCTET_STRING) return;
  const element = new Element(out.data, 'DER');
  try {
    element.readDer(start, out.size);
    checkTree(element, 0, (part) => {
      checkValue(part);
      if (part.tag === Asn1Tag.SET) checkSetOrder(part);
    });
  } catch (error) {
    if (!(error instanceof AsnException)) throw error;
    const form = isConstructed(tag) ? 'a constructed ' : '';
    throw new RangeError(`the content is not valid for ${form}${nameOf(tag)}: ${error.reason}`);
  }
}

/** Throws unless a primitive value of the type `universal` may have this tag. */
function checkPrimitiveTag(tag: number, universal: number): void {
  checkTag(tag);
  if (isConstructed(tag)) {
    throw new RangeError(
      `${nameOf(universal)} needs a primitive tag, got 0x${tag.toString(16)}: for an explicit tag use writeExplicitTag`,
    );
  }
  if (!mayCarry(tag, universal)) throw new RangeError(`${nameOf(universal)} cannot have the tag of ${nameOf(tag)}`);
}

function writeList(out: ByteStringBuilder, tag: number, values: Iterable<Bytes | string>): void {
  if (typeof values === 'string') throw wrongType('a list', values);
  const start = openElement(out, tag);
  for (const value of values) writeOctetsOrText(out, Asn1Tag.OCTET_STRING, value);
  if (tag === Asn1Tag.SET) sortSet(out, start);
  closeElement(out, start);
}

/**
 * Writes DER, element by element. A `tag` argument comes first and replaces the universal tag; see `Asn1Tag`. A refused
 * value writes nothing.
 */
export class Asn1Writer implements Disposable {
  #output: Output;
  /** For a nested writer, the container that its `close` ends. */
  #container: OpenContainer | undefined;
  #closed = false;

  /**
   * Without a destination, the encoding stays in memory until it is taken. With one, each outermost element goes there
   * as soon as it is complete, and a buffer that grew beyond `maxBufferSize` is released.
   */
  constructor(destination?: ByteStringBuilder | ByteSink, maxBufferSize: number = DEFAULT_MAX_BUFFER_SIZE) {
    checkInteger('maxBufferSize', maxBufferSize, 0, MAX_LENGTH);
    const sink = destination instanceof ByteStringBuilder ? destination.asOutputStream() : destination;
    if (sink !== undefined && typeof sink?.write !== 'function') throw wrongType('a builder or a stream', sink);
    this.#output = new Output(sink, maxBufferSize);
  }

  writeBoolean(...args: Tagged<boolean>): this {
    return this.#add(writeBoolean, Asn1Tag.BOOLEAN, args);
  }

  /** An INTEGER of any size. */
  writeInteger(...args: Tagged<number | bigint>): this {
    return this.#add(writeBigInteger, Asn1Tag.INTEGER, args);
  }

  writeEnumerated(...args: Tagged<number>): this {
    return this.#add<number>(writeBigInteger, Asn1Tag.ENUMERATED, args);
  }

  /** There is no value to pass, but the `null` that `readNull` gave may stand in place of the tag. */
  writeNull(tag?: number | null): this {
    return this.#add(writeNull, Asn1Tag.NULL, [tag ?? Asn1Tag.NULL, null]);
  }

  /** Bytes, a range of them, or text as UTF-8. With a tag such as `Asn1Tag.BMP_STRING` it writes that type's text. */
  writeOctetString(...args: Octets | [tag: number, ...Octets]): this {
    const [tag, value, offset, length] = (typeof args[0] === 'number' ? args : [Asn1Tag.OCTET_STRING, ...args]) as [
      number,
      Bytes | string,
      number?,
      number?,
    ];
    return this.#put(writeContent, tag, typeof value === 'string' ? value : bytesOf(value, offset, length));
  }

  /** What `readBitString` gave, whole bytes, or flags from bit 0 on, of which trailing `false` ones are left out. */
  writeBitString(...args: Tagged<BitString | Bytes | boolean[]>): this {
    return this.#add(writeBitString, Asn1Tag.BIT_STRING, args);
  }

  /** Dotted numbers, such as `2.5.4.3`. With the tag `Asn1Tag.RELATIVE_OID` it writes that type. */
  writeObjectIdentifier(...args: Tagged<string>): this {
    if (args[0] === Asn1Tag.RELATIVE_OID) return this.#add(writeRelativeOid, Asn1Tag.RELATIVE_OID, args);
    return this.#add(writeObjectIdentifier, Asn1Tag.OBJECT_IDENTIFIER, args);
  }

  /** Without the fraction of a second, as X.509 and Kerberos require. */
  writeGeneralizedTime(...args: Tagged<Date>): this {
    return this.#add(writeWholeSeconds, Asn1Tag.GENERALIZED_TIME, args);
  }

  /** For the years 1950 to 2049, without the fraction of a second. */
  writeUtcTime(...args: Tagged<Date>): this {
    return this.#add(writeUtcTime, Asn1Tag.UTC_TIME, args);
  }

  /** An element that is already encoded, exactly as it is. */
  writeAsn1Element(element: Bytes, offset?: number, length?: number): this {
    const output = this.#writable();
    output.buffer.appendBytes(element, offset, length);
    output.deliver();
    return this;
  }

  writeSequenceOfOctetStrings(values: Iterable<Bytes>): this {
    return this.#put(writeList, Asn1Tag.SEQUENCE, values);
  }

  writeSequenceOfUtf8OctetStrings(values: Iterable<string>): this {
    return this.#put(writeList, Asn1Tag.SEQUENCE, values);
  }

  writeSetOfOctetStrings(values: Iterable<Bytes>): this {
    return this.#put(writeList, Asn1Tag.SET, values);
  }

  writeSetOfUtf8OctetStrings(values: Iterable<string>): this {
    return this.#put(writeList, Asn1Tag.SET, values);
  }

  /** What follows goes into a SEQUENCE, until `writeEndSequence`. */
  writeStartSequence(tag: number = Asn1Tag.SEQUENCE): this {
    this.#writable().start('sequence', tag);
    return this;
  }

  writeEndSequence(): this {
    return this.#end('sequence');
  }

  /** What follows goes into a SET, until `writeEndSet` puts it in the order of DER. */
  writeStartSet(tag: number = Asn1Tag.SET): this {
    this.#writable().start('set', tag);
    return this;
  }

  writeEndSet(): this {
    return this.#end('set');
  }

  /** Starts a SEQUENCE, and returns a writer whose `close` ends it. */
  writeSequence(tag: number = Asn1Tag.SEQUENCE): Asn1Writer {
    return this.#nest('sequence', tag);
  }

  /** Starts a SET, and returns a writer whose `close` ends it. */
  writeSet(tag: number = Asn1Tag.SET): Asn1Writer {
    return this.#nest('set', tag);
  }

  /** Starts an explicit tag, which is always constructed, and returns a writer whose `close` ends it. */
  writeExplicitTag(tag: number): Asn1Writer {
    checkTag(tag);
    if (classOf(tag) === 'Universal') throw new RangeError('an explicit tag cannot be universal: [1] is 0xa1');
    return this.#nest('explicit tag', makeTag(classOf(tag), numberOf(tag), true));
  }

  /** Flushes the destination, if it can be flushed. An open container is not written until it ends. */
  flush(): void {
    this.#output.flush();
  }

  /** Ends the containers that are open, and flushes. It may be repeated, and leaves the destination open. */
  close(): void {
    if (this.#isClosed()) return;
    this.#output.endTo(this.#container ? this.#output.open.indexOf(this.#container) : 0);
    this.#closed = true;
    if (!this.#container) this.flush();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** Takes the encoding, and leaves the writer empty. */
  toByteString(): ByteString {
    const innermost = this.#output.open.at(-1);
    if (innermost) throw new TypeError(`the encoding is not complete: the last ${innermost.kind} is still open`);
    const encoding = this.#output.buffer.toByteString();
    this.clear();
    return encoding;
  }

  /** Takes the encoding, and leaves the writer empty. */
  toByteArray(): Uint8Array {
    return this.toByteString().view();
  }

  /** Discards what has not been taken or delivered, open containers included. */
  clear(): void {
    this.#output.buffer.clear();
    this.#output.open.length = 0;
  }

  /** Clears and, if the buffer's capacity is above `thresholdCapacity`, shrinks it to `newCapacity`. */
  clearAndTruncate(thresholdCapacity: number, newCapacity: number): void {
    this.#output.buffer.clearAndTruncate(thresholdCapacity, newCapacity);
    this.clear();
  }

  #isClosed(): boolean {
    return this.#closed || (this.#container !== undefined && !this.#output.open.includes(this.#container));
  }

  #writable(): Output {
    if (this.#isClosed()) throw new TypeError('the writer is closed');
    return this.#output;
  }

  #add<T>(write: ValueWriter<T>, universal: number, args: Tagged<T>): this {
    if (args.length !== 2) return this.#put(write, universal, args[0]);
    checkPrimitiveTag(args[0], universal);
    return this.#put(write, args[0], args[1]);
  }

  #put<T>(write: ValueWriter<T>, tag: number, value: T): this {
    this.#writable().add(write, tag, value);
    return this;
  }

  #end(kind: OpenContainer['kind']): this {
    const output = this.#writable();
    if (output.open.at(-1)?.kind !== kind) throw new TypeError(`there is no ${kind} to end`);
    output.endTo(output.open.length - 1);
    return this;
  }

  #nest(kind: OpenContainer['kind'], tag: number): Asn1Writer {
    const nested = new Asn1Writer();
    nested.#container = this.#writable().start(kind, tag);
    nested.#output = this.#output;
    return nested;
  }
}
