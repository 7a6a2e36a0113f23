import { describe, expect, it } from 'vitest';
import { checkedStream } from '../../support/checked-stream.js';
import { temporaryFolder } from '../../support/folder.js';
import { closed, connectPair, online, PATHS, record, startPair, startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';

/** A service and a client on the proxy path, each with a wire of its own to the broker. */
async function startWired(options = {}) {
  const site = await startSite();
  const wires = { service: await startWire(site.broker.port), client: await startWire(site.broker.port) };
  const settings = { ...PATHS.proxy, ...options };
  const service = await online(site.createService(wires.service.uri(await site.serviceUri()), settings));
  const client = await online(site.createClient(wires.client.uri(await site.clientUri()), settings));
  return { wires, service, client };
}

async function echoing(pair) {
  const { near, far } = await connectPair(pair);
  far.pipe(far);
  const stream = checkedStream(near);
  await stream.flows();
  return { near, far, stream };
}

describe('a stream on the proxy path', () => {
  it.each([[['client']], [['service']], [['client', 'service']]])('outlives cut connections of %j', async (ends) => {
    const pair = await startWired();
    const { stream } = await echoing(pair);
    for (let round = 0; round < 2; round++) {
      for (const end of ends) pair.wires[end].cut();
      await stream.flows();
    }
    await stream.finish();
    for (const end of ends) expect(pair.wires[end].connections).toBe(3);
  });

  it.each(['client', 'service'])("outlives the %s's connection going silent", async (end) => {
    const pair = await startWired({ pingSeconds: 1 });
    const { stream } = await echoing(pair);
    pair.wires[end].freeze();
    await stream.finish();
    expect(pair.wires[end].connections).toBeGreaterThan(1);
  });

  it('fails at both ends, and never ends, beyond resumeSeconds; later connections work', async () => {
    const pair = await startWired({ resumeSeconds: 1 });
    const { near, far } = await echoing(pair);
    const ends = [near, far].map((socket) => record(socket, ['end']));
    pair.wires.client.blackout = true;
    pair.wires.client.cut();
    const errors = await Promise.all([closed(near), closed(far)]);
    expect(errors.map((error) => error?.code)).toEqual(['ConnectionLost', 'ConnectionLost']);
    expect(ends.flat()).toEqual([]);
    pair.wires.client.blackout = false;
    pair.wires.client.cut();
    await expect.poll(() => pair.client.isServiceOnline()).toBe(true);
    await (await echoing(pair)).stream.finish();
  });
});

describe.each(Object.entries(PATHS))('on the %s path', (path, options) => {
  it('a stream outlives a restart of the broker', async () => {
    const pair = await startPair(options, { broker: { data: temporaryFolder() } });
    const statuses = () => [pair.client.getStatus(), pair.service.getStatus()];
    const { near, stream } = await echoing(pair);
    await pair.site.broker.close();
    await expect.poll(statuses).toEqual(['Offline', 'Offline']);
    if (path === 'proxy') await expect(connectPair(pair)).rejects.toMatchObject({ code: 'ClientOffline' });
    else {
      await stream.flows();
      await (await echoing(pair)).stream.finish();
    }
    await pair.site.restartBroker();
    await expect.poll(statuses).toEqual(['Online', 'Online']);
    await stream.flows();
    expect(near.getStats().path).toBe(path);
    await stream.finish();
  });
});
