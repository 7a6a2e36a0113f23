import { describe, expect, it } from 'vitest';
import { checkedStream } from '../../support/checked-stream.js';
import { temporaryFolder } from '../../support/folder.js';
import { PORTS, startProcess } from '../../support/process.js';
import { closed, connectPair, echo, online, PATHS, record, startPair, startSite } from '../../support/site.js';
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

  it('a service that is killed for good fails the socket after resumeSeconds, and never ends it', async () => {
    const site = await startSite();
    const service = await startProcess('service', { ...options, uri: await site.serviceUri() });
    const client = await site.client({ ...options, resumeSeconds: 1 });
    const stream = checkedStream(await client.tcpConnect(PORTS.echo));
    await stream.flows();
    await service.kill();
    expect(await stream.outcome).toMatchObject({ code: 'ConnectionLost' });
  });

  // With an hour to resume in, only recognising the new process can end the old sockets.
  const patient = { ...options, resumeSeconds: 3600 };

  it("a killed and restarted service fails the client's old sockets", async () => {
    const site = await startSite();
    const settings = { ...patient, uri: await site.serviceUri(), stateDir: temporaryFolder() };
    const first = await startProcess('service', settings);
    const client = await site.client(patient);
    const stream = checkedStream(await client.tcpConnect(PORTS.echo));
    await stream.flows();
    await first.kill();
    await startProcess('service', settings);
    expect(await stream.outcome).toMatchObject({ code: 'ConnectionLost' });
    await expect.poll(() => client.isServiceOnline()).toBe(true);
    await checkedStream(await client.tcpConnect(PORTS.echo)).finish();
  });

  it("a killed and restarted client fails the service's old sockets, before it asks for anything", async () => {
    const site = await startSite();
    const outcomes = [];
    (await site.service(patient)).tcpListen(PORTS.echo, (context, socket) => {
      outcomes.push(closed(socket));
      echo(context, socket);
    });
    const settings = { ...patient, uri: await site.clientUri(), stateDir: temporaryFolder() };
    const first = await startProcess('client', settings);
    await first.call('open', 'echo');
    await first.kill();
    const second = await startProcess('client', settings);
    expect(await outcomes[0]).toMatchObject({ code: 'ConnectionLost' });
    expect([await second.call('open', 'echo'), await second.call('echo', 2 ** 20)]).toEqual([path, true]);
  });
});
