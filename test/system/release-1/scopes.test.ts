// The broker alone enforces scopes, so they hold for endpoints that have never heard of them.
import { describe, expect, it, onTestFinished } from 'vitest';
import { listen, raiseNumbers } from '../../support/events.js';
import { closed, echo, next, online, PATHS, startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';
import { importRelease1 } from './build.js';

const old = await importRelease1();

function kept(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

async function oldService(site, hostname) {
  const structure = old.ServiceEndpoint.createStructure('Test', 'softnet');
  structure.addQueueingEvent('log', { lifetimeSeconds: 3600, maxQueueSize: 100 });
  const options = { uri: await site.serviceUri(hostname), structure, httpProxy: false, resumeSeconds: 3600 };
  const service = kept(old.ServiceEndpoint.create(options));
  service.tcpListen(7, echo);
  return online(service);
}

const oldClient = (uri, options = {}) =>
  online(kept(old.ClientEndpoint.create({ uri, httpProxy: false, resumeSeconds: 3600, ...options })));
const hostnames = (client) => client.getServices().map((service) => service.getHostname());

describe.each(['proxy', 'tcp'])('between old endpoints on the %s path', (path) => {
  it.each([
    ['narrowing a scope', (admin) => admin.updateUser('site', 'ann', { scope: {} })],
    ['removing a tag', (admin) => admin.updateService('site', 'lamp', { tags: [] })],
    ['an expiry', (admin) => admin.updateUser('site', 'ann', { expiresInSeconds: 0.1 })],
  ])('%s closes what was open, with no help from the client', async (_, narrow) => {
    const site = await startSite({ multiService: true });
    const { admin } = site;
    const [lamp, safe] = [await oldService(site, 'lamp'), await oldService(site, 'safe')];
    await admin.updateService('site', 'lamp', { tags: ['hall'] });
    await admin.addUser('site', 'ann', { scope: { tags: ['hall'] } });
    const wire = await startWire(site.broker.port);
    const client = await oldClient(wire.uri(await site.clientUri({ user: 'ann' })), PATHS[path]);
    const { numbers } = await listen(client, 'log');
    await raiseNumbers(safe, [1], old.QueueingEvent);
    await raiseNumbers(lamp, [2], old.QueueingEvent);
    await expect.poll(() => numbers).toEqual([2]);
    expect(hostnames(client)).toEqual(['lamp']);
    const far = new Promise((resolve) => lamp.tcpListen(8, (_, socket) => resolve(socket)));
    await client.tcpConnect(client.findService('lamp'), 8);
    const ended = closed(await far);
    wire.freeze();
    await narrow(admin);
    expect((await ended).message).toMatch(/revoked/);
  });
});

it('an old client follows its scope as it changes', async () => {
  const site = await startSite({ multiService: true });
  for (const hostname of ['lamp', 'safe']) await oldService(site, hostname);
  const client = await oldClient(await site.clientUri());
  const socket = await client.tcpConnect(client.findService('lamp'), 7);
  await site.admin.updateUser('site', 'Owner', { scope: { services: ['lamp'] } });
  await expect.poll(() => hostnames(client)).toEqual(['lamp']);
  await site.admin.updateUser('site', 'Owner', { scope: null });
  await expect.poll(() => hostnames(client)).toEqual(['lamp', 'safe']);
  await client.tcpConnect(client.findService('safe'), 7);
  socket.write('still here');
  expect(String(await next(socket, 'data'))).toBe('still here');
});

it('an old client of a site that has grown stays with the first service', async () => {
  const site = await startSite();
  await oldService(site, 'first');
  const uri = await site.clientUri();
  await site.admin.updateSite('site', { multiService: true });
  await oldService(site, 'second');
  const client = await oldClient(uri);
  await client.tcpConnect(7);
  expect(hostnames(client)).toEqual(['first']);
});
