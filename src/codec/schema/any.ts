import { Element } from '../ber/element.js';
import { readBer } from '../ber/indefinite.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { checkBytes, view } from '../bytes/memory.js';
import { AsnException } from '../errors.js';
import { type Codec, untaggedCodec } from './codec.js';

/** The tag of the one element that `bytes` hold; undefined if they hold anything else. */
function tagOfWhole(bytes: Uint8Array, rules: 'DER' | 'BER'): number | undefined {
  const element = new Element(bytes, rules);
  try {
    return readBer(element, 0, bytes.length) === bytes.length ? element.tag : undefined;
  } catch (error) {
    if (error instanceof AsnException) return undefined;
    throw error;
  }
}

/** A whole element, passed through as it is. Bytes that are not one element with an accepted tag get `refusal`. */
export function rawCodec(rules: 'DER' | 'BER', accepts: (tag: number) => boolean, refusal: string): Codec<Uint8Array> {
  function write(out: ByteStringBuilder, _tag: number, bytes: Uint8Array): void {
    checkBytes(bytes);
    const tag = tagOfWhole(bytes, rules);
    if (tag === undefined || !accepts(tag)) throw new RangeError(refusal);
    out.appendBytes(bytes);
  }

  function read(element: Element): Uint8Array {
    const { bytes, offset } = element;
    // Read again, since only the header tells whether an end marker follows the content.
    return view(bytes, offset, readBer(element, offset, bytes.length));
  }

  return untaggedCodec(write, read);
}
