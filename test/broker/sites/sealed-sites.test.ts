import { randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import { PrivateEvent, QueueingEvent } from '../../../src/index.js';
import { eventStructure, raiseNumbers } from '../../support/events.js';
import { RawPeer } from '../../support/raw-peer.js';
import { startSite } from '../../support/site.js';

it('gives nothing to endpoints that know every id of another site', async () => {
  const structure = eventStructure();
  const site = await startSite({ structure, multiService: true });
  const { admin } = site;
  const service = await site.service();
  const insider = await RawPeer.join(await site.clientUri());
  const serviceId = (await admin.getService('site', 'device')).id;
  const clientId = insider.welcome.accountId;
  const subscribe = (peer, id, name, positions = []) => {
    peer.send('subscribe', { id, name, resume: true });
    peer.send('acknowledge', { id, positions, credit: 100_000 });
  };
  await raiseNumbers(service, [1], QueueingEvent);
  subscribe(insider, 1, 'log');
  const { queueId } = await insider.next('deliverEvents');
  const linkId = randomBytes(16);
  insider.send('openRoute', { route: 1, serviceId, linkId, resume: false });

  await admin.addSite('other', { multiService: true });
  const device = await RawPeer.join((await admin.addService('other', 'device')).uri, { structure });
  const outsider = await RawPeer.join((await admin.addClient('other')).uri);
  outsider.send('openRoute', { route: 1, serviceId, linkId, resume: true });
  expect(await outsider.next('closeRoute')).toEqual({ route: 1, reason: 'ServiceOffline' });
  subscribe(outsider, 1, 'log', [{ queueId, position: 0 }]);
  outsider.send('redeliver', { id: 1, queueId, position: 0, delayMs: 0 });
  outsider.send('store', 1);
  await outsider.next('stored');
  const { instanceId, publicKey } = insider.login;
  const client = { id: clientId, generation: 0, instanceId, publicKey, kind: 'Member', userId: insider.state.user.id };
  device.send('checkLinks', [{ linkId, client }]);
  expect(await device.next('endLinks')).toMatchObject([{ reason: 'Revoked' }]);
  const events = [{ serial: 1, name: 'reply', clientId, waitedMs: 0, data: Uint8Array.of(0x30, 0) }];
  device.send('raiseEvents', { run: randomBytes(16), events });
  await device.next('eventsCommitted');

  await service.raiseEvent(new PrivateEvent('reply', clientId));
  subscribe(insider, 2, 'reply');
  expect(await insider.next('deliverEvents')).toMatchObject({ id: 2, serviceId, position: 0 });
  for (const peer of [insider, outsider]) expect(await peer.drain('deliverEvents')).toEqual([]);
  expect(await insider.drain('closeRoute')).toEqual([]);
});
