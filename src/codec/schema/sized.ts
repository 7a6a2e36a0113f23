import type { Element } from '../ber/element.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { MAX_LENGTH } from '../bytes/memory.js';
import { checkInteger } from '../errors.js';
import { checkBounds } from '../softnet/constraints.js';
import { type Codec, codecOf } from './codec.js';
import { type Describe, range } from './notation.js';
import { Schema } from './schema.js';

/** Describes a type, given its size constraint with a space before it, or the empty string. */
type DescribeSized = (constraint: string) => Describe;

/** The schema of a string, an OCTET STRING or a list, whose size can be constrained. */
export class SizedSchema<T> extends Schema<T> {
  readonly #describe: DescribeSized;
  readonly #sizeOf: (value: T) => number;

  /** @internal */
  constructor(codec: Codec<T>, describe: DescribeSized, show: (value: T) => string, sizeOf: (value: T) => number) {
    super({ codec, describe: describe(''), show });
    this.#describe = describe;
    this.#sizeOf = sizeOf;
  }

  /** Allows `min` to `max` characters (code points), bytes or elements. Without `max` there is no upper bound. */
  size(min: number, max: number = Number.POSITIVE_INFINITY): Schema<T> {
    checkInteger('the least size', min, 0, MAX_LENGTH);
    if (max !== Number.POSITIVE_INFINITY) checkInteger('the greatest size', max, min, MAX_LENGTH);
    const { codec, show } = this.definition;
    const sizeOf = this.#sizeOf;

    function write(out: ByteStringBuilder, tag: number, value: T): void {
      // Writing comes first because it checks the value's type.
      codec.write(out, tag, value);
      const size = sizeOf(value);
      if (size < min || size > max) throw new RangeError(`the size must be ${range(min, max)}, got ${size}`);
    }

    function read(element: Element): T {
      const offset = element.offset;
      const value = codec.read(element);
      checkBounds('the size', sizeOf(value), min, max, offset);
      return value;
    }

    const describe = this.#describe(` (SIZE (${range(min, max)}))`);
    return new Schema({ codec: codecOf(codec.tag, write, read), describe, show });
  }
}

/** The size of whatever counts its own length. */
export function lengthOf(value: { length: number }): number {
  return value.length;
}
