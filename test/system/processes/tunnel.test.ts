import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MODES } from '../../support/cli.js';
import { startTunnel } from '../../support/cli-site.js';
import { readAll, tcpClient, tcpServer } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';

const echo = (socket) => socket.pipe(socket);

describe.each(MODES)('TCP from forward to expose in $mode mode', ({ path }) => {
  async function tunnelTo(onConnection) {
    const target = await tcpServer(onConnection);
    const tunnel = await startTunnel(['--tcp', `1=${target}`], ['--tcp', '0=1', '--path', path]);
    return { ...tunnel, port: tunnel.ports[0] };
  }

  test.each(['expose', 'forward'])('stopping %s resets both ends of an open connection', async (command) => {
    let atTarget;
    const tunnel = await tunnelTo((socket) => {
      atTarget = readAll(socket);
    });
    const atClient = readAll(tcpClient(tunnel.port));
    await expect.poll(() => atTarget !== undefined).toBe(true);
    await tunnel.forward.event('connection');
    expect(await tunnel[command].stop()).toBe(0);
    expect([(await atClient).outcome, (await atTarget).outcome]).toEqual(['ECONNRESET', 'ECONNRESET']);
  });
});

test.runIf(process.platform === 'linux')('no descriptor is left behind, however connections end', async () => {
  const targets = [
    await tcpServer(echo),
    await tcpServer((socket) => socket.end('banner').destroySoon()),
    await freePort(),
  ];
  const { ports, expose, forward } = await startTunnel(
    targets.flatMap((target, index) => ['--tcp', `${index}=${target}`]),
    [...targets.flatMap((_, index) => ['--tcp', `0=${index}`]), '--path', 'proxy'],
  );
  const descriptors = () =>
    Math.max(...[expose, forward].map(({ child }) => readdirSync(`/proc/${child.pid}/fd`).length));
  const before = descriptors();
  const endings = [
    (socket) => socket.end('x'),
    (socket) => socket.end('x', () => socket.destroy()),
    (socket) => socket.write('x', () => socket.resetAndDestroy()),
    (socket) => socket.once('data', () => socket.resetAndDestroy()).write('x'),
  ];
  for (let round = 0; round < 20; round++) {
    const sockets = ports.flatMap((port) =>
      endings.map((ending) =>
        tcpClient(port)
          .resume()
          .on('connect', function () {
            ending(this);
          }),
      ),
    );
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.on('close', resolve))));
  }
  await expect.poll(descriptors).toBeLessThanOrEqual(before);
});
