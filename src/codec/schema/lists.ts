import { closeElement, type Element, openElement } from '../ber/element.js';
import { sortSet } from '../ber/set-order.js';
import { Asn1Tag, nameOf } from '../ber/tag.js';
import { compareBytes } from '../bytes/byte-sequence.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { NO_BYTES, view } from '../bytes/memory.js';
import { wrongType } from '../errors.js';
import { codecOf, moveTo, readChecked, within } from './codec.js';
import { braces } from './notation.js';
import { definitionOf, type Schema } from './schema.js';
import { lengthOf, SizedSchema } from './sized.js';

function listOf<T>(universal: number, item: Schema<T>): SizedSchema<T[]> {
  const definition = definitionOf(item);
  const { codec } = definition;
  const isSet = universal === Asn1Tag.SET;

  function write(out: ByteStringBuilder, tag: number, items: T[]): void {
    if (!Array.isArray(items)) throw wrongType('an array', items);
    const start = openElement(out, tag);
    for (let index = 0; index < items.length; index++) {
      try {
        codec.write(out, codec.tag, items[index] as T);
      } catch (error) {
        throw within(`[${index}]`, error);
      }
    }
    if (isSet) sortSet(out, start, true);
    closeElement(out, start);
  }

  function read(element: Element): T[] {
    const items: T[] = [];
    const limit = element.end;
    let previous = NO_BYTES;
    try {
      for (let position = element.start; position < limit; ) {
        position = moveTo(element, position, limit);
        if (isSet && element.strict) {
          const encoding = view(element.bytes, element.offset, position);
          // X.690 11.6
          if (compareBytes(previous, encoding) > 0) throw element.malformed('DER requires a SET OF to be sorted');
          previous = encoding;
        }
        items.push(readChecked(codec, element));
      }
    } catch (error) {
      throw within(`[${items.length}]`, error);
    }
    return items;
  }

  return new SizedSchema(
    codecOf(universal, write, read),
    (constraint) => (refer) => `${nameOf(universal)}${constraint} OF ${refer(definition)}`,
    (items) => braces(items.map((value) => definition.show(value))),
    lengthOf,
  );
}

/** A SEQUENCE OF, as an array. */
export function sequenceOf<T>(item: Schema<T>): SizedSchema<T[]> {
  return listOf(Asn1Tag.SEQUENCE, item);
}

/** A SET OF, as an array. Encoding sorts the elements as DER requires, so they may come back in another order. */
export function setOf<T>(item: Schema<T>): SizedSchema<T[]> {
  return listOf(Asn1Tag.SET, item);
}
