import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { pinOf } from '../../protocol/broker-address.js';
import { messageOf } from '../../protocol/violation.js';
import type { Store } from '../store/store.js';
import { type BrokerCertificate, checkCertificate } from './pem.js';

/** The certificate that the broker serves. */
export interface ServedCertificate extends BrokerCertificate {
  readonly pin: string;
  readonly selfSigned: boolean;
}

/** Checks the user's certificate; without one, loads the broker's own, which is made at its first start. */
export async function loadCertificate(own: BrokerCertificate | undefined, store: Store): Promise<ServedCertificate> {
  if (!own) {
    // One PEM text holds both; each reader picks its part.
    const pem = await store.setting('tls', createSelfSigned);
    return { cert: pem, key: pem, pin: pinOf(new X509Certificate(pem).publicKey), selfSigned: true };
  }
  return loadOwn(own);
}

/** Checks a certificate that is to replace `served`. Throws a `TypeError` if endpoints would be worse off with it. */
export function loadRenewal(served: ServedCertificate | undefined, own: BrokerCertificate): ServedCertificate {
  if (!served) throw new TypeError('the broker serves no TLS, so it has no certificate to reload');
  if (served.selfSigned) throw new TypeError("the broker's own key cannot be replaced, since the issued URIs pin it");
  const renewal = loadOwn(checkCertificate(own));
  const { validFrom, validTo } = new X509Certificate(own.cert);
  if (Date.now() < Date.parse(validFrom) || Date.now() > Date.parse(validTo)) {
    throw new TypeError(`tls.cert is valid only from ${validFrom} to ${validTo}`);
  }
  return renewal;
}

function loadOwn(own: BrokerCertificate): ServedCertificate {
  try {
    createSecureContext(own);
    const leaf = new X509Certificate(own.cert);
    // OpenSSL compares the two only if they are of one algorithm.
    if (!leaf.checkPrivateKey(createPrivateKey(own.key))) throw new Error('the key is that of another certificate');
    return { ...own, pin: pinOf(leaf.publicKey), selfSigned: false };
  } catch (cause) {
    throw new TypeError(`tls.cert and tls.key must be a certificate and its key: ${messageOf(cause)}`, { cause });
  }
}

async function createSelfSigned(): Promise<string> {
  const { generate } = await import('selfsigned');
  // Trust rests on the pin. The dates only have to suit a device with any idea of the time (RFC 5280, 4.1.2.5).
  const made = await generate([{ name: 'commonName', value: 'softnet-broker' }], {
    keyType: 'ec',
    curve: 'P-256',
    algorithm: 'sha256',
    notBeforeDate: new Date(0),
    notAfterDate: new Date('9999-12-31T23:59:59Z'),
  });
  return `${made.cert.trim()}\n${made.private.trim()}\n`;
}
