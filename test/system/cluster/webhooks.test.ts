import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { expect, it } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { serve } from '../../support/servers.js';
import { connectPair } from '../../support/site.js';
import { startCluster } from './cluster.js';

it('one node sends each webhook, and a node that starts after all were killed sends what they left', async () => {
  const { nodes, pair } = await startCluster();
  const admin = connectAdmin({ data: nodes[2].data });
  const heard = [];
  let status = 200;
  const receiver = createServer(async (request, response) => {
    const { type, data } = new Webhook(secret).verify(await text(request), request.headers);
    heard.push(`${status} ${type} ${data.site}`);
    response.writeHead(status).end();
  });
  const { secret } = await admin.addWebhook(`http://127.0.0.1:${await serve(receiver)}/`, { offlineSeconds: 1 });
  const [first, second, third] = [await pair('first', nodes), await pair('second', nodes), await pair('third', nodes)];
  await connectPair(third);
  await expect.poll(async () => (await admin.listLinks('third')).items).toMatchObject([{ closedAt: null }]);
  await first.service.close();
  await expect.poll(async () => (await admin.listWebhooks()).items[0].lastDeliveredAt).not.toBeNull();
  status = 500;
  await second.service.close();
  await expect.poll(async () => (await admin.listWebhooks()).items[0].lastError).toBe('HTTP 500');

  await Promise.all(nodes.map(({ program }) => program.stop('SIGKILL')));
  await third.client.close();
  status = 200;
  await nodes[0].start();
  const delivered = () => heard.filter((line) => line.startsWith('200'));
  await expect.poll(delivered).toEqual(['200 service.offline first', '200 service.offline second']);
  const survivor = connectAdmin({ data: nodes[0].data });
  await expect.poll(async () => (await survivor.listLinks('third')).items[0].closedAt).not.toBeNull();
});
