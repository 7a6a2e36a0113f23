import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { budgetFor } from '../../../src/service/link-memory.js';
import { closed, PATHS, startPair } from '../../support/site.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

it('a service gets back the memory of closed sockets that its handler dropped unread', async () => {
  const { service, client } = await startPair(PATHS.proxy);
  const kept = [];
  service.tcpListen(1, (_, socket) => void kept.push(socket.end('banner')));
  for (let count = 0; count < 10; count++)
    await closed((await client.tcpConnect(1)).end(Buffer.alloc(10_000)).resume());
  const budget = budgetFor({ isGuest: () => false });
  expect(budget.used).toBeGreaterThan(100_000);
  kept.length = 0;
  await expect.poll(() => collect() ?? budget.used).toBe(0);
});
