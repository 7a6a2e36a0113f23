// Files that people write by hand, and name in arguments.
import { createReadStream, existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { codeOf, UsageError } from '../terminal/errors.js';

/** A shell leaves `~` alone after `@` or `=`. A path that exists as it is written keeps its meaning. */
export function expandHome(path: string): string {
  return /^~([/\\]|$)/.test(path) && !existsSync(path) ? homedir() + path.slice(1) : path;
}

/** The text of a file with `\n` for its line ends, however an editor saved it. `what` is its kind, such as "URI file". */
export async function readTextFile(file: string, what: string, maxBytes: number): Promise<string> {
  const bytes = await buffer(createReadStream(expandHome(file), { end: maxBytes })).catch((error: unknown) => {
    throw new UsageError(`cannot read the ${what} '${file}' (${codeOf(error)}): check its path and permissions`);
  });
  if (bytes.length > maxBytes) throw new UsageError(`'${file}' is too large to be a ${what}`);
  let text = decode(bytes);
  // DOS ends a file with Ctrl-Z, and some copies are padded with zeros.
  while (text.endsWith('\x1a') || text.endsWith('\0')) text = text.slice(0, -1);
  return text.replace(/^\ufeff+/, '').replace(/\r+\n|\r/g, '\n');
}

/** Without a byte-order mark, the zero half of an ASCII character gives UTF-16 away. What is no UTF-8 is Latin-1. */
function decode(bytes: Buffer): string {
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  if (bigEndian || bytes[0] === 0xff || bytes[1] === 0) {
    const units = bytes.subarray(0, bytes.length & ~1);
    return (bigEndian ? units.swap16() : units).toString('utf16le');
  }
  const text = bytes.toString('utf8');
  return Buffer.from(text).equals(bytes) ? text : bytes.toString('latin1');
}
