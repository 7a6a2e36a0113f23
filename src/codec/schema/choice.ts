import type { Element } from '../ber/element.js';
import { classOf, primitiveOf, TagClass } from '../ber/tag.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { wrongType } from '../errors.js';
import { rawCodec } from './any.js';
import { checkDistinct, readChecked, untaggedCodec, within } from './codec.js';
import { block, checkKey, identifiers, showScalar } from './notation.js';
import { type Definition, definitionOf, type Infer, Schema, taggedByPosition } from './schema.js';

type Alternatives = Record<string, Schema<unknown>>;
type ChoiceValue<A extends Alternatives> = { [K in keyof A & string]: { type: K; value: Infer<A[K]> } }[keyof A &
  string];
/** An alternative that a newer peer added. `value` is its whole element, so that it can be passed on unchanged. */
type UnknownAlternative = { type: 'unknown'; value: Uint8Array };
type Chosen = { type: string; value: unknown };
type Alternative = Pick<Definition<unknown>, 'codec'> & { name: string };

const UNKNOWN = 'unknown';

/**
 * A CHOICE, as `{ type, value }`. Unless `autoTags` is false, alternatives are tagged by position, so add new ones at
 * the end. If `extensible`, one that is not known decodes as `{ type: 'unknown', value: itsBytes }`.
 */
export function choice<A extends Alternatives>(
  members: A,
  options?: { extensible?: false; autoTags?: boolean },
): Schema<ChoiceValue<A>>;
export function choice<A extends Alternatives>(
  members: A,
  options: { extensible: boolean; autoTags?: boolean },
): Schema<ChoiceValue<A> | UnknownAlternative>;
export function choice(
  members: Alternatives,
  options: { extensible?: boolean; autoTags?: boolean } = {},
): Schema<Chosen> {
  const { extensible = false, autoTags = true } = options;
  const known = Object.entries(members).map(([name, schema], position) => {
    checkKey(name);
    const definition = autoTags ? taggedByPosition(definitionOf(schema), position) : definitionOf(schema);
    return { name, definition, codec: definition.codec };
  });
  if (known.length === 0) throw new TypeError('a choice needs an alternative');
  if (extensible && UNKNOWN in members) throw new TypeError(`an extensible choice reserves the name "${UNKNOWN}"`);
  checkDistinct(known, true);
  const byTag = new Map<number, Alternative>(known.flatMap((one) => (one.codec.tags ?? []).map((tag) => [tag, one])));
  const isAddition = (tag: number): boolean =>
    !byTag.has(primitiveOf(tag)) && (!autoTags || classOf(tag) === TagClass.ContextSpecific);
  const refusal = 'the bytes must be one element, tagged beyond the known alternatives';
  const unknown: Alternative | undefined = extensible
    ? { name: UNKNOWN, codec: rawCodec(autoTags ? 'DER' : 'BER', isAddition, refusal) }
    : undefined;
  const codecs = new Map((unknown ? [...known, unknown] : known).map(({ name, codec }) => [name, codec]));
  const types = known.map(({ name }) => name);

  function write(out: ByteStringBuilder, _tag: number, chosen: Chosen): void {
    if (typeof chosen !== 'object' || chosen === null) throw wrongType('{ type, value }', chosen);
    const codec = codecs.get(chosen.type);
    if (!codec) throw new RangeError(`the type must be one of ${types.join(', ')}`);
    try {
      codec.write(out, codec.tag, chosen.value);
    } catch (error) {
      throw within(chosen.type, error);
    }
  }

  function read(element: Element): Chosen {
    const alternative = byTag.get(primitiveOf(element.tag)) ?? (isAddition(element.tag) ? unknown : undefined);
    if (!alternative) throw element.mismatch(`one of ${types.join(', ')}`);
    try {
      return { type: alternative.name, value: readChecked(alternative.codec, element) };
    } catch (error) {
      throw within(alternative.name, error);
    }
  }

  function describe(refer: (part: Definition<unknown>) => string): string {
    const names = identifiers(types);
    const lines = known.map(({ definition }, position) => `${names[position]} ${refer(definition)}`);
    return block('CHOICE', lines, extensible);
  }

  function show({ type, value }: Chosen): string {
    const position = types.indexOf(type);
    return `${identifiers(types)[position] ?? type} : ${known[position]?.definition.show(value) ?? showScalar(value)}`;
  }

  return new Schema({ codec: untaggedCodec(write, read, extensible ? undefined : [...byTag.keys()]), describe, show });
}
