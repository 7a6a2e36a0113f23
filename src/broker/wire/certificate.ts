import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { pinOf } from '../../protocol/broker-address.js';
import type { Logger } from '../../protocol/logger.js';
import { messageOf } from '../../protocol/violation.js';
import type { Store } from '../store/store.js';
import { type BrokerCertificate, checkCertificate } from './pem.js';

/** The name in the certificate of the broker's own key. */
export const OWN_NAME = 'softnet-broker';

/** A certificate that the broker serves. */
export interface ServedCertificate extends BrokerCertificate {
  readonly pin: string;
}

/** What a broker proves itself with: the user's certificate, its own key, or both. */
export interface Identity {
  readonly certificate: ServedCertificate | undefined;
  /** Made at the first start without a certificate, and served ever after, since URIs pin it. */
  readonly key: ServedCertificate | undefined;
  /** Whether the URIs that are issued now pin the key. */
  readonly urisPin: boolean;
}

/** Checks the user's certificate, and loads the broker's own key. Call it before anything else is put in the store. */
export async function loadIdentity(
  tls: BrokerCertificate | false | undefined,
  store: Store,
  logger: Logger,
): Promise<Identity> {
  const certificate = tls ? loadOwn(tls) : undefined;
  const stored = await store.db.selectFrom('settings').select('name').execute();
  const [hasKey, hasRun] = ['tls', 'admin_token'].map((wanted) => stored.some(({ name }) => name === wanted));
  if (tls === false && hasKey) logger.warn({}, "without TLS, endpoints whose URIs pin the broker's key cannot connect");
  if (tls === false || (certificate && !hasKey)) return { certificate, key: undefined, urisPin: false };
  if (hasRun && !hasKey) logger.warn({}, 'without a certificate, the URIs that were issued so far may stop working');
  // URIs without a pin exist if the broker ran before it had a key. They may if release 1, which kept no such record,
  // left it with both a key and a certificate.
  const issued = await store.setting('issued_uris', () => (certificate || (hasRun && !hasKey) ? 'mixed' : 'pinned'));
  // One PEM text holds both; each reader picks its part.
  const pem = await store.setting('tls', createSelfSigned);
  const key = { cert: pem, key: pem, pin: pinOf(new X509Certificate(pem).publicKey) };
  return { certificate, key, urisPin: !certificate || issued === 'pinned' };
}

/** A certificate in PEM, without the private key that is stored with it. */
export function publicPart({ cert }: BrokerCertificate): string {
  return new X509Certificate(cert).toString();
}

/** Checks a certificate that is to replace the user's. Throws a `TypeError` if endpoints would be worse off with it. */
export function loadRenewal({ certificate, key }: Identity, own: BrokerCertificate): ServedCertificate {
  if (!certificate && !key) throw new TypeError('the broker serves no TLS, so it has no certificate to reload');
  if (!certificate) {
    const remedy = 'to serve a certificate beside it, start the broker with one';
    throw new TypeError(`the broker's own key cannot be replaced, since the issued URIs pin it; ${remedy}`);
  }
  const renewal = loadOwn(checkCertificate(own));
  const { validFrom, validTo } = new X509Certificate(renewal.cert);
  if (Date.now() < Date.parse(validFrom) || Date.now() > Date.parse(validTo)) {
    throw new TypeError(`tls.cert is valid only from ${validFrom} to ${validTo}`);
  }
  return renewal;
}

function loadOwn(own: BrokerCertificate): ServedCertificate {
  try {
    createSecureContext(own);
    return { ...own, pin: pinOf(new X509Certificate(own.cert).publicKey) };
  } catch (cause) {
    throw new TypeError(`tls.cert and tls.key cannot be served: ${messageOf(cause)}`, { cause });
  }
}

async function createSelfSigned(): Promise<string> {
  const { generate } = await import('selfsigned');
  // Trust rests on the pin. The dates only have to suit a device with any idea of the time (RFC 5280, 4.1.2.5).
  const made = await generate([{ name: 'commonName', value: OWN_NAME }], {
    keyType: 'ec',
    curve: 'P-256',
    algorithm: 'sha256',
    notBeforeDate: new Date(0),
    notAfterDate: new Date('9999-12-31T23:59:59Z'),
  });
  return `${made.cert.trim()}\n${made.private.trim()}\n`;
}
