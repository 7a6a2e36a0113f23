import { type Bytes, bytesOf } from '../bytes/byte-sequence.js';
import { checkRange, copyOf } from '../bytes/memory.js';
import { EndOfContainerAsnException } from '../errors.js';
import { Element, MAX_DEPTH, nestedTooDeep } from './element.js';
import { readBer } from './indefinite.js';
import { Asn1Tag, isConstructed, nameOf } from './tag.js';
import { type Asn1Value, isEncoding, readValue } from './universal.js';

/** An element and its place in the tree. It never changes, so cursors can share it. */
interface Node {
  readonly element: Element;
  readonly parent: Node | undefined;
  readonly depth: number;
  /** The position after the element. */
  readonly after: number;
  readonly isContainer: boolean;
}

/** Where an element starts, and what it is inside of. */
interface Place {
  readonly offset: number;
  readonly parent: Node | undefined;
}

/**
 * Walks any BER or DER encoding as a tree, in place, and parses an element only on moving to it. A move that fails or
 * throws leaves the cursor where it was.
 */
export class Asn1Cursor {
  readonly #bytes: Uint8Array;
  readonly #unwrap: boolean;
  #node: Node;
  #offsetMap: Map<number, Node> | undefined;

  /**
   * Stands on the first element of some bytes, or where another cursor stands. An OCTET STRING that holds one DER element
   * counts as a container, unless `unwrapOctetStrings` is false.
   */
  constructor(source: Bytes | Asn1Cursor, options: { unwrapOctetStrings?: boolean } = {}) {
    const isCopy = source instanceof Asn1Cursor;
    this.#bytes = isCopy ? source.#bytes : bytesOf(source);
    this.#unwrap = options.unwrapOctetStrings ?? (isCopy ? source.#unwrap : true);
    this.#node = isCopy ? source.#node : this.#first();
  }

  /** A tag as ASN.1 writes it: `INTEGER`, `[0]`, `[APPLICATION 7]`. */
  static getTagName(tag: number): string {
    return nameOf(tag);
  }

  /** The tags of the types that BER allows in the primitive form only. */
  static getRestrictedTags(): number[] {
    const { BOOLEAN, INTEGER, NULL, OBJECT_IDENTIFIER, REAL, ENUMERATED, RELATIVE_OID } = Asn1Tag;
    return [BOOLEAN, INTEGER, NULL, OBJECT_IDENTIFIER, REAL, ENUMERATED, RELATIVE_OID];
  }

  /** The size of the whole input. */
  get length(): number {
    return this.#bytes.length;
  }

  /** Where the element starts. */
  get offset(): number {
    return this.#node.element.offset;
  }

  /** How many containers the element is inside of. */
  get depth(): number {
    return this.#node.depth;
  }

  /** The element's tag; see `Asn1Tag`. */
  get tag(): number {
    return this.#node.element.tag;
  }

  get tagName(): string {
    return nameOf(this.tag);
  }

  /** The size of the whole element: header, payload and any end marker. */
  get tagLength(): number {
    return this.#node.after - this.offset;
  }

  get payloadStartOffset(): number {
    return this.#node.element.start;
  }

  get payloadLength(): number {
    return this.#node.element.length;
  }

  /** Whether the element holds elements: it is constructed, or an OCTET STRING that wraps an encoding. */
  get isConstructed(): boolean {
    return this.#node.isContainer;
  }

  /** Where `moveNext` would go; 0 at the end. */
  get nextOffset(): number {
    return this.#next(this.#node)?.offset ?? 0;
  }

  /** Where `moveNextSibling` would go; 0 at the end of the container. */
  get nextSiblingOffset(): number {
    return this.#sibling(this.#node)?.offset ?? 0;
  }

  /** Moves into a container, or else to whatever comes next. False at the end. */
  moveNext(): boolean {
    return this.#moveTo(this.#next(this.#node));
  }

  /** Moves over the element to the next one in the same container. False if there is none. */
  moveNextSibling(): boolean {
    return this.#moveTo(this.#sibling(this.#node));
  }

  /** Like `moveNext`, but throws unless there is a next element with one of these tags. */
  moveNextAndExpectTags(...tags: (number | readonly number[])[]): void {
    this.#moveAndExpect(this.#next(this.#node), tags.flat());
  }

