import { closeElement, type Element, openElement } from '../ber/element.js';
import { sortSet } from '../ber/set-order.js';
import { Asn1Tag, compareTags } from '../ber/tag.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { checkDistinct, claims, codecOf, moveTo, within } from './codec.js';
import {
  compileFields,
  describeFields,
  type Fields,
  fillAbsent,
  readField,
  type SequenceValue,
  showFields,
  type Values,
  writeFields,
} from './fields.js';
import { type Definition, Schema } from './schema.js';

/** A SET, as an object. Its fields are tagged as those of a sequence are, and must all differ in tag. */
export function set<F extends Fields>(
  members: F,
  options: { extensible?: boolean; autoTags?: boolean } = {},
): Schema<SequenceValue<F>> {
  const { extensible = false, autoTags = true } = options;
  const fields = compileFields(members, autoTags);
  checkDistinct(fields, extensible);

  function write(out: ByteStringBuilder, tag: number, values: Values): void {
    const start = openElement(out, tag);
    writeFields(fields, out, values);
    sortSet(out, start);
    closeElement(out, start);
  }

  function read(element: Element): Values {
    const values: Values = {};
    const limit = element.end;
    let previous: number | undefined;
    for (let position = element.start; position < limit; ) {
      position = moveTo(element, position, limit);
      const { tag } = element;
      // X.690 10.3
      if (element.strict && previous !== undefined && compareTags(previous, tag) >= 0) {
        throw element.malformed('DER requires the fields of a SET once each, in the order of their tags');
      }
      previous = tag;
      const field = fields.find(({ codec }) => claims(codec, tag));
      if (!field && !extensible) throw element.mismatch('a field of the set');
      if (!field) continue;
      try {
        if (Object.hasOwn(values, field.name)) throw element.malformed('the field is repeated');
        values[field.name] = readField(field, element);
      } catch (error) {
        throw within(field.name, error);
      }
    }
    for (const field of fields) {
      try {
        if (!Object.hasOwn(values, field.name)) fillAbsent(field, values, limit);
      } catch (error) {
        throw within(field.name, error);
      }
    }
    return values;
  }

  const definition: Definition<Values> = {
    codec: codecOf(Asn1Tag.SET, write, read),
    describe: describeFields('SET', fields, extensible),
    show: (values: Values): string => showFields(fields, values),
  };
  // The fields were compiled from `members`, so the objects have exactly the inferred shape.
  return new Schema(definition as Definition<unknown> as Definition<SequenceValue<F>>);
}
