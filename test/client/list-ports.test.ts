import { expect, test } from 'vitest';
import { listPorts } from '../../src/client/list-ports.js';
import { checkRequestOptions } from '../../src/client/request-params.js';
import { ProtocolViolation } from '../../src/protocol/violation.js';
import { next, startPair, startSite } from '../support/site.js';

test('lists the ports that this user may open, with their names, and follows changes', async () => {
  const { site, service, client } = await startPair({ path: 'proxy' });
  service.udpListen(53, { name: 'dns' });
  const web = service.tcpListen(80);
  service.tcpListen(2 ** 31 - 1);
  service.tcpListen(22, { name: 'ssh', access: ['Admin'] });
  const open = [
    { protocol: 'tcp', port: 80 },
    { protocol: 'tcp', port: 2 ** 31 - 1 },
    { protocol: 'udp', port: 53, name: 'dns' },
  ];
  expect(await client.listPorts()).toStrictEqual(open);

  await site.admin.addUser('site', 'Ann', { roles: ['Admin'] });
  const admin = await site.client({ path: 'proxy' }, { user: 'Ann' });
  web.close();
  service.udpListen(0);
  expect(await admin.listPorts(admin.getService(), { waitSeconds: 20 })).toEqual([
    { protocol: 'tcp', port: 22, name: 'ssh' },
    open[1],
    { protocol: 'udp', port: 0 },
    open[2],
  ]);
});

test('a list that fills several messages arrives whole', async () => {
  const { service, client } = await startPair({ path: 'proxy' });
  const ports = Array.from({ length: 300 }, (_, port) => ({ protocol: 'tcp', port, name: '台'.repeat(256) }));
  for (const { port, name } of ports) service.tcpListen(port, { name });
  expect(await client.listPorts()).toEqual(ports);
});

test('fails as any request does', async () => {
  const site = await startSite({ multiService: true });
  await site.serviceUri();
  const client = await site.client();
  expect(() => client.listPorts()).toThrow(TypeError);
  await expect(client.listPorts(client.findService('device'))).rejects.toMatchObject({ code: 'ServiceOffline' });
});

test.each([
  ['stands still', (from) => from],
  ['goes on for ever', (from) => from + 1],
])('a list that %s is a violation', async (_, nextOf) => {
  const submit = (request) => {
    let from;
    request.send({ send: ({ value }) => ({ from } = value.body.value), withdraw: () => true }, 1);
    try {
      request.answer({ body: { type: 'ports', value: { ports: [], next: nextOf(from) } } });
    } catch (error) {
      request.fail(error);
    }
  };
  await expect(listPorts(submit, checkRequestOptions({}))).rejects.toBeInstanceOf(ProtocolViolation);
});

test('a service hears of each connection that it refuses', async () => {
  const { service, client } = await startPair({ path: 'proxy' });
  service.udpListen(53, { access: ['Admin'] });
  service.tcpListen(80, { backlog: 0 });
  for (const [protocol, port, reason] of [
    ['tcp', 53, 'PortUnreachable'],
    ['udp', 53, 'AccessDenied'],
    ['tcp', 80, 'ServiceBusy'],
  ]) {
    const refused = next(service, 'connectionRefused');
    await expect(client[`${protocol}Connect`](port)).rejects.toMatchObject({ code: reason });
    const user = service.findUser('Owner');
    expect(await refused).toMatchObject({ protocol, port, reason, user, path: 'proxy' });
  }
});
