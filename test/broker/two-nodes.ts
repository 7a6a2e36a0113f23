import { onTestFinished, vi } from 'vitest';
import { LocalBus } from '../../src/broker/bus/local-bus.js';
import { openNode } from '../../src/broker/node.js';
import { checkBrokerOptions } from '../../src/broker/options.js';
import { sqliteDialect } from '../../src/broker/store/libsql.js';
import { Store } from '../../src/broker/store/store.js';
import { RawPeer } from '../support/raw-peer.js';
import { addHome } from './support.js';

/** Two nodes on one store and one bus. Their periodic work runs only when the test says so. */
export async function twoNodes(nearOptions = {}) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const store = await Store.open(sqliteDialect());
  const bus = new LocalBus();
  const settings = checkBrokerOptions({ port: 0, handOffSeconds: 0, tls: false });
  const near = await openNode({ ...settings, ...nearOptions }, { store, bus });
  const far = await openNode(settings, { store, bus: new LocalBus(bus) });
  onTestFinished(async () => {
    await Promise.all([near.close(), far.close()]);
    await store.close();
    vi.useRealTimers();
  });
  const joinFar = (uri, overrides = {}) => RawPeer.join(uri, overrides, { port: far.port });
  const silenceNear = () => vi.spyOn(bus, 'publish').mockImplementation(() => {});
  return { store, bus, near, far, admin: near.admin, joinFar, silenceNear, ...(await addHome(near.admin)) };
}
