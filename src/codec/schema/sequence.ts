import { closeElement, type Element, openElement } from '../ber/element.js';
import { Asn1Tag, classOf, nameOf, numberOf, TagClass } from '../ber/tag.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { EndNotReachedAsnException } from '../errors.js';
import type { SequenceDecoder } from '../softnet/decoder.js';
import { type Codec, checkDistinct, claims, codecOf, moveTo, UNTAGGED, within } from './codec.js';
import {
  compileFields,
  describeFields,
  type Field,
  type Fields,
  fillAbsent,
  readField,
  type SequenceValue,
  showFields,
  type Values,
  writeFields,
} from './fields.js';
import { type Definition, Schema } from './schema.js';

/** Whether the element is the optional field. In DER, the right number in the wrong form is not. */
function isPresent(codec: Codec<unknown>, element: Element): boolean {
  return element.tag === codec.tag || ((codec.tag === UNTAGGED || !element.strict) && claims(codec, element.tag));
}

/** Fills `values` from the elements between `start` and `limit`, and returns the position after the last one used. */
function readFields(fields: Field[], element: Element, start: number, limit: number, values: Values): number {
  let position = start;
  for (const field of fields) {
    try {
      if (position < limit) {
        const next = moveTo(element, position, limit);
        if (!field.isOptional || isPresent(field.codec, element)) {
          position = next;
          values[field.name] = readField(field, element);
          continue;
        }
      }
      fillAbsent(field, values, position);
    } catch (error) {
      throw within(field.name, error);
    }
  }
  return position;
}

/** Each run of optional fields must differ from one another, and from what follows. Returns the run at the end. */
function checkRuns(fields: Field[], extensible: boolean): Field[] {
  let run: Field[] = [];
  for (const field of fields) {
    run.push(field);
    if (field.isOptional) continue;
    checkDistinct(run);
    run = [];
  }
  checkDistinct(run, extensible);
  return run;
}

/**
 * A SEQUENCE, as an object with these fields in this order. If `extensible`, unknown trailing elements are skipped. If
 * `autoTags` is false, no field gets a tag that it was not given.
 */
export function sequence<F extends Fields>(
  members: F,
  options: { extensible?: boolean; autoTags?: boolean } = {},
): Schema<SequenceValue<F>> {
  const { extensible = false, autoTags = true } = options;
  const fields = compileFields(members, autoTags);
  const lastOptionals = checkRuns(fields, extensible);
  const positions = fields.some((field) => field.isTaggedByPosition) ? fields.length : 0;

  /** Moves over what a newer peer appended. A known field that is repeated, misplaced or misshapen is not that. */
  function skipExtensions(element: Element, start: number, limit: number): void {
    for (let position = start; position < limit; ) {
      position = moveTo(element, position, limit);
      const { tag } = element;
      const isPosition = classOf(tag) === TagClass.ContextSpecific && numberOf(tag) < positions;
      if (isPosition || lastOptionals.some(({ codec }) => claims(codec, tag))) {
        throw element.malformed(`the field ${nameOf(tag)} is repeated, out of order or of the wrong form`);
      }
    }
  }

  function write(out: ByteStringBuilder, tag: number, values: Values): void {
    const start = openElement(out, tag);
    writeFields(fields, out, values);
    closeElement(out, start);
  }

  function read(element: Element): Values {
    const values: Values = {};
    const limit = element.end;
    const position = readFields(fields, element, element.start, limit, values);
    if (position === limit) return values;
    if (!extensible) throw new EndNotReachedAsnException('the sequence has an unknown element', position);
    skipExtensions(element, position, limit);
    return values;
  }

  const definition: Definition<Values> = {
    codec: codecOf(Asn1Tag.SEQUENCE, write, read),
    inline: {
      write(out: ByteStringBuilder, _tag: number, values: Values): void {
        writeFields(fields, out, values);
      },
      read(decoder: SequenceDecoder): Values {
        const values: Values = {};
        decoder.position = readFields(fields, decoder.element, decoder.position, decoder.limit, values);
        return values;
      },
    },
    describe: describeFields('SEQUENCE', fields, extensible),
    show: (values: Values): string => showFields(fields, values),
  };
  // The fields were compiled from `members`, so the objects have exactly the inferred shape.
  return new Schema(definition as Definition<unknown> as Definition<SequenceValue<F>>);
}
