import { randomBytes } from 'node:crypto';
import { register } from 'prom-client';
import { generate } from 'selfsigned';
import { describe, expect, it } from 'vitest';
import { connectAdmin } from '../../src/broker/index.js';
import { certificateFor } from '../support/certificate.js';
import { temporaryFolder } from '../support/folder.js';
import { RawPeer } from '../support/raw-peer.js';
import { joinClient, joinService } from './events/support.js';
import { http, openRoute, scrape, testBroker, testSite } from './support.js';

it('/metrics counts what happens on its own broker', async () => {
  const { broker, device, owner } = await testSite({ limits: { linksPerClient: 1 } });
  const [service, client] = [await joinService(device.uri), await joinClient(owner.uri)];
  await (await RawPeer.dial(owner.uri, { password: 'wrong' })).expectGoodbye('PasswordNotMatched');
  await openRoute(client, service);
  client.sendFrame(1, 'hello');
  client.send('openRoute', { route: 2, serviceId: 0, linkId: randomBytes(16), resume: false });
  await client.next('closeRoute');
  await client.subscribe('log');
  await service.raise('log', ['a', 'b']);
  await service.raise('state', ['c']);
  await client.receive(2);
  await expect
    .poll(() => scrape(broker))
    .toMatchObject({
      softnet_connections: 3,
      softnet_pending_connections: 0,
      'softnet_sessions{kind="service"}': 1,
      'softnet_sessions{kind="client"}': 1,
      'softnet_logins_total{result="accepted"}': 2,
      'softnet_logins_total{result="refused"}': 1,
      softnet_routes: 1,
      softnet_relayed_bytes_total: 10,
      softnet_events_committed_total: 3,
      softnet_events_delivered_total: 2,
      'softnet_limit_hits_total{limit="linksPerClient"}': 1,
      process_resident_memory_bytes: expect.any(Number),
    });
  await client.close();
  expect(await scrape(broker)).toMatchObject({ softnet_routes: 0, softnet_relayed_bytes_total: 10 });
  expect(await scrape(await testBroker())).toMatchObject({ softnet_relayed_bytes_total: 0 });
  expect(register.getMetricsAsArray()).toEqual([]);
});

it('a plain request to the WebSocket path gets 426 and a hint', async () => {
  const broker = await testBroker({ publicUrl: 'wss://broker.test/softnet' });
  for (const path of ['/', '/softnet', '/softnet/']) {
    expect(await http(broker, path)).toMatchObject({
      status: 426,
      headers: { upgrade: 'websocket' },
      body: expect.stringContaining('Upgrade and Connection headers'),
    });
  }
  expect((await http(broker, '/other')).status).toBe(404);
});

describe('reloadCertificate', () => {
  const verifies = (broker, { cert }) => http(broker, '/healthz', { ca: cert, rejectUnauthorized: true });

  it('serves the new one, keeps connections, and keeps the folder’s admin URI working', async () => {
    const [old, renewed, data] = [
      await certificateFor('127.0.0.1'),
      await certificateFor('127.0.0.1'),
      temporaryFolder(),
    ];
    const { broker, device } = await testSite({ tls: old, data });
    const [service, admin] = [await RawPeer.join(device.uri), connectAdmin({ data })];
    await broker.reloadCertificate(renewed);
    expect((await verifies(broker, renewed)).status).toBe(200);
    await service.sync();
    expect(await admin.getService('home', 0)).toMatchObject({ online: true });
  });

  it('keeps the old one if the new one is unusable', async () => {
    const [old, other, data] = [
      await certificateFor('127.0.0.1'),
      await certificateFor('127.0.0.1'),
      temporaryFolder(),
    ];
    const name = [{ name: 'commonName', value: 'test' }];
    const expired = await generate(name, {
      keyType: 'ec',
      algorithm: 'sha256',
      notBeforeDate: new Date(0),
      notAfterDate: new Date(1e9),
    });
    const rsa = await generate(name, { algorithm: 'sha256' });
    const { broker } = await testSite({ tls: old, data });
    for (const tls of [
      undefined,
      { ...other, cert: other.cert.slice(0, 200) },
      { ...other, key: old.key },
      { ...other, key: rsa.private },
      { cert: expired.cert, key: expired.private },
    ]) {
      await expect(broker.reloadCertificate(tls)).rejects.toThrow(/^tls/);
    }
    expect((await verifies(broker, old)).status).toBe(200);
    await connectAdmin({ data }).getSite('home');
  });

  it('refuses to replace a pinned key, or to run on a closed broker', async () => {
    const tls = await certificateFor('127.0.0.1');
    await expect((await testBroker()).reloadCertificate(tls)).rejects.toThrow('URIs pin it');
    await expect((await testBroker({ tls: false })).reloadCertificate(tls)).rejects.toThrow('no TLS');
    const broker = await testBroker({ tls });
    await broker.close();
    await expect(broker.reloadCertificate(tls)).rejects.toThrow('closed');
  });
});
