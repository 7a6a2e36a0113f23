import { checkOptions } from '../../protocol/checks.js';

/** A certificate chain and its private key, both in PEM. */
export interface BrokerCertificate {
  cert: string | Buffer;
  key: string | Buffer;
}

/** Checks the shape of a certificate, not its contents. */
export function checkCertificate(tls: BrokerCertificate): BrokerCertificate {
  if (typeof tls !== 'object' || tls === null) throw new TypeError('tls must be { cert, key } or false');
  checkOptions(tls, 'tls', ['cert', 'key']);
  for (const name of ['cert', 'key'] as const) {
    const pem = tls[name];
    if (!(typeof pem === 'string' || Buffer.isBuffer(pem)) || !pem.includes('-----BEGIN ')) {
      throw new TypeError(`tls.${name} must be the contents of a PEM file`);
    }
  }
  return tls;
}
