import { closeElement, type Element, openElement, type ValueReader, type ValueWriter } from '../ber/element.js';
import { readBer } from '../ber/indefinite.js';
import { inOnePiece, mayComeInPieces } from '../ber/pieces.js';
import { customTag, isConstructed, nameOf, primitiveOf, type TagClass } from '../ber/tag.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { AsnException, relocate } from '../errors.js';

/** The tag of a CHOICE or an ANY, which has none of its own: the element carries the tag of its value. */
export const UNTAGGED = -1;

/** How one type is written and read. A schema builds it once, from the codecs of its parts. */
export interface Codec<T> {
  readonly tag: number;
  /** Appends one whole element, with `tag` in place of the type's own. */
  write(out: ByteStringBuilder, tag: number, value: T): void;
  /** Decodes the element that `element` stands on, and may leave it standing anywhere. */
  read(element: Element): T;
  /** The tag that the type had before any implicit one. */
  readonly type: number;
  /** The tags that its elements may have, each in its primitive form. Undefined if they may have any. */
  readonly tags: readonly number[] | undefined;
}

/** The codec of a type that has a tag of its own. */
export function codecOf<T>(tag: number, write: ValueWriter<T>, read: ValueReader<T>, type = tag): Codec<T> {
  return { tag, write, read, type, tags: [primitiveOf(tag)] };
}

/** The codec of a CHOICE or an ANY. */
export function untaggedCodec<T>(write: ValueWriter<T>, read: ValueReader<T>, tags?: readonly number[]): Codec<T> {
  return { tag: UNTAGGED, write, read, type: UNTAGGED, tags };
}

/** Moves `element` to the element at `offset`, under its own rules, and returns the position after it. */
export function moveTo(element: Element, offset: number, limit: number): number {
  if (!element.strict) return readBer(element, offset, limit);
  element.readDer(offset, limit);
  return element.end;
}

/** Whether an element with this class and number would be of the type. */
export function claims(codec: Codec<unknown>, tag: number): boolean {
  return codec.tags?.includes(primitiveOf(tag)) ?? true;
}

/** Checks the tag of the element, and decodes it. */
export function readChecked<T>(codec: Codec<T>, element: Element): T {
  if (element.tag === codec.tag || codec.tag === UNTAGGED) return codec.read(element);
  if (element.strict || !mayComeInPieces(codec.type) || !claims(codec, element.tag)) {
    throw element.mismatch(nameOf(codec.tag));
  }
  return codec.read(inOnePiece(element, codec.type, 0));
}

/**
 * Throws unless a reader can tell every two of these members apart by their tags (X.680 25.6, 27.3 and 29.3), and with
 * `amongOthers`, also from elements that are not listed.
 */
export function checkDistinct(members: readonly { name: string; codec: Codec<unknown> }[], amongOthers = false): void {
  const owners = new Map<number, string>();
  for (const { name, codec } of members) {
    if (!codec.tags && (amongOthers || members.length > 1)) {
      throw new TypeError(`the schema is ambiguous: ${name} may have any tag, so it needs an explicit one`);
    }
    for (const tag of codec.tags ?? []) {
      const owner = owners.get(tag);
      if (owner !== undefined) {
        throw new TypeError(`the schema is ambiguous: ${owner} and ${name} may both have the tag ${nameOf(tag)}`);
      }
      owners.set(tag, name);
    }
  }
}

/** `codec` with a tag in place of its own. */
export function implicitCodec<T>(codec: Codec<T>, number: number, tagClass?: TagClass): Codec<T> {
  // X.680 31.2.9
  if (codec.tag === UNTAGGED)
    throw new TypeError('a CHOICE or an ANY needs its own tag: use explicit(), not implicit()');
  return codecOf(customTag(number, tagClass, isConstructed(codec.tag)), codec.write, codec.read, codec.type);
}

/** `codec` with a tag around its own. */
export function explicitCodec<T>(codec: Codec<T>, number: number, tagClass?: TagClass): Codec<T> {
  function write(out: ByteStringBuilder, tag: number, value: T): void {
    const start = openElement(out, tag);
    codec.write(out, codec.tag, value);
    closeElement(out, start);
  }

  function read(element: Element): T {
    const end = element.end;
    if (moveTo(element, element.start, end) !== end) throw element.malformed('an explicit tag must hold one element');
    return readChecked(codec, element);
  }

  return codecOf(customTag(number, tagClass, true), write, read);
}

/** The parts of each encoding error that has been given a path. */
const refusals = new WeakMap<Error, { path: string; reason: string }>();

function joinPath(step: string, path: string): string {
  return path === '' || path.startsWith('[') ? step + path : `${step}.${path}`;
}

/** `error` with `step` at the front of its path. Paths are built as an error unwinds, so success pays nothing. */
export function within(step: string, error: unknown): unknown {
  if (error instanceof AsnException) return relocate(error, error.offset, joinPath(step, error.path));
  if (!(error instanceof TypeError || error instanceof RangeError)) return error;
  const inner = refusals.get(error) ?? { path: '', reason: error.message };
  const path = joinPath(step, inner.path);
  const outer = new (error instanceof TypeError ? TypeError : RangeError)(`${path}: ${inner.reason}`);
  refusals.set(outer, { path, reason: inner.reason });
  return outer;
}
