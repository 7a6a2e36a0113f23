import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { putNumber, readUnsigned, sizeOfUnsigned, view } from '../bytes/memory.js';
import { toHex } from '../bytes/text-forms.js';
import { showUtf8 } from '../bytes/utf8.js';
import { OverflowAsnException, UnderflowAsnException, wrongType } from '../errors.js';
import { appendElement, type Element } from './element.js';
import { isPadded, readSigned, sizeOfSigned } from './integer.js';

/** An IEEE 754 binary format. */
interface FloatFormat {
  name: string;
  /** Bits of mantissa. */
  precision: number;
  /** The power of two of the smallest positive value. */
  minExponent: number;
  max: number;
  round(value: number): number;
}

/** The nearest value of a format, and whether it is the very value that was encoded. */
interface Rounded {
  value: number;
  exact: boolean;
}

const SINGLE: FloatFormat = {
  name: 'Real32',
  precision: 24,
  minExponent: -149,
  max: (2 ** 24 - 1) * 2 ** 104,
  round: Math.fround,
};
const DOUBLE: FloatFormat = { name: 'Real64', precision: 53, minExponent: -1074, max: Number.MAX_VALUE, round: Number };

/** X.690 8.5.9: the values of the content bytes from 40 on. */
const SPECIAL_VALUES = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, Number.NaN, -0];
const FIRST_SPECIAL = 0x40;
const BINARY = 0x80;
const NEGATIVE = 0x40;
const DECIMAL_NR3 = 0x03;
/** X.690 11.3.2: no zero at either end of the mantissa, and one spelling of the exponent. */
const CANONICAL_DECIMAL = /^-?[1-9]\d*(?<!0)\.E(?:\+0|-?[1-9]\d*)$/;
/** ISO 6093: the form NR1 is a whole number, NR2 adds a decimal mark, and NR3 an exponent. */
const DECIMAL = /^ *(?:\+|(-))?(\d*)(?:[.,](\d*))?(?:[Ee]([+-]?\d+))?$/;
/** X.690 8.5.7.2: the bases 2, 8 and 16, as bits a digit. */
const BASE_BITS = [1, 3, 4];
/** X.690 8.5.2 and 8.5.3 */
const ZERO_WITH_DIGITS = 'a REAL of zero must not have a mantissa';
/** Past these, further digits only tell that the value is a little more. They bound the work on hostile input. */
const SIGNIFICANT_BYTES = 16;
const SIGNIFICANT_DIGITS = 800;
/** A power of two beyond which every format has overflowed, or rounded to zero. */
const OUT_OF_REACH = 1200;

const bits = new DataView(new ArrayBuffer(8));

/** Writes a REAL in base 2 with an odd mantissa (X.690 11.3.1). */
export function writeReal64(out: ByteStringBuilder, tag: number, value: number): void {
  if (typeof value !== 'number') throw wrongType('a number', value);
  if (value === 0 || !Number.isFinite(value)) {
    const special = SPECIAL_VALUES.findIndex((candidate) => Object.is(candidate, value));
    const start = appendElement(out, tag, special < 0 ? 0 : 1);
    if (special >= 0) out.data[start] = FIRST_SPECIAL + special;
    return;
  }
  bits.setFloat64(0, Math.abs(value));
  const biased = bits.getUint32(0) >>> 20;
  const high = (bits.getUint32(0) & 0xfffff) | (biased > 0 ? 0x100000 : 0);
  const low = bits.getUint32(4);
  const trailingZeros = low === 0 ? 63 - Math.clz32(high & -high) : 31 - Math.clz32(low & -low);
  const mantissa = (high * 2 ** 32 + low) / 2 ** trailingZeros;
  const exponent = Math.max(biased, 1) - 1075 + trailingZeros;

  const exponentSize = sizeOfSigned(exponent);
  const mantissaSize = sizeOfUnsigned(mantissa);
  const start = appendElement(out, tag, 1 + exponentSize + mantissaSize);
  out.data[start] = BINARY | (value < 0 ? NEGATIVE : 0) | (exponentSize - 1);
  putNumber(out.data, putNumber(out.data, start + 1, exponentSize, exponent), mantissaSize, mantissa);
}

/** Writes the nearest 32-bit float. A finite value that would become infinite is refused. */
export function writeReal32(out: ByteStringBuilder, tag: number, value: number): void {
  if (typeof value !== 'number') throw wrongType('a number', value);
  const rounded = Math.fround(value);
  if (Number.isFinite(value) && !Number.isFinite(rounded)) throw new RangeError(`${value} is too large for a Real32`);
  writeReal64(out, tag, rounded);
}

/** Reads a REAL as the nearest 32-bit float. */
export function readReal32(element: Element, checkForUnderflow = false): number {
  return readReal(element, SINGLE, checkForUnderflow);
}

/** Reads a REAL as the nearest 64-bit float. */
export function readReal64(element: Element, checkForUnderflow = false): number {
  return readReal(element, DOUBLE, checkForUnderflow);
}

function readReal(element: Element, format: FloatFormat, checkForUnderflow: boolean): number {
  if (element.length === 0) return 0;
  const first = element.bytes[element.start] as number;
  if (first >= FIRST_SPECIAL && first < BINARY) {
    const special = SPECIAL_VALUES[first - FIRST_SPECIAL];
    if (special === undefined || element.length > 1) throw element.malformed('a REAL has an unknown special value');
    return special;
  }
  const { value, exact } = first >= BINARY ? readBinary(element, first, format) : readDecimal(element, first, format);
  if (Math.abs(value) > format.max) {
    throw new OverflowAsnException(`the value is too large for a ${format.name}`, element.offset);
  }
  if (checkForUnderflow && !exact) {
    throw new UnderflowAsnException(`the value would lose precision as a ${format.name}`, element.offset);
  }
  return value;
}

