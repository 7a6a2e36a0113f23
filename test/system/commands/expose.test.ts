import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { ClientSEndpoint } from '../../../src/index.js';
import { startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { readAll, tcpServer, udpSocket } from '../../support/local-sockets.js';

async function connected(uri) {
  const client = ClientSEndpoint.create({ uri, path: 'proxy' });
  onTestFinished(() => client.close());
  await client.connect();
  return client;
}

const greeting = async (client, port) => String((await readAll(await client.tcpConnect(port))).bytes);

test('other flags keep the same structure; --allow admits only its roles, and other ports admit guests', async () => {
  const { admin, serviceUri, clientUri } = await startSite();
  const target = await tcpServer((socket) => socket.end('hello'));
  await (await startReady(['expose', serviceUri, '--udp', '9'])).stop();
  const ports = ['--tcp', `1=${target}`, '--udp', `1=${target}`, '--tcp', `2=${target}`];
  await startReady(['expose', serviceUri, ...ports, '--allow', '1=Admin,Operator']);

  await admin.addUser('site', 'contractor', { roles: ['Operator'] });
  const contractor = await connected((await admin.addClient('site', { user: 'contractor' })).uri);
  expect(await greeting(contractor, 1)).toBe('hello');

  const owner = await connected(clientUri);
  await expect(owner.tcpConnect(1)).rejects.toMatchObject({ code: 'AccessDenied' });
  await expect(owner.udpConnect(1)).rejects.toMatchObject({ code: 'AccessDenied' });

  const guest = await connected((await admin.updateSite('site', { guestsAllowed: true })).guestUri);
  expect(await greeting(guest, 2)).toBe('hello');
});

test('a datagram reaches its target though the client closes the flow at once', async () => {
  const { serviceUri, clientUri } = await startSite();
  const target = await udpSocket();
  await startReady(['expose', serviceUri, '--udp', `1=${target.address().port}`]);
  const flow = await (await connected(clientUri)).udpConnect(1);
  flow.send(Buffer.from('wake up'));
  flow.close();
  expect(String((await once(target, 'message'))[0])).toBe('wake up');
});
