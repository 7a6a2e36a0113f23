import { renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { PasswordNotMatchedSoftnetException } from '../../src/index.js';
import { Timing } from '../../src/transport/timing.js';
import { Uplink } from '../../src/transport/uplink/uplink.js';
import { eventStructure, listen, raiseNumbers } from '../support/events.js';
import { temporaryFolder } from '../support/folder.js';
import { online, record, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

const released = { ...Timing };
beforeEach(() => void Object.assign(Timing, { firstComeback: 20, maxComeback: 100, firstReconnect: 20 }));
afterEach(() => {
  Object.assign(Timing, released);
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const down = (endpoint, code) =>
  expect.poll(() => endpoint.getConnectivity()).toMatchObject({ status: 'Down', error: { code } });

/** Waits until two more dials have begun, by when the first of them has had its answer. */
async function triesAgain(wire) {
  const before = wire.connections;
  await expect.poll(() => wire.connections).toBeGreaterThan(before + 1);
}

it('a service comes back, with its events, after its broker has run on an empty folder', async () => {
  const [data, aside] = [join(temporaryFolder(), 'data'), temporaryFolder()];
  const site = await startSite({ structure: eventStructure(), broker: { data, tls: false } });
  const service = await site.service({ stateDir: temporaryFolder() });
  await site.broker.close();
  renameSync(data, join(aside, 'real'));
  await site.restartBroker();
  await down(service, 'ServiceNotRegistered');
  const log = record(service, ['connectivityChanged', 'statusChanged'], (value) => value.status ?? value);
  await raiseNumbers(service, [1]);
  await site.broker.close();
  renameSync(data, join(aside, 'empty'));
  renameSync(join(aside, 'real'), data);
  await site.restartBroker();
  await expect.poll(() => log).toEqual(['connectivityChanged:Connected', 'statusChanged:Online']);
  const { numbers } = await listen(await site.client(), 'log');
  await expect.poll(() => numbers).toEqual([1]);
});

it('an enrolled device that starts while its broker has an empty folder comes back too', async () => {
  const [site, empty] = [await startSite({ broker: { tls: false } }), await startSite({ broker: { tls: false } })];
  const { uri } = await site.admin.addToken('site');
  const stateDir = temporaryFolder();
  await (await online(site.createService(uri, { stateDir }))).close();
  const wire = await startWire(empty.broker.port);
  const device = site.createService(uri.replace(`:${site.broker.port}`, `:${wire.port}`), { stateDir });
  await expect(device.connect()).rejects.toMatchObject({ code: 'ServiceNotRegistered' });
  await triesAgain(wire);
});

it('an enrolled device that starts beside its predecessor goes on trying until the account is free', async () => {
  Object.assign(Timing, { handover: 0 });
  const site = await startSite({ structure: eventStructure(), broker: { tls: false } });
  const [{ uri }, stateDir] = [await site.admin.addToken('site'), temporaryFolder()];
  const [dead, wire] = [await startWire(site.broker.port), await startWire(site.broker.port)];
  const predecessor = await online(site.createService(dead.uri(uri), { stateDir }));
  const device = site.createService(wire.uri(uri), { stateDir });
  await expect(device.connect()).rejects.toMatchObject({ code: 'PersistenceIO' });
  // The broker does not hear that it has gone.
  dead.freeze();
  await predecessor.close();
  await triesAgain(wire);
  dead.cut();
  await expect.poll(() => device.getStatus()).toBe('Online');
});

it('an enrolled device whose password was reset, or whose key is lost, gets its account back with a new token', async () => {
  const site = await startSite({ multiService: true, broker: { tls: false } });
  const options = { stateDir: temporaryFolder(), hostname: 'pump' };
  const enrol = async () => online(site.createService((await site.admin.addToken('site')).uri, options));
  const first = await enrol();
  await site.admin.resetPassword('site', { service: 'pump' });
  await down(first, 'PasswordNotMatched');
  await first.close();
  await (await enrol()).close();
  rmSync(join(options.stateDir, 'key.json'));
  expect((await enrol()).getHostname()).toBe('pump');
  expect((await site.admin.listServices('site')).items).toHaveLength(1);
});

it('a displaced service displaces nobody, says nothing, and comes back when the account is free', async () => {
  const site = await startSite({ broker: { tls: false } });
  const [wire, uri] = [await startWire(site.broker.port), await site.serviceUri()];
  const service = await online(site.createService(wire.uri(uri)));
  const other = await online(site.createService(uri));
  await down(service, 'DuplicateLogin');
  const logs = [service, other].map((each) => record(each, ['connectivityChanged', 'statusChanged']));
  await triesAgain(wire);
  expect(logs).toEqual([[], []]);
  await other.close();
  await expect.poll(() => service.getStatus()).toBe('Online');
});

it('connect takes the account back at once, and disconnect ends the tries', async () => {
  const site = await startSite({ broker: { tls: false } });
  const [wire, uri] = [await startWire(site.broker.port), await site.serviceUri()];
  const service = await online(site.createService(wire.uri(uri)));
  const other = await online(site.createService(uri));
  await down(service, 'DuplicateLogin');
  await service.connect();
  await down(other, 'DuplicateLogin');
  await other.disconnect();
  await online(site.createService(uri));
  await triesAgain(wire);
  expect(other.getConnectivity().status).toBe('Disconnected');
});

it('a client, and a service that was never accepted, stay down', async () => {
  const site = await startSite({ broker: { tls: false } });
  const [quiet, busy] = [await startWire(site.broker.port), await startWire(site.broker.port)];
  const [serviceUri, clientUri] = [await site.serviceUri(), await site.clientUri()];
  const stranger = site.createService(quiet.uri(serviceUri.replace(/:[\w-]+@/, ':wrong@')));
  await expect(stranger.connect()).rejects.toMatchObject({ code: 'PasswordNotMatched' });
  const client = await online(site.createClient(quiet.uri(clientUri)));
  await online(site.createClient(clientUri));
  await down(client, 'DuplicateLogin');
  await online(site.createService(busy.uri(serviceUri)));
  await online(site.createService(serviceUri));
  await triesAgain(busy);
  expect(quiet.connections).toBe(2);
});

it('the first try comes within 30 s, later ones ever more slowly, and no timer holds the process', async () => {
  Object.assign(Timing, released, { handover: 0 });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  vi.spyOn(Math, 'random').mockReturnValue(1);
  const timers = vi.spyOn(globalThis, 'setTimeout');
  const host = { obstacle: () => new PasswordNotMatchedSoftnetException(), triesComeback: () => true, lost: vi.fn() };
  new Uplink({} as never, host as never).start();
  for (let tries = 1; tries < 9; tries++) vi.runOnlyPendingTimers();
  expect(timers.mock.calls.map(([, ms]) => ms / 1000)).toEqual([10, 20, 40, 80, 160, 320, 640, 900, 900]);
  expect(timers.mock.results.some(({ value }) => value.hasRef())).toBe(false);
  expect(host.lost).toHaveBeenCalledOnce();
});
