import { expect, it, onTestFinished } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { checkedStream } from '../../support/checked-stream.js';
import { eventStructure, listen, raiseNumbers, range } from '../../support/events.js';
import { closed, deployment, echo, online, PATHS, startSite } from '../../support/site.js';

/** Drops one message in ten, by a fixed sequence that keeps step with no pattern of the traffic. */
class LossyBus extends LocalBus {
  dropped = 0;
  #state = 1;

  publish(siteId, news) {
    if (this.#passes()) super.publish(siteId, news);
  }

  send(node, notes) {
    if (this.#passes()) super.send(node, notes);
  }

  #passes() {
    this.#state = (this.#state * 48_271) % 2_147_483_647;
    if (this.#state % 10 === 0) this.dropped++;
    return this.#state % 10 !== 0;
  }
}

it('a bus that drops a tenth of all messages costs no byte, no event and no revocation', async () => {
  const store = await Store.open(sqliteDialect());
  onTestFinished(() => store.close());
  const bus = new LossyBus();
  const otherBus = new LossyBus(bus);
  let farPort;
  const { start } = deployment;
  onTestFinished(() => void Object.assign(deployment, { start }));
  deployment.start = async (options) => {
    const settings = checkBrokerOptions({ ...options, handOffSeconds: 0 });
    const near = await openNode(settings, { store, bus });
    const far = await openNode({ ...settings, port: 0 }, { store, bus: otherBus });
    farPort = far.port;
    return { ...near, close: () => Promise.all([near.close(), far.close()]) };
  };
  const site = await startSite({ structure: eventStructure() });
  const uri = (await site.serviceUri()).replace(`:${site.broker.port}`, `:${farPort}`);
  const service = await online(site.createService(uri, PATHS.proxy));
  await site.admin.addUser('site', 'contractor', { roles: ['Admin'] });
  const client = await site.client(PATHS.proxy, { user: 'contractor' });
  await expect.poll(() => client.isServiceOnline()).toBe(true);
  service.tcpListen(1, { access: ['Admin'] }, echo);
  const { numbers } = await listen(client, 'log');

  const stream = checkedStream(await client.tcpConnect(1));
  let raised = 0;
  while (raised < 100 || Math.min(bus.dropped, otherBus.dropped) < 15) {
    await Promise.all([
      stream.flows(),
      raiseNumbers(
        service,
        range(20).map((index) => raised + index),
      ),
    ]);
    raised += 20;
  }
  await stream.finish();
  await expect.poll(() => numbers).toEqual(range(raised));

  // Only the service, on the other node, can end a connection for the lack of a role.
  const end = closed(await client.tcpConnect(1));
  await site.admin.updateUser('site', 'contractor', { roles: [] });
  expect((await end).code).toMatch(/^Connection(Lost|Reset)$/);
});
