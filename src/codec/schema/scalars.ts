import type { Element, ValueReader, ValueWriter } from '../ber/element.js';
import { readInteger, writeSafeInteger } from '../ber/integer.js';
import { Asn1Tag, nameOf } from '../ber/tag.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { ConstraintAsnException, checkInteger, wrongType } from '../errors.js';
import { checkBounds } from '../softnet/constraints.js';
import { codecOf } from './codec.js';
import { block, identifiers, range, showScalar } from './notation.js';
import { Schema } from './schema.js';
import { lengthOf, SizedSchema } from './sized.js';

const HIGH_SURROGATES = /[\ud800-\udbff]/g;

/** The schema of a primitive type. */
export function scalar<T>(
  tag: number,
  write: ValueWriter<T>,
  read: ValueReader<T>,
  notation = nameOf(tag),
  show: (value: T) => string = showScalar,
): Schema<T> {
  return new Schema({ codec: codecOf(tag, write, read), describe: (): string => notation, show });
}

/** The schema of a primitive type that has a size. */
export function sizedScalar<T extends { length: number }>(
  tag: number,
  write: ValueWriter<T>,
  read: ValueReader<T>,
  sizeOf: (value: T) => number = lengthOf,
): SizedSchema<T> {
  return new SizedSchema(codecOf(tag, write, read), (constraint) => () => nameOf(tag) + constraint, showScalar, sizeOf);
}

/** The characters in well-formed text, which is what ASN.1's SIZE counts. */
export function countCharacters(text: string): number {
  return text.length - (text.match(HIGH_SURROGATES)?.length ?? 0);
}

/** An INTEGER as a number, from `min` to `max`; by default, any safe integer. */
export function integer(bounds: { min?: number; max?: number } = {}): Schema<number> {
  const { min = Number.MIN_SAFE_INTEGER, max = Number.MAX_SAFE_INTEGER } = bounds;
  checkInteger('min', min, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  checkInteger('max', max, min, Number.MAX_SAFE_INTEGER);

  function write(out: ByteStringBuilder, tag: number, value: number): void {
    checkInteger('the value', value, min, max);
    writeSafeInteger(out, tag, value);
  }

  function read(element: Element): number {
    const value = readInteger(element);
    checkBounds('the value', value, min, max, element.offset);
    return value;
  }

  return scalar(Asn1Tag.INTEGER, write, read, `INTEGER (${range(min, max)})`);
}

/**
 * An ENUMERATED whose values are the strings in `names`, numbered by position unless each is given its number. With
 * `fallback` it is extensible: a number that a newer peer added decodes as the fallback.
 */
export function enumerated<const Name extends string>(
  names: readonly Name[] | Readonly<Record<Name, number>>,
  options: { fallback?: NoInfer<Name> } = {},
): Schema<Name> {
  const { fallback } = options;
  const pairs = (
    Symbol.iterator in names ? [...names].map((name, number) => [name, number]) : Object.entries(names)
  ) as [Name, number][];
  const values = pairs.map(([name]) => name);
  const numbers = new Map(pairs);
  const byNumber = new Map(pairs.map(([name, number]) => [number, name]));
  for (const [name, number] of pairs) checkInteger(name, number, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  if (byNumber.size < pairs.length) throw new TypeError('an enumeration needs distinct numbers');
  if (values.length === 0 || numbers.size < values.length) throw new TypeError('an enumeration needs distinct names');
  if (fallback !== undefined && !numbers.has(fallback)) throw new TypeError('the fallback must be one of the names');

  function write(out: ByteStringBuilder, tag: number, value: Name): void {
    const number = numbers.get(value);
    if (number !== undefined) writeSafeInteger(out, tag, number);
    else if (typeof value !== 'string') throw wrongType('a string', value);
    else throw new RangeError(`the value must be one of ${values.join(', ')}`);
  }

  function read(element: Element): Name {
    const number = readInteger(element);
    const value = byNumber.get(number) ?? fallback;
    if (value === undefined) throw new ConstraintAsnException(`the enumeration has no value ${number}`, element.offset);
    return value;
  }

  const labels = identifiers(values);
  const members = pairs.map(([, number], index) => `${labels[index]} (${number})`);
  const show = (value: Name): string => labels[values.indexOf(value)] as string;
  return scalar(Asn1Tag.ENUMERATED, write, read, block('ENUMERATED', members, fallback !== undefined), show);
}
