import { existsSync } from 'node:fs';
import { UsageError } from '../terminal/errors.js';
import { expandHome, readTextFile } from './text-file.js';

const MAX_FILE_BYTES = 64 * 1024;
const WRAPPING = /[\s\p{Cc}\p{Cf}'"`‘’“”„]/u;
/** No URI of ours begins or ends with one of these, though a sentence or a mail program may put them around one. */
const PUNCTUATION = /[\s\p{Cc}\p{Cf}'"`‘’“”„«».,;!?()<>。]/u;

/** How a command's help describes its URI argument. */
export const URI_SOURCES = 'or @FILE that holds it (default: $SOFTNET_URI)';

/** The text of the URI that `argument` stands for: itself, the contents of `@FILE`, or else `SOFTNET_URI`. */
export async function readUri(argument: string | undefined, what: string): Promise<string> {
  const source = unwrap(argument ?? process.env.SOFTNET_URI ?? '');
  if (source === '') throw new UsageError(`no ${what}: give it as an argument, as @FILE, or in SOFTNET_URI`);
  const file = uriFileIn(source);
  if (file === undefined) {
    if (!existsSync(expandHome(source))) return source;
    throw new UsageError(`'${source}' is a file: to read the ${what} from it, write @${source}`);
  }

  const [uri, ...others] = (await readTextFile(file, 'URI file', MAX_FILE_BYTES))
    .split('\n')
    .map(unwrap)
    .filter((line) => line !== '' && !line.startsWith('#'));
  if (uri === undefined) throw new UsageError(`the URI file '${file}' is empty: put the ${what} in it`);
  if (others.length > 0) {
    throw new UsageError(`the URI file '${file}' has ${others.length + 1} lines: keep only the ${what}, on one line`);
  }
  return uri;
}

/** The file that an argument of the form `@FILE` names. */
export function uriFileIn(argument: string): string | undefined {
  const source = unwrap(argument);
  return source.startsWith('@') ? source.slice(1) : undefined;
}

/** Strips what editors, shells and sentences leave around a pasted value. */
function unwrap(text: string): string {
  const bare = strip(text, PUNCTUATION);
  return /^softnet-[a-z]+:\/\//i.test(bare) ? bare : strip(text, WRAPPING);
}

function strip(text: string, unwanted: RegExp): string {
  let start = 0;
  let end = text.length;
  while (start < end && unwanted.test(text.charAt(start))) start++;
  while (start < end && unwanted.test(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}
