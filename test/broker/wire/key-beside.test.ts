import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { expect, it } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { certificateFor } from '../../support/certificate.js';
import { temporaryFolder } from '../../support/folder.js';
import { http, testBroker } from '../support.js';

const ALPN = { ALPNProtocols: ['http/1.1'] };

async function verifies(broker, ca, options = {}) {
  return (await http(broker, '/healthz', { ca, rejectUnauthorized: true, ...options })).status === 200;
}

/** A broker that has run with `before`, and now runs with `options`. */
async function restarted(before, options) {
  const data = temporaryFolder();
  const first = await testBroker({ data, ...before });
  await first.close();
  return { data, first, broker: await testBroker({ data, port: first.port, ...options }) };
}

it('serves an added certificate to those who offer ALPN, and the pinned key to the rest, also after a renewal', async () => {
  // Of another algorithm than the broker's key.
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  const rsa = await generate([{ name: 'commonName', value: 'test' }], { algorithm: 'sha256', extensions });
  const { data, first, broker } = await restarted({}, { tls: { cert: rsa.cert, key: rsa.private } });
  const own = readFileSync(join(data, 'certificate.pem'), 'utf8');
  expect(own).not.toContain('PRIVATE');
  expect(broker.adminUri).toBe(first.adminUri);
  const check = async (ca) => {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      expect(await verifies(broker, ca, { ...ALPN, maxVersion })).toBe(true);
      expect(await verifies(broker, own, { ...ALPN, maxVersion, servername: 'softnet-broker' })).toBe(true);
    }
    for (const target of [first.adminUri, { data }, first.adminUri.replace(/\?.*/, '')]) {
      await connectAdmin(target, { ca }).listSites();
    }
  };
  await check(rsa.cert);
  const renewed = await certificateFor('127.0.0.1');
  await broker.reloadCertificate(renewed);
  await check(renewed.cert);
});

it('keeps the certificate first where URIs without a pin are older than the key', async () => {
  const tls = await certificateFor('127.0.0.1');
  const { data, first, broker: bare } = await restarted({ tls }, {});
  await bare.close();
  const broker = await testBroker({ data, tls, port: first.port });
  expect(broker.adminUri).toBe(first.adminUri);
  expect(await verifies(broker, tls.cert)).toBe(true);
  await connectAdmin({ data }).listSites();
});

it('drops a connection whose hello is no hello, or never ends', async () => {
  const { broker } = await restarted({}, { tls: await certificateFor('127.0.0.1'), limits: { loginSeconds: 0.2 } });
  const attempt = async (bytes) => {
    const socket = connect(broker.port, '127.0.0.1').resume();
    socket.on('error', () => {}).write(bytes);
    await new Promise((resolve) => socket.on('close', resolve));
    return socket.bytesWritten;
  };
  expect(await Promise.all(['', 'GET / HTTP/1.1\r\n\r\n', '\x16\x03\x01\x01'].map(attempt))).toEqual([0, 18, 4]);
});
