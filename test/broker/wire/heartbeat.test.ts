import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { RawPeer } from '../../support/raw-peer.js';
import { onlinePair, openRoute, recordingLogger, testSite } from '../support.js';

describe('the heartbeat', () => {
  it('answers pings', async () => {
    const { client } = await onlinePair();
    await client.drain('pong');
    client.send('ping');
    expect(await client.drain('pong')).toHaveLength(1);
  });

  it('drops a silent service after twice its interval, and reports that once', async () => {
    const { device, client, service } = await onlinePair();
    const start = performance.now();
    await (await RawPeer.dial(device.uri, { ...service.again(), pingMs: 150 })).closed;
    expect(performance.now() - start).toBeGreaterThanOrEqual(300);
    expect((await client.drain('services')).map(({ entries }) => entries[0].session)).toEqual([1, 2, undefined]);
  });

  it('takes no notice of the wall clock', async () => {
    const { device, client } = await onlinePair();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 86_400_000 });
    onTestFinished(() => vi.useRealTimers());
    await (await RawPeer.dial(device.uri, { pingMs: 50 })).closed;
    await client.sync();
    expect(client.isClosed).toBe(false);
  });

  it('counts part of a TLS record as life, and meanwhile sends pongs unasked', async () => {
    const { broker, device, owner } = await testSite();
    const service = await RawPeer.join(device.uri);
    let held;
    const proxy = createServer((down) => {
      const up = connect({ port: broker.port, host: '127.0.0.1', noDelay: true });
      for (const socket of [up, down]) socket.on('error', () => {});
      up.pipe(down);
      down.on('data', (chunk) => (held ? held.push(...chunk) : up.write(chunk)));
      const drip = setInterval(() => held?.length && up.write(Buffer.from(held.splice(0, 100))), 20);
      down.on('close', () => [clearInterval(drip), up.destroy()]);
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void proxy.close());
    await once(proxy, 'listening');
    const client = await RawPeer.join(owner.uri, { pingMs: 400 }, { port: proxy.address().port });
    await openRoute(client, service);
    held = [];
    client.sendFrame(1, Buffer.alloc(10_000));
    await service.until(() => service.log.some(({ type }) => type === 'frame' || type === 'closeRoute'));
    expect(service.log.at(-1).type).toBe('frame');
    expect(client.log.filter(({ type }) => type === 'pong').length).toBeGreaterThanOrEqual(2);
  });
});

it('a connection that does not read its control messages is dropped', async () => {
  const logger = recordingLogger();
  const { admin, service, client } = await onlinePair({ logger, limits: { controlBytesPerConnection: 2 ** 20 } });
  service.ws.pause();
  for (let round = 0; (await admin.getService('home', 0)).online; round++) {
    const roles = Array.from({ length: 256 }, (_, i) => `${round} ${i}`.padEnd(256, '界'));
    await admin.addUser('home', `user ${round}`, { roles });
    await client.sync();
  }
  expect(logger.lines.map(({ message }) => message)).toContain('dropping a connection that does not read');
  expect((await client.drain('services')).at(-1).entries[0].session).toBeUndefined();
});
