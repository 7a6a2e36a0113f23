import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

/** Random base64url text that never starts with '-', which a command line would take for a flag. */
function randomText(bytes: number): string {
  for (;;) {
    const text = randomBytes(bytes).toString('base64url');
    if (!text.startsWith('-')) return text;
  }
}

/** A password, token or guest key of almost 144 bits. */
export function newSecret(): string {
  return randomText(18);
}

/** The public name of a client's account. */
export function newClientKey(): string {
  return randomText(9);
}

/** How a secret is stored. Secrets are random, so a slow hash would add nothing but load. */
export function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

/** Compares in constant time. */
export function matchesHash(secret: string, hash: string): boolean {
  return timingSafeEqual(Buffer.from(hashSecret(secret)), Buffer.from(hash));
}

/**
 * The id of a stateless guest or, with its account's key, of a concurrent login: 48 bits with the top one set, so that
 * it is never an account's.
 */
export function derivedId(instanceId: Uint8Array, publicKey: Uint8Array, accountKey = ''): number {
  const digest = createHash('sha256').update(instanceId).update(publicKey).update(accountKey).digest();
  return 2 ** 47 + (digest.readUIntBE(0, 6) % 2 ** 47);
}
