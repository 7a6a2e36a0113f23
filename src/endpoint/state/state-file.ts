import { randomBytes } from 'node:crypto';
import { linkSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { PersistenceIOSoftnetException, type SoftnetException } from '../../protocol/exceptions.js';
import { codeOf, makeFolder } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { damagedName, keepDamaged, syncFolder } from './files.js';

const FORMAT = 1;
/** Random values that differ in no more characters than this are one value, damaged. */
const NEAR = 4;

/** Takes a failure of the state folder that the endpoint can live with. */
export type StateReporter = (error: SoftnetException) => void;

/** The contents of a state file, but for its format. */
export type Fields = Readonly<Record<string, string>>;

/** What one kind of state file holds. */
export interface StateFormat {
  /** Its own fields among those that were found, if they are sound. */
  check(found: Readonly<Record<string, unknown>>): Fields | undefined;
  /** Works the fields out from a damaged file's text. */
  salvage?(text: string): Fields | undefined;
}

/**
 * Reads a small JSON file; nothing if it is absent. A spare copy with a checksum is kept beside it, from which damage
 * is mended. A file that cannot be mended is set aside. A file that was removed or replaced by a sound one is not
 * damaged, and its spare does not count. Throws `PersistenceIO` if it cannot be read, or a later release wrote it.
 */
export function readStateFile(file: string, format: StateFormat, report: StateReporter): Fields | undefined {
  const spare = readSpare(file, format);
  try {
    const text = readText(file, spare !== undefined);
    const found = parseObject(text);
    if (typeof found.format === 'number' && found.format > FORMAT) {
      throw new Error(`it has format ${found.format}, which needs a later release of softnet`);
    }
    const fields = found.format === FORMAT ? format.check(found) : undefined;
    const differences = fields && spare ? distance(JSON.stringify(fields), JSON.stringify(spare)) : Infinity;
    if (fields && differences > NEAR) writeSpare(file, fields);
    if (fields && (differences === 0 || differences > NEAR)) return fields;
    const recovered = spare ?? format.salvage?.(text);
    if (recovered) return mend(file, recovered, report);
    const aside = damagedName(file);
    renameSync(file, aside);
    report(new PersistenceIOSoftnetException(`${file} was damaged; it is kept as ${aside}`));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw failure('read', file, error);
  }
  return undefined;
}

/** Writes a private file whole or not at all, also across a power cut. False if one is there that it may not `replace`. */
export function writeStateFile(file: string, fields: Fields, replace: boolean): boolean {
  try {
    if (!write(file, fields, replace)) return false;
  } catch (error) {
    throw failure('write', file, error);
  }
  writeSpare(file, fields);
  return true;
}

/** Whether two random values are the same but for a few characters. */
export function isNear(a: string, b: string): boolean {
  return distance(a, b) <= NEAR;
}

function distance(a: string, b: string): number {
  return a.length === b.length ? a.split('').filter((character, index) => character !== b[index]).length : Infinity;
}

/** A bad block is damage like any other, if there is a spare to mend it from. */
function readText(file: string, hasSpare: boolean): string {
  try {
    return new TextDecoder().decode(readFileSync(file));
  } catch (error) {
    if (hasSpare && codeOf(error) === 'EIO') return '';
    throw error;
  }
}

function mend(file: string, fields: Fields, report: StateReporter): Fields {
  report(
    new PersistenceIOSoftnetException(`${file} was damaged, and its contents were recovered; ${keepDamaged(file)}`),
  );
  try {
    writeStateFile(file, fields, true);
  } catch (error) {
    report(error as SoftnetException);
  }
  return fields;
}

function readSpare(file: string, format: StateFormat): Fields | undefined {
  try {
    const found = parseObject(readFileSync(`${file}.spare`, 'utf8'));
    const fields = format.check(found);
    return fields && found.crc === checksum(fields) ? fields : undefined;
  } catch {
    return undefined;
  }
}

function writeSpare(file: string, fields: Fields): void {
  try {
    write(`${file}.spare`, { ...fields, crc: checksum(fields) }, true);
  } catch {
    // A folder that is full or read-only serves without one, and the next start tries again.
  }
}

function checksum(fields: Fields): string {
  return crc32(Object.values(fields).join()).toString(16);
}

function write(file: string, fields: Fields, replace: boolean): boolean {
  makeFolder(dirname(file));
  const draft = `${file}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    writeFileSync(draft, `${JSON.stringify({ format: FORMAT, ...fields }, null, 2)}\n`, { mode: 0o600, flush: true });
    if (replace) renameSync(draft, file);
    else if (!publish(draft, file)) return false;
  } finally {
    rmSync(draft, { force: true });
  }
  syncFolder(dirname(file));
  return true;
}

function publish(draft: string, file: string): boolean {
  try {
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    // FAT, as on many memory cards, has no hard links.
    renameSync(draft, file);
  }
  return true;
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}

function failure(verb: string, file: string, cause: unknown): PersistenceIOSoftnetException {
  return new PersistenceIOSoftnetException(`cannot ${verb} ${file}: ${messageOf(cause)}`, { cause });
}
