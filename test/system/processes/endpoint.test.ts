import { createServer } from 'node:net';
import { describe, expect, it } from 'vitest';
import { PORTS, spawnProcess, startProcess } from '../../support/process.js';
import { serve, startHttpProxy } from '../../support/servers.js';
import { next, PATHS, startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';

const MiB = 2 ** 20;

async function expectExit(child) {
  await child.call('close');
  const closedAt = performance.now();
  child.release();
  expect([await child.exited, child.stderr]).toEqual([0, '']);
  expect(performance.now() - closedAt).toBeLessThan(2000);
}

async function startBoth({ serviceUri, clientUri }, options) {
  const [service, client] = await Promise.all([
    startProcess('service', { ...options, uri: serviceUri }),
    startProcess('client', { ...options, uri: clientUri }),
  ]);
  return { service, client };
}

const urisOf = async (site) => ({ serviceUri: await site.serviceUri(), clientUri: await site.clientUri() });

describe('a process exits by itself after close()', () => {
  it.each(['a broker', 'a proxy', 'a broker behind a proxy'])('while %s keeps it waiting', async (who) => {
    const site = await startSite();
    const silent = createServer();
    const port = await serve(silent);
    const uri = (await site.clientUri()).replace(`:${site.broker.port}`, `:${port}`);
    const proxies = {
      'a proxy': `http://127.0.0.1:${port}`,
      'a broker behind a proxy': (await startHttpProxy(port)).url,
    };
    const client = spawnProcess();
    const cancelled = expect(client.call('client', { uri, httpProxy: proxies[who] })).rejects.toThrow(/Cancelled/);
    await next(await next(silent, 'connection'), 'data');
    await expectExit(client);
    await cancelled;
  });

  it('while it waits to dial again', async () => {
    const site = await startSite();
    const service = await startProcess('service', { uri: await site.serviceUri() });
    await site.broker.close();
    await expectExit(service);
  });

  it('with unsent data and a broker connection that has gone silent', async () => {
    const site = await startSite();
    const wire = await startWire(site.broker.port);
    const { serviceUri, clientUri } = await urisOf(site);
    const ends = await startBoth({ serviceUri: wire.uri(serviceUri), clientUri: wire.uri(clientUri) }, PATHS.proxy);
    await ends.client.call('open', 'echo');
    wire.freeze();
    await ends.client.call('flood');
    await Promise.all(Object.values(ends).map(expectExit));
  });

  it('at any point in a negotiation', async () => {
    const site = await startSite();
    const { service, client } = await startBoth(await urisOf(site), {});
    for (const ms of [0, 2, 5, 10, 15, 20, 30, 50]) {
      await client.call('closeWhileOpening', ms);
      await client.call('client', { uri: await site.clientUri() });
    }
    await client.call('closeWhileOpening', 10);
    await Promise.all([client, service].map(expectExit));
  });
});

describe.each(Object.entries(PATHS))('on the %s path', (path, options) => {
  it('1 GiB offered to a stalled peer grows no process by 64 MiB, and all exit with their sockets open', async () => {
    const broker = spawnProcess();
    const { service, client } = await startBoth(await broker.call('broker', { port: 0 }), options);
    expect(await client.call('open', 'stalled')).toBe(path);
    await client.call('openUdp');
    const measure = (what) => Promise.all([broker, service, client].map((each) => each.call(what)));
    const before = await measure('memory');
    await client.call('flood');
    // The writer is blocked once many round trips on its link have brought it no credit.
    let offered = 0;
    for (let still = 0; still < 20; still++) {
      await client.call('ping');
      const now = await client.call('offered');
      if (now !== offered) still = 0;
      offered = now;
    }
    expect(offered).toBeGreaterThan(0);
    expect(offered).toBeLessThan(64 * MiB);
    for (const [i, after] of (await measure('memory')).entries()) expect(after - before[i]).toBeLessThan(64 * MiB);
    await Promise.all([client, service, broker].map(expectExit));
  });
});

it("an exception from a socket's data listener on the ice path is an ordinary uncaught one, not an abort", async () => {
  const site = await startSite();
  const service = await startProcess('service', { ...PATHS.ice, uri: await site.serviceUri() });
  const socket = await (await site.client(PATHS.ice)).tcpConnect(PORTS.throwing);
  socket.write('x');
  expect(await service.exited).toBe(1);
  expect(service.stderr).toMatch(/Error: a bug in the application/);
});

describe('without the node-datachannel binary', () => {
  // No native addon loads under this flag, as on a platform that has no builds.
  const how = { flags: ['--no-addons'] };

  it.each([
    [{ p2pWaitMs: 20_000 }, 'tcp'],
    [{ directPaths: ['ice'] }, 'proxy'],
  ])('a client with %j uses the %s path', async (options, path) => {
    const site = await startSite();
    const [service, client] = await Promise.all([
      startProcess('service', { uri: await site.serviceUri() }, how),
      startProcess('client', { ...options, uri: await site.clientUri() }, how),
    ]);
    expect([await client.call('open', 'echo'), await client.call('echo', MiB)]).toEqual([path, true]);
    await Promise.all([client, service].map(expectExit));
  });

  it('a service tells a client that insists on ice', async () => {
    const site = await startSite();
    await startProcess('service', { uri: await site.serviceUri() }, how);
    const client = await site.client(PATHS.ice);
    await expect(client.tcpConnect(PORTS.echo)).rejects.toMatchObject({ code: 'ConnectionAttemptFailed' });
  });
});
