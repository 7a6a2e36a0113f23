import { crc32 } from 'node:zlib';

// A journal file is its header, then entries: a 16-bit length, its complement, a CRC-32, and that many bytes of DER.

const MAGIC = 'softnet journal ';
const FORMAT = 1;
const ENTRY_HEADER_SIZE = 8;

/** The first bytes of every journal file. */
export const FILE_HEADER = Buffer.from(`${MAGIC}${FORMAT}\n`);

/** What was found in a journal file. */
export interface JournalContents {
  readonly entries: Buffer[];
  /** Something other than an unfinished last write is wrong with it. */
  readonly damaged: boolean;
}

/** Entries as they are appended to a file. */
export function frameEntries(entries: readonly Uint8Array[]): Buffer {
  const framed = Buffer.allocUnsafe(entries.reduce((size, entry) => size + ENTRY_HEADER_SIZE + entry.length, 0));
  let offset = 0;
  for (const entry of entries) {
    framed.writeUInt16BE(entry.length, offset);
    framed.writeUInt16BE(entry.length ^ 0xffff, offset + 2);
    framed.writeUInt32BE(crc32(entry), offset + 4);
    framed.set(entry, offset + ENTRY_HEADER_SIZE);
    offset += ENTRY_HEADER_SIZE + entry.length;
  }
  return framed;
}

/** Reads every entry that is whole, also beyond damage. Throws if a later release wrote the file. */
export function parseJournal(file: Buffer): JournalContents {
  const format = Number(new RegExp(`^${MAGIC}(\\d+)\n`).exec(file.toString('latin1', 0, 32))?.[1]);
  if (format > FORMAT) throw new Error(`it has format ${format}, which needs a later release of softnet`);
  const entries: Buffer[] = [];
  // After a power cut, the space of an unfinished write may be there and hold zeros.
  const written = file.findLastIndex((byte) => byte !== 0) + 1;
  if (FILE_HEADER.subarray(0, written).equals(file.subarray(0, written))) return { entries, damaged: false };
  let damaged = format !== FORMAT;
  for (let offset = damaged ? 0 : FILE_HEADER.length; offset < written; ) {
    const start = offset + ENTRY_HEADER_SIZE;
    if (start > written) break;
    const length = file.readUInt16BE(offset);
    const plausible = length > 0 && file.readUInt16BE(offset + 2) === (length ^ 0xffff);
    const entry = plausible ? file.subarray(start, start + length) : undefined;
    if (entry?.length === length && crc32(entry) === file.readUInt32BE(offset + 4)) {
      entries.push(entry);
      offset = start + length;
    } else if (plausible && start + length > written && !damaged) break;
    else {
      damaged = true;
      offset++;
    }
  }
  return { entries, damaged };
}
