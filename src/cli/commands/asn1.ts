import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { Block } from '../asn1/blocks.js';

/** Lines are written in batches of about this many characters, each awaited, so that a slow reader loses none. */
const BATCH_SIZE = 64 * 1024;

/** Adds `softnet asn1 dump`. */
export function addAsn1Command(program: Command): void {
  program
    .command('asn1')
    .description('inspect ASN.1 encodings')
    .command('dump')
    .description('print a DER, BER, PEM, hex or base64 file as a tree')
    .argument('<file>', 'the file, or - for standard input')
    .action((file: string, _flags: object, command: Command) => dump(file, command.optsWithGlobals().json === true));
}

async function dump(file: string, json: boolean): Promise<void> {
  const [{ findBlocks }, { jsonLines, textLines }] = await Promise.all([
    import('../asn1/blocks.js'),
    import('../asn1/tree.js'),
  ]);
  const name = file === '-' ? 'standard input' : file;
  let blocks: Block[];
  try {
    blocks = findBlocks(file === '-' ? await buffer(process.stdin) : await readFile(file));
  } catch (cause) {
    throw failure(`cannot read ${name}`, cause);
  }
  // A damaged block does not hide the ones after it.
  let firstFailure: Error | undefined;
  for (const block of blocks) {
    try {
      await print(json ? jsonLines(block) : textLines(block));
    } catch (cause) {
      const where = block.label === undefined ? name : `block ${block.number} (${block.label}) of ${name}`;
      firstFailure ??= failure(`cannot dump ${where}`, cause);
    }
  }
  if (firstFailure) throw firstFailure;
}

function failure(attempt: string, cause: unknown): Error {
  return new Error(`${attempt}: ${cause instanceof Error ? cause.message : cause}`, { cause });
}

/** Prints lines until they end or throw, or the reader leaves. */
async function print(lines: Iterable<string>): Promise<void> {
  let batch = '';
  const flush = (): Promise<Error | null | undefined> => {
    const text = batch;
    batch = '';
    return new Promise((resolve) => process.stdout.write(text, resolve));
  };
  try {
    for (const line of lines) {
      batch += `${line}\n`;
      if (batch.length >= BATCH_SIZE && (await flush())) return;
    }
  } finally {
    await flush();
  }
}
