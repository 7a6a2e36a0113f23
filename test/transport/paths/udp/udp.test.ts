import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { createUdpTransport } from '../../../../src/transport/paths/udp/udp-transport.js';
import { begin, connectDirect, negotiate, settings, udpListener } from '../attempts.js';
import { pathSuite } from '../path-suite.js';

pathSuite('udp', (take) => connectDirect(createUdpTransport(settings()), take));

async function connected(atClient = {}, atService = atClient) {
  const sides = negotiate(createUdpTransport(settings(atClient)), createUdpTransport(settings(atService)));
  await expect.poll(() => sides.client.ends.length + sides.service.ends.length).toBe(2);
  return { ...sides, near: sides.client.ends[0], far: sides.service.ends[0] };
}

test('a path can be made over IPv6', async () => {
  const { near, far } = await connected({ bindAddress: '::1' });
  near.path.send([Buffer.from('hello')], false);
  await expect.poll(() => far.records.map(String)).toEqual(['hello']);
  expect(far.path.remoteAddress).toMatchObject({ address: '::1', family: 'IPv6' });
});

test("a stranger's packets change nothing, during the punching or after it", async () => {
  const stranger = createSocket('udp4');
  onTestFinished(() => void stranger.close());
  const heard = [];
  stranger.on('message', (message) => heard.push(message));
  const pester = (port) =>
    Promise.all(
      [0, 1, 11, 19, 1400].map(
        (size) => new Promise((sent) => stranger.send(randomBytes(size), port, '127.0.0.1', sent)),
      ),
    );
  const transport = createUdpTransport(settings());
  const [client, service] = [begin(transport, 'client'), begin(transport, 'service')];
  await expect.poll(() => client.steps.length).toBe(1);
  await pester(client.steps[0].value.candidates[0].port);
  service.onStep = (step) => client.attempt.receive(step);
  service.attempt.receive(client.steps[0]);
  await expect.poll(() => service.ends.length).toBe(1);
  await pester(client.ends[0].path.remoteAddress.port);
  client.ends[0].path.send([Buffer.from('hello')], false);
  await expect.poll(() => service.ends[0].records.map(String)).toEqual(['hello']);
  expect(heard).toEqual([]);
});

test('an attempt fails with the cause when its port range is taken', async () => {
  const { port } = await udpListener();
  const client = begin(createUdpTransport(settings({ portRange: [port, port] })), 'client');
  await expect.poll(() => client.failures).toEqual([expect.stringMatching(/cannot open a UDP port: .*EADDRINUSE/)]);
});

test('a closed attempt gives its port back', async () => {
  const client = begin(createUdpTransport(settings()), 'client');
  await expect.poll(() => client.steps.length).toBe(1);
  const { port } = client.steps[0].value.candidates[0];
  client.attempt.close();
  const socket = createSocket('udp4').bind(port, '127.0.0.1');
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  expect(socket.address().port).toBe(port);
});
