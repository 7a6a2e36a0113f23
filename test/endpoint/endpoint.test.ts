import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ClientEndpoint, ServiceEndpoint } from '../../src/index.js';
import { temporaryFolder } from '../support/folder.js';
import { closed, connectPair, next, online, plainStructure, record, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

const statuses = (endpoint) => record(endpoint, ['connectivityChanged', 'statusChanged'], (v) => v.status ?? v);

describe('an endpoint', () => {
  it('goes through its states in order, may connect again, and closes for good', async () => {
    const site = await startSite();
    const service = site.createService(await site.serviceUri());
    const log = statuses(service);
    await Promise.all([service.connect(), service.connect()]);
    await service.disconnect();
    await service.connect();
    await Promise.all([service.close(), service.close()]);
    const up = ['connectivityChanged:AttemptToConnect', 'connectivityChanged:Connected', 'statusChanged:Online'];
    const down = (status) => ['statusChanged:Offline', `connectivityChanged:${status}`];
    expect(log).toEqual([...up, ...down('Disconnected'), ...up, ...down('Closed')]);
    await expect(service.connect()).rejects.toThrow(/closed/);
  });

  it('tells whether it is online and whether it is closed', async () => {
    const site = await startSite();
    for (const endpoint of [site.createService(await site.serviceUri()), site.createClient(await site.clientUri())]) {
      const state = () => [endpoint.isOnline(), endpoint.isClosed()];
      expect(state()).toEqual([false, false]);
      await endpoint.connect();
      expect(state()).toEqual([true, false]);
      await endpoint.disconnect();
      expect(state()).toEqual([false, false]);
      await endpoint.connect();
      const closing = endpoint.close();
      expect(state()).toEqual([false, true]);
      await closing;
    }
  });

  it.each([
    ['s', false, false],
    ['m', true, false],
    ['ss', false, true],
    ['ms', true, true],
  ])('tells what kind of client a softnet-%s URI makes', async (scheme, isMultiService, isStateless) => {
    const client = ClientEndpoint.create({
      uri: `softnet-${scheme}://abcdefgh${isStateless ? '' : ':secret'}@127.0.0.1`,
    });
    expect([client.isMultiService(), client.isStateless()]).toEqual([isMultiService, isStateless]);
    await client.close();
  });

  it('is refused for a wrong password or an unknown account, and stops', async () => {
    const site = await startSite();
    const [serviceUri, clientUri] = [await site.serviceUri(), await site.clientUri()];
    const cases = {
      PasswordNotMatched: site.createClient(clientUri.replace(/:[\w-]+@/, '@'), { password: 'wrong' }),
      ClientNotRegistered: site.createClient(clientUri.replace('://', '://x')),
      ServiceNotRegistered: site.createService(serviceUri.replace(/\/\/.{8}/, '//00000000')),
    };
    for (const [code, endpoint] of Object.entries(cases)) {
      await expect(endpoint.connect()).rejects.toMatchObject({ code });
      expect(endpoint.getConnectivity()).toMatchObject({ status: 'Down', error: { code } });
    }
  });

  it('stays connected while blocked, and goes online when the block is lifted', async () => {
    const site = await startSite();
    await site.admin.updateSite('site', { enabled: false });
    const endpoints = [site.createService(await site.serviceUri()), site.createClient(await site.clientUri())];
    for (const endpoint of endpoints) {
      await expect(endpoint.connect()).rejects.toMatchObject({ code: 'SiteDisabled' });
      expect([endpoint.getStatus(), endpoint.getConnectivity().status]).toEqual(['SiteDisabled', 'Connected']);
    }
    await site.admin.updateSite('site', { enabled: true });
    await expect.poll(() => endpoints.map((endpoint) => endpoint.getStatus())).toEqual(['Online', 'Online']);
    const stranger = site.createClient(await site.clientUri(), { serviceType: 'Other', contractAuthor: 'softnet' });
    await expect(stranger.connect()).rejects.toMatchObject({ code: 'ServiceTypeConflict' });
  });

  it('yields to a second login, whose arrival fails the old sockets at the peer', async () => {
    const site = await startSite();
    const wire = await startWire(site.broker.port);
    const uri = await site.serviceUri();
    const service = await online(site.createService(wire.uri(uri), { path: 'proxy' }));
    const client = await site.client();
    const { near } = await connectPair({ service, client });
    const [log, lost] = [record(client, ['serviceOnline', 'serviceOffline']), closed(near)];
    wire.freeze();
    const second = await online(site.createService(uri));
    expect(await lost).toMatchObject({ code: 'ConnectionLost', message: 'the service has restarted' });
    await connectPair({ service: second, client });
    expect(log).toEqual(['serviceOffline', 'serviceOnline']);
    await online(site.createService(uri));
    await expect
      .poll(() => second.getConnectivity())
      .toMatchObject({ status: 'Down', error: { code: 'DuplicateLogin' } });
  });

  it('notices a dead connection, and is not disturbed when the old socket finally closes', async () => {
    const site = await startSite();
    const wire = await startWire(site.broker.port);
    const service = await online(site.createService(wire.uri(await site.serviceUri()), { pingSeconds: 2 }));
    const client = await site.client();
    const log = record(client, ['serviceOnline', 'serviceOffline']);
    wire.freeze();
    expect(await next(service, 'connectivityChanged')).toMatchObject({ error: { code: 'NetworkError' } });
    await service.connect();
    wire.cut({ frozenOnly: true });
    await expect.poll(() => client.isServiceOnline()).toBe(true);
    await connectPair({ service, client });
    // The new login may beat the broker's own time-out, and then the service was never offline.
    expect([[], ['serviceOffline', 'serviceOnline']]).toContainEqual(log);
  });

  it('reaches a broker that starts late', async () => {
    const site = await startSite({ broker: { data: temporaryFolder() } });
    const service = site.createService(await site.serviceUri());
    await site.broker.close();
    const connecting = service.connect();
    await expect.poll(() => service.getConnectivity().error?.message).toMatch(/cannot reach the broker.*ECONNREFUSED/);
    await site.restartBroker();
    await connecting;
  });

  it('stops dialling when its connect is cancelled or it is closed', async () => {
    const site = await startSite();
    const wire = await startWire(site.broker.port);
    wire.blackout = true;
    const client = site.createClient(wire.uri(await site.clientUri()));
    const controller = new AbortController();
    const connecting = client.connect({ signal: controller.signal });
    await expect.poll(() => wire.connections).toBe(1);
    controller.abort();
    await expect(connecting).rejects.toMatchObject({ code: 'RequestCancelled' });
    expect(client.getConnectivity().status).toBe('Disconnected');
    const again = client.connect();
    await client.close();
    await expect(again).rejects.toMatchObject({ code: 'RequestCancelled' });
  });

  it('sends nothing to a broker with the wrong pin, and accepts any of several pins', async () => {
    const site = await startSite();
    const uri = await site.serviceUri();
    const wrongPin = `pin=${'A'.repeat(43)}`;
    const service = site.createService(uri.replace(/pin=.*/, wrongPin));
    void service.connect();
    await expect.poll(() => service.getConnectivity().error?.message).toMatch(/does not match the URI's pin/);
    const unpinned = site.createService(uri.replace(/\?.*/, ''));
    void unpinned.connect();
    await expect.poll(() => unpinned.getConnectivity().error?.message).toMatch(/self.signed/);
    expect((await site.admin.getService('site', 'device')).online).toBe(false);
    await online(site.createService(uri.replace('?', `?${wrongPin}&`)));
  });

  it('is not disturbed by the wall clock', async () => {
    const site = await startSite();
    onTestFinished(() => void vi.useRealTimers());
    vi.useFakeTimers({ toFake: ['Date'], now: 0 });
    const pair = { service: await site.service(), client: await site.client() };
    const logs = [statuses(pair.service), statuses(pair.client)];
    const { near, far } = await connectPair(pair);
    vi.setSystemTime(Date.UTC(2040, 0));
    near.write('a');
    expect(String(await next(far, 'data'))).toBe('a');
    await connectPair(pair);
    expect(logs.flat()).toEqual([]);
  });

  it('survives listeners that throw or reject, and still tells the others', async () => {
    const site = await startSite();
    const client = site.createClient(await site.clientUri());
    const errors = record(client, ['handlerError'], String);
    client.once('statusChanged', () => {
      throw new Error('oops');
    });
    client.once('statusChanged', () => Promise.reject(new Error('later')));
    const heard = { statuses: [] };
    function note(status) {
      this.statuses.push(status);
    }
    client.on('statusChanged', note, heard);
    await client.connect();
    await client.disconnect();
    expect(errors).toEqual(['handlerError:Error: oops', 'handlerError:Error: later']);
    expect(heard.statuses).toEqual(['Online', 'Offline']);
  });

  it('lists and removes listeners as any emitter does', async () => {
    const client = ClientEndpoint.create({ uri: 'softnet-s://key:secret@127.0.0.1' });
    const heard = [];
    function note() {
      heard.push(this.name ?? 'client');
    }
    const [a, b] = [{ name: 'a' }, { name: 'b' }];
    client.on('statusChanged', note, a).addListener('statusChanged', note, b).once('statusChanged', note);
    expect(client.listeners('statusChanged')).toEqual([note, note, note]);
    client.emit('statusChanged', 'Online');
    client.off('statusChanged', note, a).emit('statusChanged', 'Online');
    client.removeListener('statusChanged', note).emit('statusChanged', 'Online');
    expect([heard, client.listenerCount('statusChanged')]).toEqual([['a', 'b', 'client', 'b'], 0]);
    expect(() => client.on('statusChanged', undefined)).toThrow(TypeError);
  });

  it('shows its password nowhere', async () => {
    const site = await startSite();
    const uri = await site.clientUri();
    const lines = [];
    const log = (...values) => lines.push(JSON.stringify(values));
    const client = site.createClient(uri, { logger: { debug: log, info: log, warn: log, error: log } });
    await connectPair({ service: await site.service(), client: await online(client) });
    await site.broker.close();
    await expect.poll(() => client.getConnectivity().error).toBeDefined();
    lines.push(inspect([client, client.getConnectivity()], { depth: 20, showHidden: true, getters: true }));
    expect(lines.length).toBeGreaterThan(2);
    expect(lines.join()).not.toContain(/:([\w-]+)@/.exec(uri)[1]);
  });
});

describe("an endpoint's options", () => {
  const uri = 'softnet-s://key:secret@127.0.0.1';

  it.each([
    [{ uri: undefined }, /uri must be/],
    [{ uri: 'softnet-s://key@127.0.0.1' }, /password/],
    [{ path: 'direct' }, /path must be/],
    [{ directPaths: ['quic'] }, /directPaths/],
    [{ resumeSeconds: -1 }, /resumeSeconds/],
    [{ pingSeconds: Number.NaN }, /pingSeconds/],
    [{ p2pWaitMs: '5' }, /p2pWaitMs/],
    [{ stateDir: '' }, /stateDir/],
    [{ trustedKeys: ['short'] }, /trustedKeys\["0"\]/],
    [{ iceServers: ['turn:example.invalid'] }, /iceServers\[0\]/],
    [{ iceServers: [null] }, /iceServers\[0\]/],
    [{ bindAddress: 'eth0' }, /bindAddress/],
    [{ portRange: [9, 8] }, /portRange/],
    [{ ca: './ca.pem' }, /ca must hold/],
    [{ httpProxy: 'proxy:8080' }, /httpProxy/],
    [{ logger: {} }, /logger/],
    [{ serviceType: 'Only half' }, /contractAuthor/],
    [{ stateFolder: 'x' }, /unknown option "stateFolder"/],
  ])('refuse %j by name', (options, message) => {
    expect(() => ClientEndpoint.create({ uri, ...options })).toThrow(message);
  });

  it('refuse a service without a structure, or with a client URI', () => {
    expect(() => ServiceEndpoint.create({ uri } as never)).toThrow(/structure/);
    expect(() => ServiceEndpoint.create({ uri, structure: plainStructure() })).toThrow(
      /must be softnet-srv:.*, not softnet-s:/,
    );
  });
});

describe('a state folder', () => {
  const create = (stateDir) => ClientEndpoint.create({ uri: 'softnet-s://key:secret@127.0.0.1', stateDir });

  it('keeps the key, for its owner only', () => {
    const folder = join(temporaryFolder(), 'new');
    expect(create(folder).getPublicKey()).toBe(create(folder).getPublicKey());
    expect(statSync(join(folder, 'key.json')).mode & 0o777).toBe(0o600);
  });

  it('sets a damaged key aside and says so', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'key.json'), '{"format":1,"secretKey":"tor');
    expect(await next(create(folder), 'persistenceFailed')).toMatchObject({ code: 'PersistenceIO' });
    const aside = readdirSync(folder).find((name) => name.includes('damaged'));
    expect(readFileSync(join(folder, aside), 'utf8')).toBe('{"format":1,"secretKey":"tor');
  });

  it('is refused where it cannot be made', () => {
    expect(() => create('/proc/softnet/state')).toThrow(expect.objectContaining({ code: 'PersistenceIO' }));
  });

  it('is refused, untouched, if a later release wrote it', () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'key.json'), '{"format":2}');
    expect(() => create(folder)).toThrow(/later release/);
    expect(readdirSync(folder)).toEqual(['key.json']);
  });
});