  /** Like `moveNextSibling`, but throws unless there is a next sibling with one of these tags. */
  moveNextSiblingAndExpectTags(...tags: (number | readonly number[])[]): void {
    this.#moveAndExpect(this.#sibling(this.#node), tags.flat());
  }

  /** Moves to the element that starts at `offset`. False if none does. */
  seek(offset: number): boolean {
    const node = this.#offsetMap ? this.#offsetMap.get(offset) : this.#find(offset);
    if (node) this.#node = node;
    return node !== undefined;
  }

  /** Moves to the first element. */
  reset(): void {
    this.#node = this.#first();
  }

  /** Parses the whole tree, after which `seek` takes constant time. Returns the number of elements. */
  buildOffsetMap(): number {
    const map = new Map<number, Node>();
    for (const walker = new Asn1Cursor(this.#bytes, { unwrapOctetStrings: this.#unwrap }); ; ) {
      map.set(walker.offset, walker.#node);
      if (!walker.moveNext()) break;
    }
    this.#offsetMap = map;
    return map.size;
  }

  /** How many elements are directly inside this one. */
  getNestedNodeCount(): number {
    let count = 0;
    for (let place = this.#child(this.#node); place; place = this.#sibling(this.#parse(place))) count++;
    return count;
  }

  /** A copy of the element's tag and length. */
  getHeader(): Uint8Array {
    return copyOf(this.#bytes, this.offset, this.payloadStartOffset);
  }

  /** A copy of the element's content. */
  getPayload(): Uint8Array {
    return copyOf(this.#bytes, this.payloadStartOffset, this.#node.element.end);
  }

  /** A copy of the whole element. */
  getTagRawData(): Uint8Array {
    return copyOf(this.#bytes, this.offset, this.#node.after);
  }

  /** A copy of the whole input. */
  getRawData(): Uint8Array {
    return copyOf(this.#bytes, 0, this.length);
  }

  /**
   * The element's value if it has a common universal type (integers are bigints, and a string in pieces is joined);
   * otherwise its payload. Throws if the form or the content is not valid for the type.
   */
  getTagObject(): Asn1Value {
    return readValue(this.#node.element, this.depth);
  }

  /** The byte at `index` of the whole input. */
  byteAt(index: number): number {
    checkRange(index, 1, this.length);
    return this.#bytes[index] as number;
  }

  #first(): Node {
    return this.#parse({ offset: 0, parent: undefined });
  }

  #parse({ offset, parent }: Place): Node {
    const element = new Element(this.#bytes, 'BER');
    const after = readBer(element, offset, parent?.element.end ?? this.length);
    const depth = parent ? parent.depth + 1 : 0;
    const constructed = isConstructed(element.tag);
    if (constructed && depth >= MAX_DEPTH) throw nestedTooDeep(offset);
    const mayWrap = this.#unwrap && element.tag === Asn1Tag.OCTET_STRING;
    const isContainer = constructed || (mayWrap && isEncoding(this.#bytes, element.start, element.end, depth + 1));
    return { element, parent, depth, after, isContainer };
  }

  #child(node: Node): Place | undefined {
    return node.isContainer && node.element.length > 0 ? { offset: node.element.start, parent: node } : undefined;
  }

  #sibling({ after, parent }: Node): Place | undefined {
    return after < (parent?.element.end ?? this.length) ? { offset: after, parent } : undefined;
  }

  #next(node: Node): Place | undefined {
    let place = this.#child(node);
    for (let done: Node | undefined = node; !place && done; done = done.parent) place = this.#sibling(done);
    return place;
  }

  #find(offset: number): Node | undefined {
    let node = this.#first();
    while (node.element.offset !== offset) {
      const place = offset < node.after ? this.#child(node) : this.#sibling(node);
      if (!place || !(place.offset <= offset)) return undefined;
      node = this.#parse(place);
    }
    return node;
  }

  #moveTo(place: Place | undefined): boolean {
    if (place) this.#node = this.#parse(place);
    return place !== undefined;
  }

  #moveAndExpect(place: Place | undefined, tags: number[]): void {
    if (tags.length === 0) throw new TypeError('name at least one tag to expect');
    const expected = tags.map(nameOf).join(' or ');
    if (!place) throw new EndOfContainerAsnException(`expected ${expected}, found the end`, this.#node.after);
    const node = this.#parse(place);
    if (!tags.includes(node.element.tag)) throw node.element.mismatch(expected);
    this.#node = node;
  }
}
