// test/system/full-disk.test.ts fills a real disk. Here the store's transactions that write fail as they would on one.
import { describe, expect, it, onTestFinished } from 'vitest';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { RawPeer } from '../../support/raw-peer.js';
import { eventStructure, joinClient, joinService } from '../events/support.js';
import { addHome, openRoute, recordingLogger } from '../support.js';

async function start(code) {
  const state = { full: false };
  const store = await Store.open(sqliteDialect());
  const plugin = {
    transformQuery({ node }) {
      if (state.full && /^(Insert|Update|Delete)/.test(node.kind)) throw Object.assign(new Error('no room'), { code });
      return node;
    },
    transformResult: async ({ result }) => result,
  };
  Object.assign(store, { db: store.db.withPlugin(plugin) });
  const logger = recordingLogger();
  const broker = await openNode(checkBrokerOptions({ port: 0, tls: false, logger }), { store });
  onTestFinished(async () => {
    await broker.close();
    await store.close();
  });
  const home = await addHome(broker.admin);
  const service = await joinService(home.device.uri);
  await service.raise('log', ['before']);
  state.full = true;
  return { ...home, admin: broker.admin, state, service, logger };
}

describe('a full store', () => {
  it.each(['SQLITE_FULL', '53100'])('lets known accounts log in, in order, and connect (%s)', async (code) => {
    const { admin, device, owner, service: first } = await start(code);
    const service = await joinService(device.uri);
    await first.expectGoodbye('DuplicateLogin');
    const late = await RawPeer.dial(device.uri, { ...service.again(), attempt: 0, structure: eventStructure() });
    expect(await late.expectGoodbye('Retry')).toContain('overtaken');
    const client = await RawPeer.join(owner.uri);
    expect(Buffer.from((await client.next('services')).entries[0].publicKey)).toEqual(service.login.publicKey);
    await openRoute(client, service);
    await expect(admin.addClient('home')).rejects.toMatchObject({
      code: 'Unavailable',
      message: expect.stringContaining('no room'),
    });
  });

  it('delivers what it has, and stores events and positions once there is room, on the same connections', async () => {
    const { owner, state, service, logger } = await start('SQLITE_FULL');
    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    client.acknowledge(await client.next('deliverEvents'));
    const raised = service.raise('log', ['meanwhile']);
    const waiting = ({ message, service }) => message.includes('disk is full') && service === 0;
    await expect.poll(() => logger.lines.some(waiting)).toBe(true);
    state.full = false;
    await raised;
    expect(await client.receive(1)).toEqual(['meanwhile']);
    client.send('store', 1);
    await client.next('stored');

    const again = await joinClient(owner.uri);
    await again.subscribe('log');
    expect(await again.receive(1)).toEqual(['meanwhile']);
  });

  it('never confirms what it could not store, and says why', async () => {
    const { owner } = await start('SQLITE_FULL');
    const client = await joinClient(owner.uri);
    await client.subscribe('log');
    client.send('store', 1);
    expect(await client.expectGoodbye('Retry')).toContain('disk is full');
    expect(client.log.map(({ type }) => type)).not.toContain('stored');
  });
});
