import { join } from 'node:path';
import { PersistenceIOSoftnetException } from '../../protocol/exceptions.js';
import { generateKeyPair, KEY_SIZE, type KeyPair, keyPairFrom, secretOf } from '../../transport/noise/keys.js';
import {
  type Fields,
  isNear,
  readStateFile,
  type StateFormat,
  type StateReporter,
  writeStateFile,
} from './state-file.js';

const BASE64URL = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

const KEY_FORMAT: StateFormat = {
  check({ publicKey, secretKey }: Readonly<Record<string, unknown>>): Fields | undefined {
    const fields = typeof secretKey === 'string' ? withPublicHalf(secretKey) : undefined;
    // Any 32 bytes are a key, so only the public half can show that they are still the same ones.
    return fields?.publicKey === publicKey ? fields : undefined;
  },
  salvage,
};

/** The key in a state folder, made on first use and after damage beyond repair. Throws `PersistenceIO` if the folder cannot be used. */
export function loadKeyPair(stateDir: string, report: StateReporter): KeyPair {
  const file = join(stateDir, 'key.json');
  const read = (): KeyPair | undefined => {
    const secretKey = readStateFile(file, KEY_FORMAT, report)?.secretKey;
    return secretKey ? keyPairFrom(Buffer.from(secretKey, 'base64url')) : undefined;
  };
  const stored = read();
  if (stored) return stored;
  const made = generateKeyPair();
  if (writeStateFile(file, { publicKey: encodeKey(made.publicKey), secretKey: encodeKey(secretOf(made)) }, false))
    return made;
  // Another process was first.
  const theirs = read();
  if (theirs) return theirs;
  throw new PersistenceIOSoftnetException(`${file} exists, but holds no key`);
}

/** A key as users see it. */
export function encodeKey(key: Uint8Array): string {
  return Buffer.from(key).toString('base64url');
}

function withPublicHalf(secretKey: string): Fields | undefined {
  const secret = Buffer.from(secretKey, 'base64url');
  if (secret.length !== KEY_SIZE) return undefined;
  return { publicKey: encodeKey(keyPairFrom(secret).publicKey), secretKey };
}

/** For a file that has no spare yet. Either half, if it is intact, shows what one character of the other should be. */
function salvage(text: string): Fields | undefined {
  // The damage may have broken the JSON, and then it has hit either a name or a value.
  const whole = text.match(/[\w-]{43}/g) ?? [];
  const publicKey = /publicKey": ?"(.{43})/s.exec(text)?.[1] ?? whole[0];
  const secretKey = /secretKey": ?"(.{43})/s.exec(text)?.[1] ?? whole[1];
  if (!publicKey || !secretKey) return undefined;
  const derived = withPublicHalf(secretKey);
  if (derived && isNear(derived.publicKey ?? '', publicKey)) return derived;
  for (let index = 0; index < secretKey.length; index++) {
    for (const character of BASE64URL) {
      const guess = withPublicHalf(secretKey.slice(0, index) + character + secretKey.slice(index + 1));
      if (guess?.publicKey === publicKey) return guess;
    }
  }
  return undefined;
}
