import { Asn1Cursor, Asn1Tag, AsnException, ByteString } from '../../codec/index.js';

/** What JSON can hold. */
export type Json = null | boolean | number | string | Json[] | { [name: string]: Json };

/**
 * An encoding as plain JSON. A SEQUENCE is an array, and bytes are hex. A number that JSON would round or lose is a
 * string. A tagged or malformed element does not say what it is, so it is `{ tag, hex }` or `{ tag, items }`.
 */
export function plainValue(bytes: Uint8Array): Json {
  const cursor = new Asn1Cursor(bytes, { unwrapOctetStrings: false });
  const top: Json[] = [];
  const open = [top];
  do {
    const siblings = open[cursor.depth] as Json[];
    if (cursor.isConstructed) {
      const items: Json[] = [];
      open[cursor.depth + 1] = items;
      siblings.push(cursor.tag === Asn1Tag.SEQUENCE ? items : { tag: cursor.tagName, items });
    } else siblings.push(scalar(cursor));
  } while (cursor.moveNext());
  return top[0] ?? null;
}

function scalar(cursor: Asn1Cursor): Json {
  const hex = ByteString.wrap(cursor.getPayload()).toHexString();
  if (cursor.tag === Asn1Tag.OCTET_STRING) return hex;
  try {
    const value = cursor.getTagObject();
    if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
    if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
    if (value instanceof Date) return value.toISOString();
    if (value === null || typeof value !== 'object') return value;
  } catch (error) {
    if (!(error instanceof AsnException)) throw error;
  }
  return { tag: cursor.tagName, hex };
}
