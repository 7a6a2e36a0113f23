import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectAdmin, startBroker } from '../../src/broker/index.js';
import { advertisedHost } from '../../src/broker/wire/addresses.js';
import { pinOf } from '../../src/protocol/broker-address.js';
import { ClientURI } from '../../src/protocol/uri.js';
import { temporaryFolder } from '../support/folder.js';
import { RawPeer } from '../support/raw-peer.js';
import { addHome, http, onlinePair, openRoute, testBroker, testSite } from './support.js';

const ENTRY_POINT = new URL('../../dist/broker/index.js', import.meta.url).href;

const certificate = async () => {
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  const made = await generate(undefined, { keyType: 'ec', algorithm: 'sha256', extensions });
  return { cert: made.cert, key: made.private };
};

/** Runs a program that has the built entry point as `softnet`. */
function program(source) {
  const text = `import * as softnet from '${ENTRY_POINT}'; ${source}`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', text], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  return { child, exit: once(child, 'exit'), line: once(child.stdout, 'data').then(([data]) => JSON.parse(data)) };
}

describe('startBroker', () => {
  it.each([
    [{ prot: 1 }, /unknown option "prot"/],
    [{ port: 70_000 }, /^port/],
    [{ port: '7443' }, /^port/],
    [{ host: '' }, /^host/],
    [{ data: 5 }, /^data/],
    [{ publicUrl: 'https://example.invalid' }, /^publicUrl/],
    [{ publicUrl: 'wss://example.invalid/?a=1' }, /^publicUrl/],
    [{ publicUrl: 'ws://example.invalid' }, /^publicUrl starts with ws:/],
    [{ tls: true }, /^tls/],
    [{ tls: { cert: 'cert.pem', key: 'key.pem' } }, /^tls.cert must be the contents/],
    [{ limits: { linksPerClient: 0 } }, /^limits.linksPerClient/],
    [{ limits: { links: 1 } }, /"links" in limits/],
    [{ logger: {} }, /^logger/],
    [{ nats: 'nats://127.0.0.1' }, /^nats/],
  ])('refuses %j', async (options, message) => {
    await expect(startBroker({ port: 0, ...options })).rejects.toThrow(message);
  });

  it('says which port is taken, and leaves nothing behind', async () => {
    const data = temporaryFolder();
    const first = await testBroker({ tls: false });
    const { port } = first;
    await expect(startBroker({ port, data })).rejects.toMatchObject({
      code: 'ListenFailed',
      message: expect.stringContaining(`TCP 127.0.0.1:${port}`),
    });
    await first.close();
    const udp = createSocket('udp4').bind(port, '127.0.0.1');
    await once(udp, 'listening');
    await expect(startBroker({ port, data })).rejects.toThrow(/UDP .* already in use/);
    await once(udp.close(), 'close');
    expect((await testBroker({ port, data })).port).toBe(port);
  });

  it('loads no dependency until it is called, and lets the process exit once disposed of', async () => {
    const { line, exit } = program(`
      const { cache } = (await import('node:module')).createRequire('${ENTRY_POINT}');
      const loaded = Object.keys(cache);
      const broker = await softnet.startBroker({ port: 0 });
      await softnet.connectAdmin(broker.adminUri).addSite('home');
      await Promise.all([broker[Symbol.asyncDispose](), broker.close()]);
      console.log(JSON.stringify([loaded, Object.keys(cache).some((file) => file.includes('libsql'))]));`);
    expect(await line).toEqual([[], true]);
    expect(await exit).toEqual([0, null]);
  });

  it('closes although a peer does not answer', async () => {
    const { broker, client } = await onlinePair();
    client.ws.pause();
    await broker.close();
    await expect(http(broker, '/healthz')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });
});

describe('TLS', () => {
  it('by default uses a pinned key whose certificate suits any clock, and no compression', async () => {
    const { owner, client } = await onlinePair();
    const served = client.socket.getPeerX509Certificate();
    expect(new ClientURI(owner.uri).broker.pins).toEqual([pinOf(served.publicKey)]);
    expect([Date.parse(served.validFrom), new Date(served.validTo).getUTCFullYear()]).toEqual([0, 9999]);
    expect(client.ws.extensions).toBe('');
  });

  it('with the user’s certificate issues URIs without a pin', async () => {
    const [tls, data] = [await certificate(), temporaryFolder()];
    const { broker, owner } = await testSite({ tls, data });
    expect(owner.uri).not.toContain('?');
    expect((await RawPeer.join(owner.uri, {}, { rejectUnauthorized: true, ca: tls.cert })).state.status).toBe('Online');
    await expect(connectAdmin(broker.adminUri).getSite('home')).rejects.toThrow(/certificate/);
    for (const admin of [connectAdmin(broker.adminUri, { ca: tls.cert }), connectAdmin({ data })]) {
      expect((await admin.getSite('home')).name).toBe('home');
    }
    await expect(startBroker({ port: 0, tls: { ...tls, key: (await certificate()).key } })).rejects.toThrow(
      /^tls.cert and tls.key/,
    );
  });
});

describe('addresses', () => {
  it.each([
    [{ tls: false }, /@127\.0\.0\.1:\d+\?tls=off$/],
    [{ host: '::1' }, /@\[::1\]:\d+\?pin=/],
    [{ tls: false, publicUrl: 'wss://broker.invalid/a/b/' }, /@broker\.invalid\/a\/b$/],
    [{ tls: false, publicUrl: 'ws://broker.invalid' }, /@broker\.invalid:80\?tls=off$/],
  ])('in URIs follow %j', async (options, expected) => {
    const { broker, device } = await testSite(options);
    expect(device.uri).toMatch(expected);
    expect(broker.adminUri).toMatch(expected);
  });

  it.each([
    ['0.0.0.0', 'IPv4'],
    ['::', 'IPv6'],
  ])('in URIs are never the wildcard %s', (address, family) => {
    expect(advertisedHost(address, { address, family, port: 1 })).toMatch(/^(?!0\.|169\.254|fe80)[\da-f]+[.:]/);
  });

  it.each(['/softnet', '/api'])('work with and without the prefix %s', async (prefix) => {
    const { broker, owner } = await testSite({ publicUrl: `wss://127.0.0.1${prefix}` });
    const { port } = broker;
    for (const path of ['', prefix]) {
      expect(await http(broker, `${path}/healthz`)).toMatchObject({ status: 200, body: 'ok\n' });
      const admin = connectAdmin(broker.adminUri.replace(`.1${prefix}`, `.1:${port}${path}`));
      expect((await admin.getSite('home')).name).toBe('home');
      expect((await RawPeer.join(owner.uri, {}, { port, path })).state.status).toBe('Online');
      await expect(RawPeer.open(owner.uri, { port, path: `${path}/healthz` })).rejects.toThrow(/400/);
    }
    await RawPeer.join(owner.uri, {}, { port, path: '/any/other?path' });
    expect((await http(broker, '/')).status).toBe(426);
  });
});

describe('the data folder', () => {
  it('keeps accounts, keys, last logins and counts, in private files and without passwords', async () => {
    const data = join(temporaryFolder(), 'new', 'folder');
    const first = await testBroker({ data });
    const { device, owner } = await addHome(first.admin);
    const service = await RawPeer.join(device.uri, { version: '1.2' });
    const client = await RawPeer.join(owner.uri);
    const { linkId, client: identity } = await openRoute(client, service);
    client.sendFrame(1, 'hello');
    await service.next('frame');
    for (const file of readdirSync(data)) expect(statSync(join(data, file)).mode & 0o777, file).toBe(0o600);
    await first.close();
    const stored = readdirSync(data)
      .map((file) => readFileSync(join(data, file), 'latin1'))
      .join();
    expect(stored).toContain('boiler');
    for (const { uri } of [device, owner]) expect(stored).not.toContain(new URL(uri).password);

    const second = await testBroker({ data, port: first.port });
    expect(second.adminUri).toBe(first.adminUri);
    expect((await second.admin.getClient('home', owner.id)).relayedBytes).toBe(10);
    const [entry] = (await (await RawPeer.join(owner.uri)).next('services')).entries;
    expect([entry.version, Buffer.from(entry.publicKey), entry.session]).toEqual([
      '1.2',
      service.login.publicKey,
      undefined,
    ]);
    const back = await RawPeer.join(device.uri, service.again());
    back.send('checkLinks', [{ linkId, client: identity }]);
    expect(await back.next('endLinks')).toMatchObject([{ reason: 'Restarted' }]);
  });

  it('is refused to a second broker in the same process', async () => {
    const data = temporaryFolder();
    await testBroker({ data });
    await expect(startBroker({ port: 0, data })).rejects.toMatchObject({ name: 'BrokerError', code: 'FolderInUse' });
    expect((await connectAdmin({ data }).addSite('home')).name).toBe('home');
    const { line } = program(`await softnet.startBroker({ port: 0, data: ${JSON.stringify(data)} })
      .then(() => 'started', (error) => error.code).then((outcome) => console.log(JSON.stringify(outcome)));`);
    expect(await line).toBe('FolderInUse');
  });

  it('is free again, with every commit, after its broker is killed', async () => {
    const data = temporaryFolder();
    const { child, line, exit } = program(`
      const broker = await softnet.startBroker({ port: 0, data: ${JSON.stringify(data)} });
      console.log(JSON.stringify(await broker.admin.addSite('home')));`);
    await line;
    await expect(startBroker({ port: 0, data })).rejects.toThrow(/another broker is running/);
    await connectAdmin({ data }).addService('home', 'boiler');
    child.kill('SIGKILL');
    await exit;
    await expect(connectAdmin({ data }).getSite('home')).rejects.toThrow(/no broker is running/);
    expect((await (await testBroker({ data })).admin.getService('home', 'boiler')).id).toBe(0);
  });

  it('is refused, and left alone, if it is a file or its database is damaged', async () => {
    const data = temporaryFolder();
    const file = join(data, 'broker.db');
    writeFileSync(file, 'not a database '.repeat(100));
    for (const path of [data, file]) {
      await expect(startBroker({ port: 0, data: path })).rejects.toMatchObject({
        code: 'FolderUnusable',
        message: expect.stringContaining(file),
      });
    }
    expect(readFileSync(file, 'utf8')).toBe('not a database '.repeat(100));
  });
});
