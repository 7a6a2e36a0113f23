import { createReadStream, existsSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { codeOf, UsageError } from '../terminal/errors.js';

const MAX_FILE_BYTES = 64 * 1024;

/** How a command's help describes its URI argument. */
export const URI_SOURCES = 'or @FILE that holds it (default: $SOFTNET_URI)';

/** The text of the URI that `argument` stands for: itself, the contents of `@FILE`, or else `SOFTNET_URI`. */
export async function readUri(argument: string | undefined, what: string): Promise<string> {
  const source = unwrap(argument ?? process.env.SOFTNET_URI ?? '');
  if (source === '') throw new UsageError(`no ${what}: give it as an argument, as @FILE, or in SOFTNET_URI`);
  if (!source.startsWith('@')) {
    if (existsSync(source))
      throw new UsageError(`'${source}' is a file: to read the ${what} from it, write @${source}`);
    return source;
  }

  const file = source.slice(1);
  const bytes = await buffer(createReadStream(file, { end: MAX_FILE_BYTES })).catch((error: unknown) => {
    throw new UsageError(`cannot read the URI file '${file}' (${codeOf(error)}): check its path and permissions`);
  });
  if (bytes.length > MAX_FILE_BYTES) throw new UsageError(`'${file}' is too large to be a URI file`);
  const [uri, ...others] = decode(bytes)
    .split(/[\r\n]/)
    .map(unwrap)
    .filter((line) => line !== '' && !line.startsWith('#'));
  if (uri === undefined) throw new UsageError(`the URI file '${file}' is empty: put the ${what} in it`);
  if (others.length > 0) {
    throw new UsageError(`the URI file '${file}' has ${others.length + 1} lines: keep only the ${what}, on one line`);
  }
  return uri;
}

/** Text in UTF-8 or UTF-16. Without a byte-order mark, the zero half of an ASCII character gives UTF-16 away. */
function decode(bytes: Buffer): string {
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  if (!bigEndian && bytes[0] !== 0xff && bytes[1] !== 0) return bytes.toString('utf8');
  const units = bytes.subarray(0, bytes.length & ~1);
  return (bigEndian ? units.swap16() : units).toString('utf16le');
}

/** Strips what editors and shells leave around a pasted value: white space, invisible marks and quotes. */
function unwrap(text: string): string {
  const wrapping = /[\s\p{Cc}\p{Cf}'"`‘’“”„]/u;
  let start = 0;
  let end = text.length;
  while (start < end && wrapping.test(text.charAt(start))) start++;
  while (start < end && wrapping.test(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}
