import { once } from 'node:events';
import { Duplex, PassThrough } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readClientHello } from '../../../src/broker/wire/client-hello.js';

/** The first bytes that Node's TLS client sends. */
async function helloOf(options) {
  const sent = new PassThrough();
  const socket = connect({ ...options, socket: Duplex.from({ readable: new PassThrough(), writable: sent }) });
  const [bytes] = await once(sent, 'data');
  socket.on('error', () => {}).destroy();
  return bytes;
}

it.each([
  [{}, { offersAlpn: false, serverName: undefined }],
  [
    { servername: 'broker.test', ALPNProtocols: ['h2'] },
    { offersAlpn: true, serverName: 'broker.test' },
  ],
  [
    { maxVersion: 'TLSv1.2', ALPNProtocols: ['http/1.1'] },
    { offersAlpn: true, serverName: undefined },
  ],
])('reads a hello with %j, however it is cut into records and packets', async (options, expected) => {
  const message = (await helloOf(options)).subarray(5);
  const cuts = fc.uniqueArray(fc.integer({ min: 1, max: message.length - 1 }), { maxLength: 8 });
  const property = fc.property(cuts, fc.nat(), (places, arrived) => {
    const edges = [0, ...places.sort((a, b) => a - b), message.length];
    const records = edges.slice(1).flatMap((end, index) => {
      const part = message.subarray(edges[index], end);
      return [Buffer.from([22, 3, 1, part.length >> 8, part.length & 255]), part];
    });
    const bytes = Buffer.concat(records);
    expect(readClientHello(bytes)).toEqual(expected);
    expect(readClientHello(bytes.subarray(0, arrived % bytes.length))).toBeUndefined();
  });
  fc.assert(property, { seed: 1 });
});

it('never throws on a damaged hello, and never waits for more than 16 KiB', async () => {
  const hello = await helloOf({ servername: 'broker.test', ALPNProtocols: ['h2'] });
  const changes = fc.array(fc.tuple(fc.nat(hello.length - 1), fc.nat(255)), { maxLength: 20 });
  const property = fc.property(changes, (list) => {
    const bytes = Buffer.concat([hello], 16 * 1024);
    for (const [at, value] of list) bytes[at] = value;
    expect(readClientHello(bytes)).toBeDefined();
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
