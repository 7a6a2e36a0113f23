// BER may cut a string into pieces, and those into pieces again (X.690 8.6.4, 8.7.3 and 8.23.3).
import { ByteStringBuilder } from '../bytes/byte-string-builder.js';
import { INDEFINITE } from '../bytes/length.js';
import { view } from '../bytes/memory.js';
import { FormatAsnException } from '../errors.js';
import { countUnusedBits } from './bit-string.js';
import { Element, MAX_DEPTH, nestedTooDeep } from './element.js';
import { readBer } from './indefinite.js';
import { Asn1Tag, isConstructed, nameOf, primitiveOf } from './tag.js';

/** Whether BER allows a universal type in pieces: the bit, octet and character strings, and the types made of those. */
export function mayComeInPieces(type: number): boolean {
  const OBJECT_DESCRIPTOR = 0x07;
  const { BIT_STRING, OCTET_STRING, UTF8_STRING, NUMERIC_STRING, UNIVERSAL_STRING, BMP_STRING } = Asn1Tag;
  return (
    (type >= NUMERIC_STRING && type <= UNIVERSAL_STRING) ||
    [BIT_STRING, OCTET_STRING, OBJECT_DESCRIPTOR, UTF8_STRING, BMP_STRING].includes(type)
  );
}

/**
 * Appends the pieces of the string that `piece` stands on, which must end by `limit`, and returns the position after
 * it. End markers are met on the way: searching ahead for each would read the pieces once for every level above them.
 */
function appendPieces(piece: Element, limit: number, pieceTag: number, depth: number, out: ByteStringBuilder): number {
  const { bytes, offset } = piece;
  if (depth >= MAX_DEPTH) throw nestedTooDeep(offset);
  const isIndefinite = piece.length === INDEFINITE;
  const end = isIndefinite ? limit : piece.end;
  let position = piece.start;
  while (position < end) {
    if (!piece.readHeader(position, end)) throw piece.malformed('the header is cut short');
    if (isIndefinite && piece.tag === 0 && piece.end === position + 2) return piece.end;
    if (piece.length !== INDEFINITE) readBer(piece, position, end);
    if (primitiveOf(piece.tag) !== pieceTag) throw piece.mismatch(`a piece of a string (${nameOf(pieceTag)})`);
    position = piece.end;
    if (isConstructed(piece.tag)) position = appendPieces(piece, end, pieceTag, depth + 1, out);
    else if (pieceTag === Asn1Tag.OCTET_STRING) out.appendBytes(view(bytes, piece.start, piece.end));
    else {
      if (out.byteAt(0) !== 0) throw piece.malformed('only the last piece of a BIT STRING may have unused bits');
      out.setByte(0, countUnusedBits(piece)).appendBytes(view(bytes, piece.start + 1, piece.end));
    }
  }
  if (isIndefinite) throw new FormatAsnException('the end marker is missing', offset);
  return end;
}

/**
 * `element`, which stands at `depth` and has the universal type `type`, in the primitive form: itself, or its pieces
 * joined. Throws if it is constructed and the type cannot be. `element` does not move.
 */
export function inOnePiece(element: Element, type: number, depth: number): Element {
  if (!isConstructed(element.tag)) return element;
  if (!mayComeInPieces(type)) throw element.malformed(`${nameOf(type)} must be primitive`);
  const out = new ByteStringBuilder(0);
  if (type === Asn1Tag.BIT_STRING) out.appendByte(0);
  const piece = new Element(element.bytes, 'BER');
  piece.offset = element.offset;
  piece.start = element.start;
  piece.end = element.end;
  appendPieces(piece, element.end, type === Asn1Tag.BIT_STRING ? type : Asn1Tag.OCTET_STRING, depth, out);
  const whole = new Element(out.view(), 'BER');
  whole.tag = primitiveOf(element.tag);
  whole.offset = element.offset;
  whole.end = whole.length = out.size;
  return whole;
}
