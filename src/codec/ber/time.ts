import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { copyOf } from '../bytes/memory.js';
import { putUtf8 } from '../bytes/utf8.js';
import { ConstraintAsnException, UnderflowAsnException, wrongType } from '../errors.js';
import { Element } from './element.js';
import { readIa5String, writeIa5String } from './strings.js';
import { Asn1Tag } from './tag.js';

/** X.690 11.7: UTC, with seconds, and a fraction only if it does not end in zero. */
const GENERALIZED_TIME = /^(\d{14})(?:\.(\d+)(?<!0))?Z$/;
/** X.690 11.8 */
const UTC_TIME = /^(\d{12})Z$/;
/** X.680 46.3: the minutes and seconds may be left out, and the last unit that is given may have a fraction. */
const BER_GENERALIZED_TIME = /^(\d{10}(?:\d\d){0,2})(?:[.,](\d+))?(Z|[+-]\d\d(?:\d\d)?)?$/;
/** X.680 47.3 */
const BER_UTC_TIME = /^(\d{10}(?:\d\d)?)(Z|[+-]\d{4})$/;
/** RFC 5280 4.1.2.5.1: a UTCTime's two digits stand for the hundred years from here. */
const FIRST_UTC_YEAR = 1950;

/** The seventeen digits from the year to the milliseconds. */
function digitsOf(date: Date, type: string, firstYear: number, lastYear: number): string {
  if (Object.prototype.toString.call(date) !== '[object Date]') throw wrongType('a Date', date);
  const year = date.getUTCFullYear();
  if (Number.isNaN(year)) throw new RangeError('the Date is invalid');
  if (year < firstYear || year > lastYear) {
    throw new RangeError(`a ${type} holds the years ${firstYear} to ${lastYear}, got ${year}`);
  }
  return date.toISOString().replace(/\D/g, '');
}

function dateOf(element: Element, digits: string, fraction: string): Date {
  const seconds = digits.replace(/(....)(..)(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:$6');
  const iso = `${seconds}.${fraction.slice(0, 3).padEnd(3, '0')}Z`;
  const date = new Date(iso);
  // Date rolls 30 February over into March, so the result is compared with what was asked for.
  if (date.toJSON() !== iso) throw element.malformed(`there is no such time as ${seconds}`);
  return date;
}

/** A time in any form of BER: `digits` may end at the hour or the minute, and `zone` is Z or the offset from UTC. */
function berDateOf(element: Element, digits: string, fraction: string, zone: string): Date {
  const [hours, minutes] = [Number(zone.slice(1, 3)), Number(zone.slice(3))];
  if (hours > 23 || minutes > 59) throw element.malformed(`there is no such time zone as ${zone}`);
  const offset = (zone.startsWith('-') ? -60_000 : 60_000) * (60 * hours + minutes);
  const unit = 1000 * 60 ** ((14 - digits.length) / 2);
  // Long multiplication from the last digit, which is exact for a fraction of any length.
  let milliseconds = 0;
  for (let i = fraction.length - 1; i >= 0; i--)
    milliseconds = Math.floor((Number(fraction[i]) * unit + milliseconds) / 10);
  return new Date(dateOf(element, digits.padEnd(14, '0'), '').getTime() + milliseconds - offset);
}

function readBerGeneralizedTime(element: Element): Date {
  const [, digits, fraction = '', zone] = BER_GENERALIZED_TIME.exec(readIa5String(element)) ?? [];
  if (!digits) throw element.malformed('a GeneralizedTime is not in the form YYYYMMDDhh[mm[ss]][.f][Z|+hh[mm]]');
  const date = berDateOf(element, digits, fraction, zone ?? 'Z');
  if (zone) return date;
  throw new ConstraintAsnException('the time names no time zone, so no Date can stand for it', element.offset);
}

/** A time with the second 60 turned into 59, for checking its form: a leap second is valid, but no `Date` holds it. */
export function withoutLeapSecond(element: Element): Element {
  const seconds = element.tag === Asn1Tag.UTC_TIME ? 10 : 12;
  const bytes = copyOf(element.bytes, element.start, element.end);
  if (String.fromCharCode(...bytes.subarray(seconds, seconds + 2)) !== '60') return element;
  putUtf8(bytes, seconds, '59');
  const ordinary = new Element(bytes, element.strict ? 'DER' : 'BER');
  ordinary.offset = element.offset;
  ordinary.end = ordinary.length = bytes.length;
  return ordinary;
}

/** Writes a GeneralizedTime, to the millisecond. */
export function writeGeneralizedTime(out: ByteStringBuilder, tag: number, date: Date): void {
  const digits = digitsOf(date, 'GeneralizedTime', 0, 9999);
  const fraction = `.${digits.slice(14)}`.replace(/\.?0*$/, '');
  writeIa5String(out, tag, `${digits.slice(0, 14)}${fraction}Z`);
}

/** Writes a GeneralizedTime without the fraction of a second. */
export function writeWholeSeconds(out: ByteStringBuilder, tag: number, date: Date): void {
  writeIa5String(out, tag, `${digitsOf(date, 'GeneralizedTime', 0, 9999).slice(0, 14)}Z`);
}

/** Reads a GeneralizedTime. Digits below the millisecond are dropped, unless `checkForUnderflow` forbids it. */
export function readGeneralizedTime(element: Element, checkForUnderflow = false): Date {
  if (!element.strict) return readBerGeneralizedTime(element);
  const [, digits, fraction = ''] = GENERALIZED_TIME.exec(readIa5String(element)) ?? [];
  if (!digits) throw element.malformed('a GeneralizedTime is not in the form YYYYMMDDhhmmss[.f]Z that DER requires');
  const date = dateOf(element, digits, fraction);
  if (checkForUnderflow && fraction.length > 3) {
    throw new UnderflowAsnException('the time is finer than a millisecond', element.offset);
  }
  return date;
}

/** Writes a UTCTime, which has no fraction of a second. */
export function writeUtcTime(out: ByteStringBuilder, tag: number, date: Date): void {
  writeIa5String(out, tag, `${digitsOf(date, 'UTCTime', FIRST_UTC_YEAR, FIRST_UTC_YEAR + 99).slice(2, 14)}Z`);
}

/** Reads a UTCTime. */
export function readUtcTime(element: Element): Date {
  const [, digits, zone = 'Z'] = (element.strict ? UTC_TIME : BER_UTC_TIME).exec(readIa5String(element)) ?? [];
  if (!digits) {
    const form = element.strict ? 'YYMMDDhhmmssZ that DER requires' : 'YYMMDDhhmm[ss], then Z or +hhmm';
    throw element.malformed(`a UTCTime is not in the form ${form}`);
  }
  return berDateOf(element, (Number(digits.slice(0, 2)) < FIRST_UTC_YEAR % 100 ? '20' : '19') + digits, '', zone);
}
