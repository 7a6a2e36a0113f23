import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:tls';
import { generate } from 'selfsigned';
import { describe, expect, it, onTestFinished } from 'vitest';
import { newClientKey, newSecret } from '../../../src/broker/core/secrets.js';
import { AdminError, connectAdmin } from '../../../src/broker/index.js';
import { ClientURI, ServiceURI } from '../../../src/protocol/uri.js';
import { temporaryFolder } from '../../support/folder.js';
import { addHome, http, testBroker } from '../support.js';

async function failure(promise) {
  const error = await promise.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(AdminError);
  return `${error.code}: ${error.message}`;
}

async function listening(server) {
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

describe.each([
  ['in process', async () => (await testBroker()).admin],
  ['over HTTPS', async () => connectAdmin((await testBroker()).adminUri)],
])('admin %s', (_, start) => {
  it('issues URIs of the right kinds', async () => {
    const admin = await start();
    const { guestUri, device, owner } = await addHome(admin);
    const fleet = await admin.addSite('fleet', { multiService: true });
    const uris = [owner.uri, guestUri, (await admin.addClient('fleet', undefined)).uri, fleet.guestUri];
    expect(uris.map((uri) => new ClientURI(uri).category)).toEqual([
      'SingleService',
      'SingleServiceStateless',
      'MultiService',
      'MultiServiceStateless',
    ]);
    expect([device.id, new ServiceURI(device.uri).broker.pins.length]).toEqual([0, 1]);
    expect(fleet).toMatchObject({
      name: 'fleet',
      multiService: true,
      enabled: true,
      guestsAllowed: false,
      structure: null,
    });
  });

  it('changes only what it is asked to, and keeps names as they are', async () => {
    const admin = await start();
    const { owner } = await addHome(admin);
    const name = `'); drop table users; -- <b>"$(x)" 界`;
    const { id } = await admin.addUser('home', name, { roles: ['b', 'a', 'b'] });
    expect(await admin.updateUser('home', name, { enabled: false })).toEqual({
      id,
      name,
      enabled: false,
      roles: ['a', 'b'],
      clients: 0,
    });
    await admin.updateSite('home', { guestsAllowed: true });
    expect(await admin.updateSite('home', { enabled: false })).toMatchObject({ enabled: false, guestsAllowed: true });
    await admin.updateClient('home', owner.id, { user: name });
    expect(await admin.updateClient('home', owner.id, {})).toMatchObject({ user: name, enabled: true, online: false });
    expect(await admin.updateService('home', 'boiler', { hostname: '0' })).toMatchObject({ id: 0, hostname: '0' });
    expect(await admin.removeService('home', '0')).toBeUndefined();
  });

  it('never uses an id twice', async () => {
    const admin = await start();
    const { device, owner } = await addHome(admin, true);
    await admin.removeClient('home', owner.id);
    await admin.removeService('home', device.id);
    const added = await Promise.all([
      admin.addClient('home'),
      admin.addClient('home'),
      admin.addService('home', 'boiler'),
    ]);
    expect(new Set([device, owner, ...added].map(({ id }) => id)).size).toBe(5);
  });

  it('names the cause of each refusal', async () => {
    const admin = await start();
    const { owner } = await addHome(admin);
    await admin.addSite('office');
    for (const [call, expected] of [
      [() => admin.addSite('home'), /^AlreadyExists: the site "home"/],
      [() => admin.addSite(''), /^InvalidInput: invalid name: must have 1 to 256/],
      [() => admin.addSite('a\nb'), /^InvalidInput: invalid name: .*control/],
      [() => admin.addSite('x', { multiservice: true }), /^InvalidInput: invalid options: .*multiservice/],
      [() => admin.addSite('x', {}, 1), /^InvalidInput: too many/],
      [() => admin.addService('home'), /^InvalidInput: invalid hostname/],
      [() => admin.addService('nowhere', 'a'), /^NotFound: there is no site "nowhere"/],
      [() => admin.addService('home', 'boiler'), /^AlreadyExists/],
      [() => admin.addService('home', 'second'), /^Conflict: the single-service site/],
      [() => admin.addUser('home', 'Owner'), /^AlreadyExists/],
      [() => admin.addUser('home', 'x', { roles: ['a', 5] }), /^InvalidInput: invalid options.roles.1/],
      [() => admin.addClient('home', { user: 'Nobody' }), /^NotFound: .* no user "Nobody"/],
      [() => admin.addClient('home', { user: 'Owner', guest: true }), /^InvalidInput: .*a guest has no user/],
      [() => admin.updateSite('home', { enabled: 'no' }), /^InvalidInput: invalid changes.enabled/],
      [() => admin.removeClient('office', owner.id), /^NotFound/],
      [() => admin.removeClient('home', 1.5), /^InvalidInput: invalid id/],
      [() => admin.removeUser('home', 'Owner'), /^Conflict/],
      [() => admin.resetPassword('home', {}), /^InvalidInput: invalid account/],
      [() => admin.applyStructure('home', 0), /^Conflict: .*never logged in/],
    ]) {
      expect(await failure(call())).toMatch(expected);
    }
  });

  it('lets one of two equal additions through', async () => {
    const admin = await start();
    const results = await Promise.allSettled([admin.addSite('twin'), admin.addSite('twin')]);
    expect(results.map(({ reason }) => reason?.code).toSorted()).toEqual(['AlreadyExists', undefined]);
  });
});

describe('the admin routes', () => {
  it('all refuse a missing or wrong token', async () => {
    const broker = await testBroker({ tls: false });
    for (const path of [
      ...Object.keys(broker.admin).map((method) => `/api/${method}`),
      '/api',
      '/api/x/y',
      '/metrics',
    ]) {
      for (const headers of [{}, { authorization: 'Bearer wrong' }]) {
        for (const method of ['GET', 'POST']) {
          expect((await http(broker, path, { tls: false, method, headers })).status, path).toBe(401);
        }
      }
    }
    const wrong = connectAdmin(broker.adminUri.replace('://', '://x'));
    expect(await failure(wrong.addSite('home'))).toMatch(/^Unauthorized/);
  });

  it('answer a malformed request with a typed error', async () => {
    const broker = await testBroker();
    const headers = { authorization: `Bearer ${new URL(broker.adminUri).username}` };
    const post = async (path, body, more) => {
      const response = await http(broker, path, { method: 'POST', headers: { ...headers, ...more }, body });
      return [response.status, JSON.parse(response.body).error.code];
    };
    expect(await post('/api/addSite', '["home"')).toEqual([400, 'InvalidInput']);
    expect(await post('/api/addSite', '{"name":"home"}')).toEqual([400, 'InvalidInput']);
    expect(await post('/api/addSite', '[', { 'content-length': 2 ** 21 })).toEqual([400, 'InvalidInput']);
    expect(await post('/api/constructor', '[]')).toEqual([501, 'Unsupported']);
  });
});

describe('connectAdmin', () => {
  it('sends nothing to a server with another key', async () => {
    const broker = await testBroker();
    const made = await generate(undefined, { keyType: 'ec', algorithm: 'sha256' });
    const received = [];
    const impostor = createServer({ cert: made.cert, key: made.private }, (socket) => {
      socket.on('data', (chunk) => received.push(chunk)).on('error', () => {});
    });
    const gone = new Promise((resolve) => impostor.on('connection', (socket) => socket.on('close', resolve)));
    const admin = connectAdmin(broker.adminUri.replace(`:${broker.port}`, `:${await listening(impostor)}`));
    expect(await failure(admin.addSite('home'))).toMatch(/^KeyMismatch/);
    await gone;
    expect(received).toEqual([]);
  });

  it('says when the broker is gone, or something else answers', async () => {
    const broker = await testBroker();
    await broker.close();
    expect(await failure(connectAdmin(broker.adminUri).getSite('x'))).toMatch(/^Unreachable: .*ECONNREFUSED/);
    expect(await failure(broker.admin.getSite('x'))).toBe('Unavailable: the broker is closed');
    const port = await listening(createHttpServer((_, response) => response.writeHead(502).end('<h1>Bad Gateway')));
    const proxied = connectAdmin(`softnet-admin://token@127.0.0.1:${port}?tls=off`);
    expect(await failure(proxied.getSite('x'))).toMatch(/^Unreachable: .*HTTP 502/);
    expect(() => connectAdmin('softnet-s://a:b@localhost')).toThrow(/invalid admin URI/);
  });

  it('reaches the broker on a folder directly, whatever its public URL, while one runs', async () => {
    const data = temporaryFolder();
    const admin = connectAdmin({ data });
    expect(await failure(admin.addSite('home'))).toMatch(/^Unreachable: no broker is running/);
    const broker = await testBroker({ data, publicUrl: 'wss://broker.invalid/softnet' });
    expect((await admin.addSite('home')).guestUri).toContain('@broker.invalid/softnet?pin=');
    await broker.close();
    expect(await failure(admin.getSite('home'))).toMatch(/^Unreachable: no broker is running/);
  });
});

it('keys and passwords never look like a flag, and passwords have 128 bits', () => {
  const texts = Array.from({ length: 2000 }, () => [newSecret(), newClientKey()]).flat();
  expect(texts.filter((text) => !/^\w[\w-]+$/.test(text))).toEqual([]);
  expect(Buffer.from(newSecret(), 'base64url').length).toBeGreaterThan(16);
});
