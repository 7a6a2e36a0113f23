import { describe, expect, it } from 'vitest';
import { checkedStream } from '../../support/checked-stream.js';
import { temporaryFolder } from '../../support/folder.js';
import { PORTS, startProcess } from '../../support/process.js';
import { closed, echo, PATHS, startSite } from '../../support/site.js';

describe.each(Object.entries(PATHS))('on the %s path', (path, options) => {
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
