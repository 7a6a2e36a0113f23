import { describe, expect, it } from 'vitest';
import { checkedStream } from '../support/checked-stream.js';
import { connectPair, echoDatagrams, next, PATHS, startSite } from '../support/site.js';

describe('directPaths', () => {
  it.each([
    [['tcp', 'ice'], ['tcp'], 'tcp'],
    [['ice'], ['tcp', 'ice'], 'ice'],
    [['tcp'], ['ice'], 'proxy'],
    [[], ['tcp', 'ice'], 'proxy'],
  ])('of %j at the service and %j at the client give %s', async (atService, atClient, path) => {
    const site = await startSite();
    const service = await site.service({ directPaths: atService });
    const client = await site.client({ directPaths: atClient, p2pWaitMs: 20_000 });
    const { near, far } = await connectPair({ service, client });
    far.pipe(far);
    await checkedStream(near).finish();
    expect([near.getStats().path, far.getStats().path]).toEqual([path, path]);
  });
});

describe.each(['tcp', 'udp', 'ice'])('on the %s path', (path) => {
  // Below the ports that systems hand out by themselves.
  const RANGES = { service: [23_100, 23_149], client: [23_150, 23_199] };

  async function addressesSeen(serviceOptions, clientOptions) {
    const site = await startSite();
    const service = await site.service({ ...PATHS[path], ...serviceOptions });
    const client = await site.client({ ...PATHS[path], ...clientOptions });
    const seen = {};
    service.udpListen(1, (context, socket, address) => {
      seen.client = address;
      echoDatagrams(context, socket);
    });
    const socket = await new Promise((resolve, reject) =>
      client.udpConnect(1, {
        onSuccess(_, near, address) {
          seen.service = address;
          resolve(near);
        },
        onError: (_, error) => reject(error),
      }),
    );
    socket.send(Buffer.from('hello'));
    expect(String(await next(socket, 'message'))).toBe('hello');
    return seen;
  }

  it('portRange holds the ports that must be reachable', async () => {
    const seen = await addressesSeen({ portRange: RANGES.service }, { portRange: RANGES.client });
    for (const end of path === 'tcp' ? ['service'] : ['service', 'client']) {
      expect(seen[end].port).toBeGreaterThanOrEqual(RANGES[end][0]);
      expect(seen[end].port).toBeLessThanOrEqual(RANGES[end][1]);
    }
  });

  // Other systems have only one loopback address.
  it.runIf(process.platform === 'linux')('bindAddress is the address that the peer sees', async () => {
    const seen = await addressesSeen({ bindAddress: '127.0.0.2' }, { bindAddress: '127.0.0.3' });
    expect([seen.service.address, seen.client.address]).toEqual(['127.0.0.2', '127.0.0.3']);
  });
});
