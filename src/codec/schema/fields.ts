// The fields of a SEQUENCE or a SET: how they are declared, tagged, written and described.
import { Element } from '../ber/element.js';
import { compareBytes } from '../bytes/byte-sequence.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { view } from '../bytes/memory.js';
import { EndOfContainerAsnException, FormatAsnException, wrongType } from '../errors.js';
import { type Codec, readChecked, UNTAGGED, within } from './codec.js';
import { block, braces, checkKey, type Describe, identifiers } from './notation.js';
import { type Definition, definitionOf, type Infer, Schema, taggedByPosition } from './schema.js';

/** A field of a sequence that may be absent. Make one with `asn.optional`. */
export class Optional<T> {
  readonly schema: Schema<T>;

  /** @internal */
  constructor(schema: Schema<T>) {
    this.schema = schema;
  }
}

/** A field of a sequence that has a value when it is absent. Make one with `asn.default`. */
export class Default<T> {
  readonly schema: Schema<T>;
  readonly value: T;

  /** @internal */
  constructor(schema: Schema<T>, value: T) {
    this.schema = schema;
    this.value = value;
  }
}

/** The fields as they are declared. */
export type Fields = Record<string, Schema<unknown> | Optional<unknown> | Default<unknown>>;
type Flatten<T> = { [K in keyof T]: T[K] } & {};
/** A `Default` has all that an `Optional` has, so it is asked for first. */
type IsOptional<Member> = Member extends Default<unknown> ? false : Member extends Optional<unknown> ? true : false;
type FieldValue<Member> = Member extends Optional<infer T> ? T : Infer<Member>;
/** The object that holds the values of the fields. */
export type SequenceValue<F extends Fields> = Flatten<
  { -readonly [K in keyof F as IsOptional<F[K]> extends true ? never : K]: FieldValue<F[K]> } & {
    -readonly [K in keyof F as IsOptional<F[K]> extends true ? K : never]?: FieldValue<F[K]> | undefined;
  }
>;
/** That object, to the code that serves every schema. */
export type Values = Record<string, unknown>;

/** A field, ready for use. */
export interface Field {
  name: string;
  /** Whether it may be absent from an encoding, as one with a default may. */
  isOptional: boolean;
  isTaggedByPosition: boolean;
  /** The DER of its default value, if it has one. */
  defaultEncoding: Uint8Array | undefined;
  definition: Definition<unknown>;
  codec: Codec<unknown>;
}

/** Marks a field as optional: `undefined` is not sent, and an absent field is no property. */
export function optional<T>(schema: Schema<T>): Optional<T> {
  return new Optional(schema);
}

/** Gives a field a default: that value and `undefined` are not sent, and an absent field decodes as that value. */
export function withDefault<T>(schema: Schema<T>, value: NoInfer<T>): Default<T> {
  return new Default(schema, value);
}

/**
 * With `autoTags`, an optional field is tagged with its position. So is a CHOICE after one, whose own tags could be
 * mistaken for it. Neither rule looks at later fields, so appending a field never changes an earlier tag.
 */
export function compileFields(members: Fields, autoTags: boolean): Field[] {
  let afterOptional = false;
  return Object.entries(members).map(([name, member], position) => {
    checkKey(name);
    const isOptional = member instanceof Optional || member instanceof Default;
    const declared = definitionOf(isOptional ? member.schema : member);
    const needsTag = autoTags && (isOptional || (afterOptional && declared.codec.tag === UNTAGGED));
    afterOptional ||= isOptional;
    const definition = needsTag ? taggedByPosition(declared, position) : declared;
    const isTaggedByPosition = definition !== declared;
    try {
      const defaultEncoding =
        member instanceof Default ? new Schema(definition).encode(member.value).slice() : undefined;
      return { name, isOptional, isTaggedByPosition, defaultEncoding, definition, codec: definition.codec };
    } catch (error) {
      throw within(name, error);
    }
  });
}

/** Appends the fields in their order. */
export function writeFields(fields: Field[], out: ByteStringBuilder, values: Values): void {
  if (typeof values !== 'object' || values === null) throw wrongType('an object', values);
  for (const { name, isOptional, defaultEncoding, codec } of fields) {
    const value = values[name];
    if (isOptional && value === undefined) continue;
    const start = out.size;
    try {
      codec.write(out, codec.tag, value);
    } catch (error) {
      throw within(name, error);
    }
    // X.690 11.5
    if (defaultEncoding && compareBytes(view(out.data, start, out.size), defaultEncoding) === 0) out.size = start;
  }
}

/** Decodes the element that `element` stands on as the field. */
export function readField({ defaultEncoding, codec }: Field, element: Element): unknown {
  if (
    defaultEncoding &&
    element.strict &&
    compareBytes(view(element.bytes, element.offset, element.end), defaultEncoding) === 0
  ) {
    throw new FormatAsnException('DER requires a field that has its default value to be left out', element.offset);
  }
  return readChecked(codec, element);
}

/** Deals with a field that the encoding lacks at `position`. */
export function fillAbsent(
  { name, isOptional, defaultEncoding, codec }: Field,
  values: Values,
  position: number,
): void {
  if (!isOptional) throw new EndOfContainerAsnException('the field is missing', position);
  if (!defaultEncoding) return;
  // Decoded from a copy each time, so that changing one result changes no other.
  const element = new Element(defaultEncoding.slice(), 'DER');
  element.readDer(0, defaultEncoding.length);
  values[name] = codec.read(element);
}

/** The notation of a SEQUENCE or a SET. */
export function describeFields(keyword: string, fields: Field[], extensible: boolean): Describe {
  return (refer) => {
    const names = identifiers(fields.map((field) => field.name));
    const members = fields.map((field, position) => {
      const { name, isOptional, defaultEncoding, definition } = field;
      const member = `${names[position]} ${refer(definition)}`;
      if (!defaultEncoding) return isOptional ? `${member} OPTIONAL` : member;
      const values: Values = {};
      fillAbsent(field, values, 0);
      return `${member} DEFAULT ${definition.show(values[name])}`;
    });
    return block(keyword, members, extensible);
  };
}

/** The value notation of a SEQUENCE or a SET. */
export function showFields(fields: Field[], values: Values): string {
  const names = identifiers(fields.map((field) => field.name));
  return braces(
    fields.flatMap(({ name, definition }, position) =>
      values[name] === undefined ? [] : `${names[position]} ${definition.show(values[name])}`,
    ),
  );
}
