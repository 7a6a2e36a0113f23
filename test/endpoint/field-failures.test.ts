// Ways in which similar products have failed their users, where no single layer's tests would show it.
import { createPublicKey, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer as createTlsServer } from 'node:tls';
import { generate } from 'selfsigned';
import { expect, it } from 'vitest';
import { RemoteProcedure } from '../../src/index.js';
import { pinOf } from '../../src/protocol/broker-address.js';
import { eventStructure, listen, raiseNumbers } from '../support/events.js';
import { serve } from '../support/servers.js';
import { connectPair, firstFailure, online, PATHS, startPair, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

it.each(Object.entries(PATHS))('calls are answered beside a stalled stream on the %s path', async (_, options) => {
  const pair = await startPair(options);
  pair.service.registerProcedure('double', (_, input, result) => void result.Int32(2 * input.Int32()));
  const { near, far } = await connectPair(pair);
  for (const socket of [near, far]) socket.write(Buffer.alloc(32 * 2 ** 20));
  await expect.poll(() => Math.min(near.bytesRead, far.bytesRead)).toBeGreaterThan(0);
  const call = new RemoteProcedure('double');
  call.arguments.Int32(21);
  expect((await pair.client.call(call)).Int32()).toBe(42);
  expect([near.writableNeedDrain, far.writableNeedDrain]).toEqual([true, true]);
  for (const socket of [near, far]) socket.destroy();
});

// A test that steps the clock sees only the timers that happen to ring meanwhile.
it('nothing that keeps a time-out reads the wall clock', () => {
  const root = new URL('../../src/', import.meta.url);
  const readers = ['transport', 'endpoint', 'client', 'service', 'broker/wire', 'broker/login', 'broker/relay']
    .flatMap((folder) => readdirSync(new URL(folder, root), { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((file) => file.endsWith('.ts') && /Date\.now|new Date\(\)/.test(readFileSync(new URL(file, root), 'utf8')));
  // An event's age, a certificate's validity, a token's expiry and the order of logins have to outlast the process.
  expect(readers).toEqual(
    [/outbox\.ts$/, /certificate\.ts$/, /enrolment\.ts$/, /login\.ts$/].map((name) => expect.stringMatching(name)),
  );
});

// The WebSocket library would wait 30 s for the other side's close.
it('a broker closes without waiting for a peer that has gone silent', async () => {
  const site = await startSite();
  const wire = await startWire(site.broker.port);
  await online(site.createService(wire.uri(await site.serviceUri())));
  wire.freeze();
  let closed = false;
  void site.broker.close().then(() => (closed = true));
  await expect.poll(() => closed, { timeout: 15_000 }).toBe(true);
});

// TLS reads the system's clock, which a test cannot set back; a certificate from the future looks the same to it.
it('a device whose clock is decades behind connects to a pinned broker', async () => {
  const site = await startSite();
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'test' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() + 50 * 365 * 86_400_000),
    notAfterDate: new Date(Date.now() + 60 * 365 * 86_400_000),
  });
  expect(Date.parse(new X509Certificate(cert).validFrom)).toBeGreaterThan(Date.now());
  const front = createTlsServer({ cert, key }, (near) => {
    const far = connect({ host: '127.0.0.1', port: site.broker.port, rejectUnauthorized: false });
    for (const socket of [near, far]) socket.on('error', () => {});
    near.pipe(far).pipe(near);
  });
  const uri = (await site.serviceUri())
    .replace(`:${site.broker.port}`, `:${await serve(front)}`)
    .replace(/pin=[\w-]+/, `pin=${pinOf(createPublicKey(cert))}`);
  expect((await online(site.createService(uri))).getStatus()).toBe('Online');
});

it.each([401, 404, 502])('a web server that answers HTTP %i in place of the broker is named', async (status) => {
  const site = await startSite({ broker: { tls: false } });
  const port = await serve(createHttpServer((_, response) => response.writeHead(status).end()));
  const client = site.createClient((await site.clientUri()).replace(`:${site.broker.port}`, `:${port}`));
  expect((await firstFailure(client)).message).toContain(`HTTP ${status}`);
});

it('an event whose listener never finished comes again to the next run of the client', async () => {
  const site = await startSite({ structure: eventStructure() });
  await raiseNumbers(await site.service(), [1, 2, 3]);
  const uri = await site.clientUri();
  const first = await online(site.createClient(uri));
  const releases = [];
  await listen(first, 'log', ({ number }) => number === 2 && new Promise((resolve) => releases.push(resolve)));
  await expect.poll(() => releases.length).toBe(1);
  // A round trip on the same connection, which any early acknowledgement would have come before.
  await first.subscribe('state', () => {});
  const { numbers } = await listen(await online(site.createClient(uri)), 'log');
  await expect.poll(() => numbers.slice(-2)).toEqual([2, 3]);
  releases[0]();
});

it('events that were stored while no listener was attached wait for the first one', async () => {
  const site = await startSite({ structure: eventStructure() });
  const [service, uri] = [await site.service(), await site.clientUri()];
  const first = await online(site.createClient(uri));
  await listen(first, 'log');
  await first.close();
  await raiseNumbers(service, [1, 2, 3]);
  const second = await online(site.createClient(uri));
  // A round trip to the broker, by the end of which it could have sent them.
  await second.subscribe('state', () => {});
  const { numbers } = await listen(second, 'log');
  await expect.poll(() => numbers).toEqual([1, 2, 3]);
});