function readBinary(element: Element, first: number, format: FloatFormat): Rounded {
  const { bytes, strict } = element;
  if (strict && (first & 0x3c) !== 0) throw element.malformed('DER requires a REAL in base 2 with no scaling factor');
  const bitsPerDigit = BASE_BITS[(first >> 4) & 3];
  if (bitsPerDigit === undefined) throw element.malformed('a REAL has a reserved base');
  // X.690 8.5.7.4: one to three bytes of exponent, or a byte that counts them
  const counted = (first & 3) === 3;
  const exponentStart = element.start + (counted ? 2 : 1);
  const exponentEnd = exponentStart + (counted ? (bytes[element.start + 1] ?? 0) : (first & 3) + 1);
  let start = exponentEnd;
  let end = element.end;
  if (start >= end) throw element.malformed('a REAL has no mantissa');
  const isLong = (counted && start - exponentStart < (strict ? 4 : 1)) || (strict && bytes[start] === 0);
  if (isLong || ((strict || counted) && isPadded(bytes, exponentStart, start))) {
    throw element.malformed('a REAL is not in its shortest form');
  }
  if (strict && ((bytes[end - 1] as number) & 1) === 0)
    throw element.malformed('DER requires a REAL with an odd mantissa');
  while (start < end && bytes[start] === 0) start++;
  if (start === end) throw element.malformed(ZERO_WITH_DIGITS);
  while (bytes[end - 1] === 0) end--;

  const sign = first & NEGATIVE ? -1 : 1;
  const scaling = ((first >> 2) & 3) + 8 * (element.end - end);
  const exponent = bitsPerDigit * readSigned(bytes, exponentStart, exponentEnd) + scaling;
  const mantissa = readUnsigned(bytes, start, end - start);
  if (Number.isSafeInteger(mantissa) && exponent >= DOUBLE.minExponent) {
    const double = sign * mantissa * 2 ** exponent;
    const value = format.round(double);
    return { value, exact: value === double };
  }
  const kept = Math.min(end, start + SIGNIFICANT_BYTES);
  const leading = BigInt(`0x${toHex(view(bytes, start, kept))}`) | (kept < end ? 1n : 0n);
  return roundToNearest(sign, leading, 1n, exponent + 8 * (end - kept), format);
}

function readDecimal(element: Element, first: number, format: FloatFormat): Rounded {
  const text = showUtf8(view(element.bytes, element.start + 1, element.end));
  if (element.strict && !(first === DECIMAL_NR3 && CANONICAL_DECIMAL.test(text))) {
    throw element.malformed('a decimal REAL is not in the form that DER requires');
  }
  const [, minus, whole = '', fraction, power10] = DECIMAL.exec(text) ?? [];
  const form = power10 !== undefined ? DECIMAL_NR3 : fraction !== undefined ? 2 : 1;
  const written = whole + (fraction ?? '');
  if (written === '' || form !== first) throw element.malformed('a decimal REAL is not in the form that it states');
  const from = written.search(/[1-9]/);
  if (from < 0) throw element.malformed(ZERO_WITH_DIGITS);
  let to = written.length;
  while (written[to - 1] === '0') to--;
  const allDigits = written.slice(from, to);
  const statedExponent = Number(power10 ?? 0) + whole.length - to;
  const digits = allDigits.length > SIGNIFICANT_DIGITS ? `${allDigits.slice(0, SIGNIFICANT_DIGITS)}1` : allDigits;
  const exponent = statedExponent + allDigits.length - digits.length;
  const power = 10n ** BigInt(Math.min(Math.abs(exponent), SIGNIFICANT_DIGITS + OUT_OF_REACH));
  const sign = minus ? -1 : 1;
  return exponent < 0
    ? roundToNearest(sign, BigInt(digits), power, 0, format)
    : roundToNearest(sign, BigInt(digits) * power, 1n, 0, format);
}

/** Rounds `sign * top / bottom * 2^exponent` once, with ties to even. Going through a double would round twice. */
function roundToNearest(sign: number, top: bigint, bottom: bigint, exponent: number, format: FloatFormat): Rounded {
  const scale = (shift: number): [bigint, bigint] =>
    shift < 0 ? [top, bottom << BigInt(-shift)] : [top << BigInt(shift), bottom];
  const estimate = top.toString(2).length - bottom.toString(2).length;
  const [high, low] = scale(-estimate);
  const leadingBit = exponent + estimate - (high < low ? 1 : 0);
  if (Math.abs(leadingBit) > OUT_OF_REACH) {
    return { value: sign * (leadingBit > 0 ? Number.POSITIVE_INFINITY : 0), exact: false };
  }
  const lastBit = Math.max(leadingBit - format.precision + 1, format.minExponent);
  const [dividend, divisor] = scale(exponent - lastBit);
  const quotient = dividend / divisor;
  const twiceRest = 2n * (dividend % divisor);
  const up = twiceRest > divisor || (twiceRest === divisor && quotient % 2n === 1n);
  return { value: sign * Number(up ? quotient + 1n : quotient) * 2 ** lastBit, exact: twiceRest === 0n };
}
