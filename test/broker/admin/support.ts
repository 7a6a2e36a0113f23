import { onTestFinished } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { RawPeer } from '../../support/raw-peer.js';
import { recordingLogger } from '../support.js';

/** Nodes on one store, which `faults` can make full or take down, and whose writes are listed in `writes`. */
export async function startNodes(count = 1) {
  const faults = { full: false, down: false };
  const writes = [];
  const store = await Store.open(sqliteDialect());
  const { db } = store;
  const plugin = {
    transformQuery({ node }) {
      if (faults.down) throw new Error('the store is down');
      if (!/^(Insert|Update|Delete)/.test(node.kind)) return node;
      if (faults.full) throw Object.assign(new Error('no room'), { code: 'SQLITE_FULL' });
      writes.push(node.into?.table.identifier.name ?? node.kind);
      return node;
    },
    transformResult: async ({ result }) => result,
  };
  Object.assign(store, { db: db.withPlugin(plugin) });
  const logger = recordingLogger();
  const settings = checkBrokerOptions({ port: 0, handOffSeconds: 0, tls: false, logger });
  const first = new LocalBus();
  const buses = [first, ...Array.from({ length: count - 1 }, () => new LocalBus(first))];
  const nodes = [];
  /** Starts a node, or with one node, starts it again. */
  const start = async (bus = new LocalBus()) => {
    nodes.push(await openNode(settings, { store, bus }));
    return nodes.at(-1);
  };
  onTestFinished(async () => {
    Object.assign(faults, { full: false, down: false });
    await Promise.all(nodes.map((node) => node.close()));
    await store.close();
  });
  for (const bus of buses) await start(bus);
  const joinAt = (uri, node = nodes[0], overrides = {}) => RawPeer.join(uri, overrides, { port: node.port });
  return { nodes, broker: nodes[0], admin: nodes[0].admin, db, faults, writes, logger, start, joinAt };
}
