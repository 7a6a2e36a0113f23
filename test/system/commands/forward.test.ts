import { expect, onTestFinished, test } from 'vitest';
import { startTestNetwork } from '../../../src/testing/index.js';
import { boundPorts, startReady } from '../../support/cli.js';
import { readAll, tcpClient } from '../../support/local-sockets.js';

test('a service that closes for good delivers its tail, and what is sent after that draws a reset', async () => {
  const network = await startTestNetwork();
  onTestFinished(network.close);
  network.service.tcpListen(1, (_, socket) => socket.end('goodbye').destroySoon());
  const forward = await startReady(['forward', (await network.admin.addClient(network.site)).uri, '--tcp', '0=1']);
  const client = tcpClient(boundPorts(forward)[0]);
  expect(await readAll(client)).toEqual({ bytes: Buffer.from('goodbye'), outcome: 'end' });
  await expect.poll(() => new Promise((resolve) => client.write('anyone?', resolve))).toBeInstanceOf(Error);
});

test('says where to look when the device resets a connection before its first byte', async () => {
  const network = await startTestNetwork();
  onTestFinished(network.close);
  network.service.tcpListen(1, (_, socket) => socket.resetAndDestroy());
  const forward = await startReady(['forward', (await network.admin.addClient(network.site)).uri, '--tcp', '0=1']);
  expect((await readAll(tcpClient(boundPorts(forward)[0]))).outcome).toBe('ECONNRESET');
  await forward.logged(/tcp 1: .*ConnectionReset.*check that the target on the device is running/);
});
