// Whatever a peer sends, and whatever the broker throws while serving it, ends that connection and nothing more.
import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { Ledger } from '../../../src/broker/events/ledger.js';
import { openNode } from '../../../src/broker/node.js';
import { checkBrokerOptions } from '../../../src/broker/options.js';
import { RouteTable } from '../../../src/broker/relay/route-table.js';
import { ClientSession } from '../../../src/broker/sites/client-session.js';
import { sqliteDialect } from '../../../src/broker/store/libsql.js';
import { Store } from '../../../src/broker/store/store.js';
import { Connection } from '../../../src/broker/wire/connection.js';
import { RawPeer } from '../../support/raw-peer.js';
import { eventSite, eventStructure, joinClient, joinService } from '../events/support.js';
import { addHome, recordingLogger } from '../support.js';

/** Makes the first call of a method throw for which `applies` holds. */
function failOnce(prototype, method, applies = (..._) => true) {
  const original = prototype[method];
  const spy = vi.spyOn(prototype, method).mockImplementation(function (...args) {
    if (!applies(...args)) return original.apply(this, args);
    spy.mockRestore();
    throw new Error('a fault of our own');
  });
  onTestFinished(() => spy.mockRestore());
}

describe('a fault while one connection is served', () => {
  it('does not keep a revocation from the next session', async () => {
    const { admin, client } = await eventSite();
    const second = await RawPeer.join((await admin.addClient('home')).uri);
    failOnce(ClientSession.prototype, 'updateState');
    await admin.updateUser('home', 'Owner', { enabled: false });
    await client.expectGoodbye('Retry');
    expect((await second.next('clientState')).status).toBe('AccessDenied');
  });

  it('does not keep an event from the next subscriber, or its confirmation from the service', async () => {
    const { guestUri, service, client } = await eventSite();
    const guest = await joinClient(guestUri);
    for (const each of [client, guest]) await each.subscribe('log');
    failOnce(Connection.prototype, 'send', ({ type }) => type === 'deliverEvents');
    await service.raise('log', ['a']);
    await client.expectGoodbye('Retry');
    await service.raise('log', ['b']);
    expect(await guest.receive(2)).toEqual(['a', 'b']);
  });

  it('does not fail the others that share its commit', async () => {
    const { admin, service, client } = await eventSite({ multiService: true });
    const other = await joinService((await admin.addService('home', 'lamp')).uri);
    failOnce(Ledger.prototype, 'append', (_, name) => name === 'state');
    const raised = service.raise('log', ['once']);
    other.post('state', ['x']);
    await Promise.all([raised, other.expectGoodbye('Retry')]);
    await client.subscribe('log');
    expect(await client.receive(1)).toEqual(['once']);
  });

  it('still lets its session leave the site', async () => {
    const { admin, service } = await eventSite();
    failOnce(RouteTable.prototype, 'leaveAll');
    service.ws.terminate();
    await expect.poll(async () => (await admin.getService('home', 0)).status).toBe('Offline');
  });
});

describe('numbers at their limits', () => {
  it.each([2 ** 31, 2 ** 32, 2 ** 48, Number.MAX_SAFE_INTEGER])('%d passes the store and the bus', async (big) => {
    const logger = recordingLogger();
    const store = await Store.open(sqliteDialect());
    const bus = new LocalBus();
    const settings = checkBrokerOptions({ port: 0, handOffSeconds: 0, tls: false, logger });
    const [near, far] = [
      await openNode(settings, { store, bus }),
      await openNode(settings, { store, bus: new LocalBus(bus) }),
    ];
    onTestFinished(async () => {
      await Promise.all([near.close(), far.close()]);
      await store.close();
    });
    const { device, owner, guestUri } = await addHome(near.admin);
    await near.admin.updateSite('home', { guestsAllowed: true });
    const service = await RawPeer.join(device.uri, { structure: eventStructure(), attempt: big }, { port: far.port });
    const event = (serial, name, clientId) => ({ serial, name, clientId, waitedMs: big, data: Buffer.from('x') });
    service.send('raiseEvents', { run: randomBytes(16), events: [event(big - 1, 'note', big), event(big, 'log', 0)] });
    expect((await service.next('eventsCommitted')).serial).toBe(big);

    for (const uri of [owner.uri, guestUri]) {
      const client = await RawPeer.join(uri, { attempt: big });
      expect((await client.next('services')).entries[0].session).toBe(big);
      client.send('subscribe', { id: big, name: 'log', resume: true });
      client.send('acknowledge', { id: big, positions: [{ queueId: big, position: big }], credit: big });
      const { id, queueId, events } = await client.next('deliverEvents');
      expect([id, events.length]).toEqual([big, 1]);
      client.send('redeliver', { id, queueId, position: big, delayMs: 0 });
      client.send('acknowledge', { id, positions: [{ queueId, position: big }], credit: big });
      client.send('store', big);
      expect(await client.next('stored')).toBe(big);

      const linkId = randomBytes(16);
      client.send('openRoute', { route: 1, serviceId: big, linkId, resume: false });
      expect((await client.next('closeRoute')).reason).toBe('ServiceOffline');
      client.send('openRoute', { route: 2, serviceId: 0, linkId, resume: false });
      const offer = await service.next('offerRoute');
      service.send('checkLinks', [{ linkId, client: { ...offer.client, id: big, generation: big, userId: big } }]);
      expect(await service.next('endLinks')).toMatchObject([{ reason: 'Revoked' }]);
    }
    expect(logger.lines.filter(({ level }) => level === 'error')).toEqual([]);
  });
});
