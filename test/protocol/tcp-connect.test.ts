import dns from 'node:dns';
import { createServer, isIP } from 'node:net';
import { constants } from 'node:os';
import { afterEach, expect, it, vi } from 'vitest';
import { connectAdmin } from '../../src/broker/index.js';
import { traceBroker } from '../../src/endpoint/diagnostics/broker-trace.js';
import { ServiceURI } from '../../src/index.js';
import { connectTcp } from '../../src/protocol/tcp-connect.js';
import { serve, startHttpProxy } from '../support/servers.js';
import { online, startSite } from '../support/site.js';

afterEach(() => void vi.restoreAllMocks());

/**
 * Gives every name these addresses, on a host with no route for IPv6 and a round trip of 300 ms to 127.0.0.1.
 * Other addresses never answer. Returns the addresses that were dialled.
 */
async function slowLine(addresses = ['127.0.0.1', '2001:db8::1']) {
  const server = createServer();
  await serve(server);
  const handles = Object.getPrototypeOf(server._handle);
  const { connect } = handles;
  const dialled = [];
  const found = addresses.map((address) => ({ address, family: isIP(address) }));
  vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) => process.nextTick(done, null, found));
  vi.spyOn(handles, 'connect6').mockImplementation((_, address) => {
    dialled.push(address);
    return -constants.errno.ENETUNREACH;
  });
  vi.spyOn(handles, 'connect').mockImplementation(function (request, address, port) {
    dialled.push(address);
    if (address === '127.0.0.1') setTimeout(() => this.hasRef() && connect.call(this, request, address, port), 300);
    return 0;
  });
  return dialled;
}

const named = (text) => text.replace('127.0.0.1', 'slow.invalid');

it('an endpoint, its HTTP proxy, the admin client and doctor reach a name with both families over a slow line', async () => {
  const site = await startSite();
  const proxy = await startHttpProxy(site.broker.port);
  const [serviceUri, clientUri] = [await site.serviceUri(), await site.clientUri()];
  await slowLine();
  const [service, client, sites, trace] = await Promise.all([
    online(site.createService(named(serviceUri), { httpProxy: false })),
    online(site.createClient(clientUri, { httpProxy: named(proxy.url) })),
    connectAdmin(named(site.broker.adminUri)).listSites(),
    traceBroker({ broker: new ServiceURI(named(serviceUri)).broker, ca: undefined, httpProxy: false }, 60_000),
  ]);
  expect([service.getStatus(), client.getStatus(), sites.items.length]).toEqual(['Online', 'Online', 1]);
  expect(trace.passed).toEqual(['name', 'tcp', 'tls', 'pin', 'websocket']);
});

it('passes over silent addresses, with the families in turn', async () => {
  const port = await serve(createServer());
  const dialled = await slowLine(['127.0.0.9', '127.0.0.1', '2001:db8::1']);
  const socket = await connectTcp({ host: 'slow.invalid', port }, new AbortController().signal);
  expect([socket.remoteAddress, dialled]).toEqual(['127.0.0.1', ['127.0.0.9', '2001:db8::1', '127.0.0.1']]);
  socket.destroy();
});

it('names the failure of every address', async () => {
  await slowLine(['2001:db8::1', '2001:db8::2']);
  const failure = { code: 'ENETUNREACH' };
  await expect(connectTcp({ host: 'slow.invalid', port: 1 }, new AbortController().signal)).rejects.toMatchObject({
    ...failure,
    errors: [failure, failure],
  });
});

it('gives up with its signal, and dials nothing afterwards', async () => {
  const dialled = await slowLine(['127.0.0.9']);
  const stop = new AbortController();
  const connecting = connectTcp({ host: 'slow.invalid', port: 1 }, stop.signal);
  stop.abort(new Error('enough'));
  await expect(connecting).rejects.toThrow('enough');
  await new Promise(setImmediate);
  expect(dialled).toEqual([]);
});
