import { join } from 'node:path';
import { PersistenceIOSoftnetException } from '../../protocol/exceptions.js';
import { generateKeyPair, type KeyPair, keyPairFrom, secretOf } from '../../transport/noise/keys.js';
import { readStateFile, type StateReporter, writeStateFile } from './state-file.js';

/** The key in a state folder, made on first use and after damage. Throws `PersistenceIO` if the folder cannot be used. */
export function loadKeyPair(stateDir: string, report: StateReporter): KeyPair {
  const file = join(stateDir, 'key.json');
  const stored = readStateFile(file, report, parse);
  if (stored) return stored;
  const made = generateKeyPair();
  if (writeStateFile(file, { publicKey: encodeKey(made.publicKey), secretKey: encodeKey(secretOf(made)) }, false))
    return made;
  // Another process was first.
  const theirs = readStateFile(file, report, parse);
  if (theirs) return theirs;
  throw new PersistenceIOSoftnetException(`${file} exists, but holds no key`);
}

/** A key as users see it. */
export function encodeKey(key: Uint8Array): string {
  return Buffer.from(key).toString('base64url');
}

function parse({ publicKey, secretKey }: Record<string, unknown>): KeyPair | undefined {
  const secret = Buffer.from(typeof secretKey === 'string' ? secretKey : '', 'base64url');
  const pair = secret.length === 32 ? keyPairFrom(secret) : undefined;
  // Any 32 bytes are a key, so only the public half can show that they are still the same ones.
  return pair && encodeKey(pair.publicKey) === publicKey ? pair : undefined;
}
