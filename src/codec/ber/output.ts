import type { ByteSink } from '../bytes/byte-sequence.js';
import { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { closeElement, MAX_DEPTH, openElement, type ValueWriter, writeOrUndo } from './element.js';
import { sortSet } from './set-order.js';
import { Asn1Tag, checkTag, nameOf } from './tag.js';
import { mayHoldElements } from './universal.js';

/** A container that has been started and not ended. */
export interface OpenContainer {
  readonly kind: 'sequence' | 'set' | 'explicit tag';
  readonly tag: number;
  /** Where the header starts. */
  readonly offset: number;
  /** Where the content starts. */
  readonly start: number;
}

/** Where an `Asn1Writer` and its nested writers put their elements. */
export class Output {
  readonly buffer = new ByteStringBuilder(0);
  /** From the outermost to the innermost. */
  readonly open: OpenContainer[] = [];
  readonly #sink: ByteSink | undefined;
  readonly #maxBufferSize: number;

  constructor(sink: ByteSink | undefined, maxBufferSize: number) {
    this.#sink = sink;
    this.#maxBufferSize = maxBufferSize;
  }

  add<T>(write: ValueWriter<T>, tag: number, value: T): void {
    checkTag(tag);
    writeOrUndo(this.buffer, write, tag, value);
    this.deliver();
  }

  start(kind: OpenContainer['kind'], tag: number): OpenContainer {
    checkTag(tag);
    if (!mayHoldElements(tag) && tag !== Asn1Tag.BIT_STRING) {
      throw new RangeError(`in DER, the tag 0x${tag.toString(16)} (${nameOf(tag)}) cannot hold elements`);
    }
    if (this.open.length === MAX_DEPTH) throw new RangeError(`containers may nest at most ${MAX_DEPTH} levels deep`);
    const container = { kind, tag, offset: this.buffer.size, start: openElement(this.buffer, tag) };
    this.open.push(container);
    return container;
  }

  /** Ends containers, from the innermost, until `depth` are left. */
  endTo(depth: number): void {
    for (const { kind, tag, offset, start } of this.open.slice(depth).reverse()) {
      // A BIT STRING may wrap elements, as a public key does, after the byte that counts its unused bits.
      if (
        tag === Asn1Tag.BIT_STRING &&
        (kind === 'set' || this.buffer.size === start || this.buffer.data[start] !== 0)
      ) {
        this.buffer.size = offset;
        this.open.pop();
        throw new RangeError('a BIT STRING that wraps elements must be a sequence that starts with a zero byte');
      }
      if (kind === 'set') sortSet(this.buffer, start);
      closeElement(this.buffer, start);
      this.open.pop();
    }
    this.deliver();
  }

  /** Hands whole elements to the sink. An open container must wait, as its length comes first. */
  deliver(): void {
    if (!this.#sink || this.open.length > 0 || this.buffer.isEmpty()) return;
    const chunk = this.buffer.toByteArray();
    this.buffer.clearAndTruncate(this.#maxBufferSize, 0);
    this.#sink.write(chunk);
  }

  flush(): void {
    this.#sink?.flush?.();
  }
}
