import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { putNumber, readUnsigned } from '../bytes/memory.js';
import { isSurrogate, readUtf8 } from '../bytes/utf8.js';
import { wrongType } from '../errors.js';
import { appendElement, closeElement, type Element, openElement } from './element.js';

/** A string type of one byte a character: its name, and a 1 for each byte that it allows. */
interface Alphabet {
  name: string;
  allows: Uint8Array;
}

function alphabet(name: string, allowed: RegExp): Alphabet {
  return { name, allows: new Uint8Array(256).map((_, code) => Number(allowed.test(String.fromCharCode(code)))) };
}

const IA5 = alphabet('IA5String', /\p{ASCII}/u);
// X.680 41.4
const PRINTABLE = alphabet('PrintableString', /[A-Za-z0-9 '()+,\-./:=?]/);
const NUMERIC = alphabet('NumericString', /[0-9 ]/);
const VISIBLE = alphabet('VisibleString', /[ -~]/);
const TELETEX = alphabet('TeletexString', /./s);

/** Text is joined from runs of this many characters. Joined one by one, each would hold some 32 bytes of memory. */
const RUN_LENGTH = 4096;

function forbiddenCharacter(type: string, index: number): RangeError {
  return new RangeError(`the character at index ${index} is not allowed in ${type}`);
}

function writeRestricted(out: ByteStringBuilder, tag: number, text: string, { name, allows }: Alphabet): void {
  if (typeof text !== 'string') throw wrongType('a string', text);
  const start = appendElement(out, tag, text.length);
  const bytes = out.data;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (allows[code] !== 1) throw forbiddenCharacter(name, i);
    bytes[start + i] = code;
  }
}

function readRestricted(element: Element, { name, allows }: Alphabet): string {
  const { bytes, start, end } = element;
  for (let i = start; i < end; i++) {
    if (allows[bytes[i] as number] === 0) {
      throw element.malformed(`the character at index ${i - start} is not allowed in ${name}`);
    }
  }
  return readUtf8String(element);
}

/** Text of `width` bytes a character, which the caller has checked. */
function readFixedWidth({ bytes, start, end }: Element, width: number): string {
  let text = '';
  for (let position = start; position < end; ) {
    const codes: number[] = [];
    for (; position < end && codes.length < RUN_LENGTH; position += width)
      codes.push(readUnsigned(bytes, position, width));
    text += width > 2 ? String.fromCodePoint(...codes) : String.fromCharCode(...codes);
  }
  return text;
}

/** Writes a UTF8String. A lone surrogate is refused. */
export function writeUtf8String(out: ByteStringBuilder, tag: number, text: string): void {
  const start = openElement(out, tag);
  out.appendUtf8(text);
  closeElement(out, start);
}

/** Reads a UTF8String. */
export function readUtf8String(element: Element): string {
  return readUtf8(element.bytes, element.start, element.end, element.offset);
}

/** Writes an IA5String: ASCII. */
export function writeIa5String(out: ByteStringBuilder, tag: number, text: string): void {
  writeRestricted(out, tag, text, IA5);
}

/** Reads an IA5String. */
export function readIa5String(element: Element): string {
  return readRestricted(element, IA5);
}

/** Writes a PrintableString: letters, digits, the space and a little punctuation. */
export function writePrintableString(out: ByteStringBuilder, tag: number, text: string): void {
  writeRestricted(out, tag, text, PRINTABLE);
}

/** Reads a PrintableString. */
export function readPrintableString(element: Element): string {
  return readRestricted(element, PRINTABLE);
}

/** Writes a NumericString: digits and the space. */
export function writeNumericString(out: ByteStringBuilder, tag: number, text: string): void {
  writeRestricted(out, tag, text, NUMERIC);
}

/** Reads a NumericString. */
export function readNumericString(element: Element): string {
  return readRestricted(element, NUMERIC);
}

/** Writes a VisibleString: ASCII without its control characters. */
export function writeVisibleString(out: ByteStringBuilder, tag: number, text: string): void {
  writeRestricted(out, tag, text, VISIBLE);
}

/** Reads a VisibleString. */
export function readVisibleString(element: Element): string {
  return readRestricted(element, VISIBLE);
}

/** Writes a TeletexString as Latin-1. */
export function writeTeletexString(out: ByteStringBuilder, tag: number, text: string): void {
  writeRestricted(out, tag, text, TELETEX);
}

/** Reads a TeletexString as Latin-1, not T.61: that is what certificates hold, and how OpenSSL reads them. */
export function readTeletexString(element: Element): string {
  return readFixedWidth(element, 1);
}

/** Writes a UniversalString: four bytes a character. */
export function writeUniversalString(out: ByteStringBuilder, tag: number, text: string): void {
  if (typeof text !== 'string') throw wrongType('a string', text);
  const start = openElement(out, tag);
  for (let i = 0; i < text.length; i++) {
    const code = text.codePointAt(i) as number;
    if (isSurrogate(code)) throw forbiddenCharacter('UniversalString', i);
    if (code > 0xffff) i++;
    out.size = putNumber(out.reserve(4), out.size, 4, code);
  }
  closeElement(out, start);
}

/** Reads a UniversalString. */
export function readUniversalString(element: Element): string {
  if (element.length % 4 !== 0) throw element.malformed('the length of a UniversalString is not a multiple of four');
  for (let i = element.start; i < element.end; i += 4) {
    const code = readUnsigned(element.bytes, i, 4);
    if (code > 0x10ffff || isSurrogate(code)) throw element.malformed('a UniversalString holds what is no character');
  }
  return readFixedWidth(element, 4);
}

/** Writes a BMPString: two bytes a character, so nothing beyond U+FFFF. */
export function writeBmpString(out: ByteStringBuilder, tag: number, text: string): void {
  if (typeof text !== 'string') throw wrongType('a string', text);
  const start = appendElement(out, tag, 2 * text.length);
  const bytes = out.data;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (isSurrogate(code)) throw forbiddenCharacter('BMPString', i);
    bytes[start + 2 * i] = code >> 8;
    bytes[start + 2 * i + 1] = code;
  }
}

/** Reads a BMPString. */
export function readBmpString(element: Element): string {
  const { bytes, start, end } = element;
  if (element.length % 2 !== 0) throw element.malformed('a BMPString has an odd length');
  for (let i = start; i < end; i += 2) {
    const code = ((bytes[i] as number) << 8) | (bytes[i + 1] as number);
    if (isSurrogate(code)) throw element.malformed('a BMPString holds a surrogate');
  }
  return readFixedWidth(element, 2);
}
