import { randomBytes } from 'node:crypto';
import { linkSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { PersistenceIOSoftnetException, type SoftnetException } from '../../protocol/exceptions.js';
import { codeOf, makeFolder } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { damagedName, syncFolder } from './files.js';

const FORMAT = 1;

/** Takes a failure of the state folder that the endpoint can live with. */
export type StateReporter = (error: SoftnetException) => void;

/**
 * What `parse` makes of a small JSON file; nothing if it is absent. One that `parse` refuses is set aside and reported.
 * Throws `PersistenceIO` if it cannot be read, or was written by a later release.
 */
export function readStateFile<T>(
  file: string,
  report: StateReporter,
  parse: (fields: Record<string, unknown>) => T | undefined,
): T | undefined {
  try {
    const fields = fieldsOf(new TextDecoder().decode(readFileSync(file)));
    if (typeof fields.format === 'number' && fields.format > FORMAT) {
      throw new Error(`it has format ${fields.format}, which needs a later release of softnet`);
    }
    const value = fields.format === FORMAT ? parse(fields) : undefined;
    if (value !== undefined) return value;
    const aside = damagedName(file);
    renameSync(file, aside);
    report(new PersistenceIOSoftnetException(`${file} was damaged; it is kept as ${aside}`));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw failure('read', file, error);
  }
  return undefined;
}

/** Writes a private file whole or not at all, also across a power cut. False if one is there that it may not `replace`. */
export function writeStateFile(file: string, fields: Record<string, string>, replace: boolean): boolean {
  try {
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
  } catch (error) {
    throw failure('write', file, error);
  }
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

function fieldsOf(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}

function failure(verb: string, file: string, cause: unknown): PersistenceIOSoftnetException {
  return new PersistenceIOSoftnetException(`cannot ${verb} ${file}: ${messageOf(cause)}`, { cause });
}
