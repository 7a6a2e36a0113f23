// Reads a certificate and its key as people have them: in PEM from any editor, or in DER.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { checkOptions } from '../../protocol/checks.js';

/** A certificate chain and its private key, both in PEM. */
export interface BrokerCertificate {
  cert: string | Buffer;
  key: string | Buffer;
}

/** What a file holds. Each part is in PEM as OpenSSL likes it. */
interface Contents {
  readonly certificates: string[];
  readonly key: string | undefined;
  /** The labels of its PEM blocks, or what its DER looks like. */
  readonly labels: string[];
}

const BLOCK = /-----BEGIN ([A-Z\d ]+)-----(.*?)(?:-----END \1-----|$)/gs;
const ENCRYPTED = 'ENCRYPTED PRIVATE KEY';
const PKCS12 = 'PKCS12';
/** A PFX begins with its version, 3, and a ContentInfo of PKCS #7 (RFC 7292, section 4). */
const PKCS12_START = /^30(..){1,4}02010330(..){1,4}06092a864886f70d0107/;

/** The pair in plain PEM, with the key's certificate first. Throws a `TypeError` that says what is wrong with it. */
export function checkCertificate(tls: BrokerCertificate): BrokerCertificate {
  if (typeof tls !== 'object' || tls === null) throw new TypeError('tls must be { cert, key } or false');
  checkOptions(tls, 'tls', ['cert', 'key']);
  const [cert, key] = [contentsOf(tls.cert, 'tls.cert'), contentsOf(tls.key, 'tls.key')];
  if (cert.certificates.length === 0) {
    if (key.certificates.length > 0) {
      throw new TypeError('tls.cert and tls.key are swapped: the certificate was given as the key');
    }
    throw new TypeError(`tls.cert ${lackOf('certificate', cert)}`);
  }
  if (!key.key) throw new TypeError(`tls.key ${lackOf('private key', key)}`);
  const privateKey = createPrivateKey(key.key);
  const leaf = cert.certificates.find((pem) => new X509Certificate(pem).checkPrivateKey(privateKey));
  if (!leaf) {
    throw new TypeError(
      'tls.cert and tls.key must be a certificate and its key: the key is that of another certificate',
    );
  }
  return { cert: [...new Set([leaf, ...cert.certificates])].join(''), key: key.key };
}

function lackOf(wanted: string, { labels }: Contents): string {
  if (labels.includes(PKCS12)) {
    return 'is a PKCS #12 file; convert it with: openssl pkcs12 -in FILE -nodes -out both.pem';
  }
  if (wanted === 'private key' && labels.includes(ENCRYPTED)) {
    return 'is encrypted, and the broker asks for no passphrase; decrypt it with: openssl pkey -in FILE -out plain.pem';
  }
  if (labels.length === 0) return `must be the contents of a PEM or DER file with a ${wanted}`;
  return `holds no ${wanted}, only: ${[...new Set(labels)].join(', ').toLowerCase()}`;
}

function contentsOf(source: unknown, name: string): Contents {
  if (typeof source !== 'string' && !Buffer.isBuffer(source)) {
    throw new TypeError(`${name} must be the contents of a PEM file`);
  }
  // PEM is ASCII, so UTF-16 only adds zeros to it. `\n` as two characters is how it stands in JSON and environment files.
  const text = source.toString('latin1').replace(/\0|\\[rn]/g, '');
  const blocks = [...text.matchAll(BLOCK)];
  if (blocks.length === 0) return contentsOfDer(Buffer.from(source));
  const certificates: string[] = [];
  const labels: string[] = [];
  let key: string | undefined;
  for (const [, stated = '', body = ''] of blocks) {
    const label = /Proc-Type: *4, *ENCRYPTED/.test(body) ? ENCRYPTED : stated;
    const pem = pemOf(label, Buffer.from(body, 'base64'));
    labels.push(label);
    try {
      if (/^(X509 |TRUSTED )?CERTIFICATE$/.test(label)) certificates.push(new X509Certificate(pem).toString());
      else if (/^(RSA |EC )?PRIVATE KEY$/.test(label)) key ??= exported(pem);
    } catch (cause) {
      throw new TypeError(`${name} has a damaged ${label.toLowerCase()}; check that it was copied whole`, { cause });
    }
  }
  return { certificates, key, labels };
}

/** DER has no label, so each reading is tried. */
function contentsOfDer(der: Buffer): Contents {
  const none = { certificates: [], key: undefined };
  if (PKCS12_START.test(der.toString('hex', 0, 32))) return { ...none, labels: [PKCS12] };
  try {
    return { ...none, certificates: [new X509Certificate(der).toString()], labels: ['CERTIFICATE'] };
  } catch {}
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    try {
      return { ...none, key: exported({ key: der, format: 'der', type }), labels: ['PRIVATE KEY'] };
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_MISSING_PASSPHRASE') return { ...none, labels: [ENCRYPTED] };
    }
  }
  return { ...none, labels: [] };
}

function exported(key: Parameters<typeof createPrivateKey>[0]): string {
  return createPrivateKey(key).export({ type: 'pkcs8', format: 'pem' }).toString();
}

function pemOf(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
