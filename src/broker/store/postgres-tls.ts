// TLS towards PostgreSQL, by the rules of libpq, which differ from pg's.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import type { DatabaseHost, DatabaseUrl } from './postgres-url.js';

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the authorities that the system trusts. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Whether to use TLS with a host, for each attempt in order. */
export function tlsAttempts({ sslMode }: DatabaseUrl, { host }: DatabaseHost): boolean[] {
  if (sslMode === 'disable' || host.startsWith('/')) return [false];
  if (sslMode === 'allow') return [false, true];
  return sslMode === 'prefer' ? [true, false] : [true];
}

/** Whether the URL asks for TLS and takes any certificate. pg checks it for such a URL, as softnet 0.1 therefore did. */
export function isUncheckedTls(url: DatabaseUrl): boolean {
  const asksForTls = url.parameters.has('sslmode') && url.hosts.some((host) => tlsAttempts(url, host).includes(true));
  return asksForTls && url.parameters.get('sslmode') !== 'no-verify' && !tlsOptions(url).rejectUnauthorized;
}

/** Reads the URL's files, and says how much of the server's certificate is checked. */
export function tlsOptions({ sslMode, parameters, label }: DatabaseUrl): ConnectionOptions {
  const read = (name: string, usual: string): string | undefined => {
    const inHome = process.env.HOME && join(process.env.HOME, '.postgresql', usual);
    const path = parameters.get(name) ?? (inHome && existsSync(inHome) ? inHome : undefined);
    try {
      return path === undefined ? undefined : readFileSync(path, 'utf8');
    } catch (cause) {
      const message = `cannot use ${label}: ${messageOf(cause)}; check the URL's ${name}`;
      throw new BrokerError('DatabaseUnusable', message, { cause });
    }
  };
  const ca = parameters.get('sslrootcert') === 'system' ? systemAuthorities() : read('sslrootcert', 'root.crt');
  const cert = read('sslcert', 'postgresql.crt');
  const own = cert && { cert, key: read('sslkey', 'postgresql.key'), passphrase: parameters.get('sslpassword') };
  if (ca === undefined) {
    // libpq refuses to verify without a file. Node's authorities sign for anybody, so with them the name must match.
    return { ...own, rejectUnauthorized: sslMode.startsWith('verify') };
  }
  const name = sslMode === 'verify-full' ? {} : { checkServerIdentity: () => undefined };
  // An empty text would bring Node's authorities back.
  return { ...own, ...name, ca: ca || '\n', crl: read('sslcrl', 'root.crl'), rejectUnauthorized: true };
}

/** Undefined where the system keeps them in no file, which leaves Node's. */
function systemAuthorities(): string | undefined {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const exists = (path: string | undefined): path is string => path !== undefined && existsSync(path);
  const bundle = [SSL_CERT_FILE, ...SYSTEM_BUNDLES].find(exists);
  if (bundle === undefined) return undefined;
  return [bundle, NODE_EXTRA_CA_CERTS]
    .filter(exists)
    .map((path) => readFileSync(path, 'utf8'))
    .join('\n');
}
