import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { expect, test } from 'vitest';
import { checkCertificate } from '../../../src/broker/wire/pem.js';
import { fromUserInput } from '../../../src/cli/terminal/errors.js';
import { certificateFor } from '../../support/certificate.js';

const [{ cert, key }, other] = await Promise.all(['broker.test', 'other.test'].map(certificateFor));
const exported = (options) => createPrivateKey(key).export(options);
const LOCKED = { cipher: 'aes-128-cbc', passphrase: 'secret' };
const both = (change) => ({ cert: change(cert), key: change(key) });

test.each([
  ['CR line ends', both((pem) => pem.replace(/\r?\n/g, '\r'))],
  ['spaces for line ends', both((pem) => pem.replace(/\r?\n/g, ' '))],
  ['escaped line ends', both((pem) => JSON.stringify(pem))],
  ['UTF-16', both((pem) => Buffer.from(`\ufeff${pem}`, 'utf16le'))],
  ['one file for both', both(() => `${key}\n${cert}`)],
  ['DER', { cert: new X509Certificate(cert).raw, key: exported({ type: 'pkcs8', format: 'der' }) }],
  ['a key in the older DER', { cert, key: exported({ type: 'sec1', format: 'der' }) }],
])('a pair with %s reads the same', (_, tls) => {
  expect(checkCertificate(tls)).toEqual(checkCertificate({ cert, key }));
  createSecureContext(checkCertificate(tls));
});

test("a chain keeps all its certificates, with the key's first", () => {
  const chain = [cert, other.cert].map((pem) => new X509Certificate(pem).toString()).join('');
  expect(checkCertificate({ cert: `${other.cert}\n${cert}`, key }).cert).toBe(chain);
});

test.each([
  [/^--cert and --key are swapped/, { cert: key, key: cert }],
  [/^--key is encrypted/, { cert, key: exported({ type: 'pkcs8', format: 'pem', ...LOCKED }) }],
  [/^--key is encrypted/, { cert, key: exported({ type: 'sec1', format: 'pem', ...LOCKED }) }],
  [/^--key is encrypted/, { cert, key: exported({ type: 'pkcs8', format: 'der', ...LOCKED }) }],
  [/^--cert and --key .* another certificate$/, { cert, key: other.key }],
  [/^--key holds no private key, only: certificate$/, { cert, key: cert }],
  [
    /^--cert holds no certificate, only: certificate request$/,
    { cert: cert.replaceAll('ICATE', 'ICATE REQUEST'), key },
  ],
  [/^--cert has a damaged certificate/, { cert: cert.slice(0, 200), key }],
  [/^--cert is a PKCS #12 file/, { cert: Buffer.from('3082040a020103308203c006092a864886f70d010701', 'hex'), key }],
  [/^--cert must be the contents/, { cert: Buffer.alloc(0), key }],
])('the command line says %s', async (message, tls) => {
  await expect(fromUserInput(() => checkCertificate(tls))).rejects.toThrow(message);
});
