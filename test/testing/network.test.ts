import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ServiceEndpoint } from '../../src/index.js';
import { startTestNetwork } from '../../src/testing/index.js';
import { Program } from '../support/cli.js';
import { serve } from '../support/servers.js';
import { next } from '../support/site.js';

async function started(options?) {
  const network = await startTestNetwork(options);
  onTestFinished(network.close);
  return network;
}

test('the ready-made client reaches the ready-made service at once, with the options given', async () => {
  const { service, client } = await started({ service: { version: '1.2' }, client: { path: 'proxy' } });
  service.tcpListen(1, (_, socket) => socket.end('hello'));
  const socket = await client.tcpConnect(1);
  expect([socket.mode, await text(socket), client.getService().getVersion()]).toEqual(['Proxy', 'hello', '1.2']);
});

test('a proxy in the environment is not used', async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  const server = createServer();
  const asked = next(server, 'connection');
  for (const name of ['no_proxy', 'NO_PROXY']) vi.stubEnv(name, undefined);
  vi.stubEnv('https_proxy', `http://127.0.0.1:${await serve(server)}`);
  expect(await Promise.race([started().then(() => 'started'), asked.then(() => 'asked')])).toBe('started');
});

test('an added service is online for the clients as soon as it is returned', async () => {
  const { client, addService } = await started({ multiService: true });
  const second = await addService('second');
  second.tcpListen(1, (_, socket) => socket.end('from second'));
  expect(await text(await client.tcpConnect(client.findService('second'), 1))).toBe('from second');
});

test("an added client has its user's roles in the given structure", async () => {
  const structure = ServiceEndpoint.createStructure('Lock', 'Example').setRoles(['Opener']);
  const { admin, site, service, client, addClient } = await started({ structure });
  service.tcpListen(1, { access: ['Opener'] }, (context, socket) => socket.end(context.user.getName()));
  await admin.addUser(site, 'cleaner', { roles: ['Opener'] });
  expect(await text(await (await addClient({ user: 'cleaner' })).tcpConnect(1))).toBe('cleaner');
  await expect(client.tcpConnect(1)).rejects.toMatchObject({ code: 'AccessDenied' });
});

test('a misspelt option is refused', async () => {
  await expect(startTestNetwork({ multiservice: true })).rejects.toThrow(/unknown option "multiservice"/);
});

test('nothing holds the process open after disposal, or after a failed start', async () => {
  const script = `
    import { startTestNetwork } from 'softnet/testing';
    await startTestNetwork({ client: { path: 'pigeon' } }).catch(() => console.log('refused'));
    const network = await startTestNetwork();
    network.service.tcpListen(1, () => {});
    await network.client.tcpConnect(1);
    await network.addClient();
    await network[Symbol.asyncDispose]();
    await network.close();`;
  const result = await new Program([process.execPath, '--input-type=module', '-e', script]).result();
  expect(result).toEqual({ status: 0, stdout: 'refused\n', stderr: '' });
});
