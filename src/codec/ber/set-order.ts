import { compareBytes } from '../bytes/byte-sequence.js';
import type { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { copyBytes, copyOf, view } from '../bytes/memory.js';
import { Element } from './element.js';
import { readBer } from './indefinite.js';
import { compareTags } from './tag.js';

/**
 * Puts the elements from `start` on in the order of DER. The members of a SET have distinct tags and go by tag (X.690
 * 10.3). A SET OF goes by encoding (11.6), and a repeated tag gives one away if the caller does not know.
 */
export function sortSet(out: ByteStringBuilder, start: number, isKnownSetOf = false): void {
  const content = copyOf(out.data, start, out.size);
  const element = new Element(content, 'BER');
  const members: { tag: number; bytes: Uint8Array }[] = [];
  for (let position = 0; position < content.length; ) {
    position = readBer(element, position, content.length);
    members.push({ tag: element.tag, bytes: view(content, element.offset, position) });
  }
  const isSetOf = isKnownSetOf || new Set(members.map(({ tag }) => tag)).size < members.length;
  members.sort((a, b) => (isSetOf ? compareBytes(a.bytes, b.bytes) : compareTags(a.tag, b.tag)));
  let position = start;
  for (const { bytes } of members) position = copyBytes(bytes, 0, bytes.length, out.data, position);
}

/** Throws unless the members of a DER set are in the order of a SET, or in that of a SET OF. */
export function checkSetOrder(set: Element): void {
  const member = new Element(set.bytes, 'DER');
  let previous: { tag: number; bytes: Uint8Array } | undefined;
  let isByTag = true;
  let isByEncoding = true;
  for (let position = set.start; position < set.end; position = member.end) {
    member.readDer(position, set.end);
    const bytes = view(set.bytes, position, member.end);
    isByTag &&= !previous || compareTags(previous.tag, member.tag) < 0;
    isByEncoding &&= !previous || compareBytes(previous.bytes, bytes) <= 0;
    previous = { tag: member.tag, bytes };
  }
  if (!isByTag && !isByEncoding) throw set.malformed('DER requires a SET to be sorted');
}
