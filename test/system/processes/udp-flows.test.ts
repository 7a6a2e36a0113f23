import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startReady } from '../../support/cli.js';
import { readAll, tcpServer, udpEcho } from '../../support/local-sockets.js';
import { next, startSite } from '../../support/site.js';

test.skipIf(process.platform === 'win32')(
  'under a limit of 1,024 files, the quietest of 1,100 flows give way',
  async () => {
    const site = await startSite();
    const flags = ['--udp', `53=${await udpEcho()}`, '--tcp', `80=${await tcpServer((socket) => socket.end('hello'))}`];
    await startReady(['expose', await site.serviceUri(), ...flags], ['sh', '-c', 'ulimit -n 1024 && exec "$@"', 'sh']);
    const client = await site.client({ path: 'proxy' });
    const query = async (flow) => {
      flow.send('query');
      await once(flow, 'message');
      return flow;
    };
    const [quiet, busy] = [await query(await client.udpConnect(53)), await client.udpConnect(53)];
    const gaveWay = next(quiet, 'close');
    for (let batch = 0; batch < 22; batch++) {
      await Promise.all([query(busy), ...Array.from({ length: 50 }, async () => query(await client.udpConnect(53)))]);
    }
    await gaveWay;
    expect(busy.closed).toBe(false);
    const replies = await Promise.all(Array.from({ length: 100 }, async () => readAll(await client.tcpConnect(80))));
    expect(new Set(replies.map(({ bytes, outcome }) => `${bytes} ${outcome}`))).toEqual(new Set(['hello end']));
  },
);
