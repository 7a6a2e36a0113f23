import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { plainStructure } from '../../support/raw-peer.js';
import { testSite } from '../support.js';
import { eventSite, eventStructure, joinClient, joinService, numbered, textsOf } from './support.js';

function passTime(ms) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + ms);
}

describe('raising', () => {
  it('stores a resent event once, and takes a new run for a new sender', async () => {
    const { service, client } = await eventSite();
    await service.raise('log', ['a', 'b']);
    service.serial = 1;
    await service.raise('log', ['b', 'c']);
    Object.assign(service, { run: randomBytes(16), serial: 0 });
    await service.raise('log', ['d']);
    await client.subscribe('log');
    expect(await client.receive(4)).toEqual([...'abcd']);
  });

  it('commits without storing what is undeclared or misaddressed', async () => {
    const { service, client, owner } = await eventSite();
    await client.subscribe('log');
    await client.subscribe('note');
    await service.raise('other\0', ['a']);
    await service.raise('log', ['b'], { clientId: owner.id });
    await service.raise('note', ['c']);
    await service.raise('note', ['d'], { clientId: 9999 });
    await service.raise('log', ['e']);
    expect(await client.receive(1)).toEqual(['e']);
  });

  it('dates an event by how long it waited', async () => {
    const { service, client } = await eventSite();
    passTime(0);
    await client.subscribe('log');
    await service.raise('log', ['a'], { waitedMs: 500_000 });
    const { sentAt, events } = await client.next('deliverEvents');
    expect([sentAt, events[0].createdAt]).toEqual([Date.now(), Date.now() - 500_000]);
  });

  it('loses nothing that was in the air during a status flap', async () => {
    const { admin, service, client } = await eventSite();
    await admin.updateService('home', 0, { enabled: false });
    service.post('log', ['a']);
    await client.subscribe('log');
    expect([await service.drain('eventsCommitted'), await client.settled()]).toEqual([[], []]);
    await admin.updateService('home', 0, { enabled: true });
    await service.raise('log', ['b']);
    expect(await client.receive(2)).toEqual(['a', 'b']);
  });

  it('ends a service that ignores the window', async () => {
    const { admin, service } = await eventSite();
    await admin.updateService('home', 0, { enabled: false });
    for (let count = 0; count < 24; count++) service.post('log', Array(8).fill('x'.repeat(16_000)));
    expect(await service.expectGoodbye('Retry')).toMatch(/uncommitted/);
  });
});

describe('a queue', () => {
  it('keeps only the latest of a replacing event, for ever', async () => {
    const { service, client } = await eventSite();
    await service.raise('state', ['a', 'b']);
    await service.raise('state', ['c', '']);
    passTime(1e10);
    await client.subscribe('state');
    expect(await client.receive(1)).toEqual(['']);
  });

  it('tells a new subscriber where it enters, and an old one what overflowed', async () => {
    const { service, client, guestUri } = await eventSite({ log: { maxQueueSize: 100 } });
    const id = await client.subscribe('log', { credit: 0 });
    await service.raise('log', numbered(90));
    await service.raise('log', numbered(80, 90));
    const guest = await joinClient(guestUri);
    await guest.subscribe('log', { credit: 0 });
    expect(await guest.next('deliverEvents')).toMatchObject({ from: 70, position: 70, events: [] });
    client.send('acknowledge', { id, positions: [], credit: 100_000 });
    const delivery = await client.next('deliverEvents');
    expect([delivery.from, delivery.position, textsOf(delivery)]).toEqual([0, 70, numbered(100, 70)]);
  });

  it('never delivers an expired event, and reports the gap with the next', async () => {
    const { service, client, guestUri } = await eventSite();
    await service.raise('log', ['a', 'b']);
    passTime(60_000);
    const guest = await joinClient(guestUri);
    await guest.subscribe('log');
    await client.subscribe('log', { resume: true });
    expect(await client.settled()).toEqual([]);
    await service.raise('log', ['c']);
    expect(await client.next('deliverEvents')).toMatchObject({ from: 0, position: 2 });
    expect(await guest.next('deliverEvents')).toMatchObject({ from: 2, position: 2, events: [] });
  });

  it('overflows at the quota if it is the largest, unless it is replacing', async () => {
    const { service, client, owner } = await eventSite({ limits: { eventBytesPerSite: 65_536 } });
    await service.raise('state', ['s'.repeat(16_320)]);
    await service.raise('note', ['n'.repeat(960)], { clientId: owner.id });
    await service.raise('log', Array(100).fill('x'.repeat(960)));
    for (const [name, position] of Object.entries({ state: 0, note: 0, log: 53 })) {
      await client.subscribe(name, { resume: true });
      expect(await client.next('deliverEvents')).toMatchObject({ from: 0, position });
    }
  });

  it('goes with its service, whose id the next one reuses', async () => {
    const { admin, service, client } = await eventSite();
    const id = await client.subscribe('log', { credit: 0 });
    await service.raise('log', ['old', 'old']);
    await admin.removeService('home', 0);
    await (await joinService((await admin.addService('home', 'next')).uri)).raise('log', ['new']);
    client.send('acknowledge', { id, positions: [], credit: 1000 });
    const delivery = await client.next('deliverEvents');
    expect([delivery.serviceId, delivery.position, textsOf(delivery)]).toEqual([0, 0, ['new']]);
  });

  it('outlives a new structure only with its name and category', async () => {
    const { admin, device, service, client } = await eventSite();
    await service.raise('log', [...'abc']);
    await service.raise('state', ['old']);
    const options = { lifetimeSeconds: 60, maxQueueSize: 2 };
    const structure = plainStructure().addQueueingEvent('log', options).addQueueingEvent('state', options);
    const next = await joinService(device.uri, structure);
    await admin.applyStructure('home', 0);
    await client.subscribe('log');
    expect(await client.receive(2)).toEqual(['b', 'c']);
    await client.subscribe('state');
    await next.raise('state', ['new']);
    expect(await client.receive(1)).toEqual(['new']);
  });

  it('gets no expired event back from a longer lifetime', async () => {
    const { admin, device, service, client } = await eventSite();
    await service.raise('log', ['old']);
    passTime(60_000);
    const next = await joinService(device.uri, eventStructure({ lifetimeSeconds: 3600 }));
    await admin.applyStructure('home', 0);
    await next.raise('log', ['new']);
    await client.subscribe('log');
    expect(await client.receive(1)).toEqual(['new']);
  });
});

describe('delivery', () => {
  it('waits for a structure, and for the name to be declared', async () => {
    const { admin, device, owner } = await testSite();
    const client = await joinClient(owner.uri);
    client.send('subscribe', { id: 1, name: 'log', resume: false });
    client.send('acknowledge', { id: 1, positions: [], credit: 1000 });
    client.send('store', 1);
    await client.next('stored');
    expect(await client.drain('subscribed')).toEqual([]);
    await joinService(device.uri, plainStructure());
    expect(await client.next('subscribed')).toEqual({ id: 1, declared: false });
    const service = await joinService(device.uri);
    await admin.applyStructure('home', 0);
    await service.raise('log', ['a']);
    expect(await client.receive(1)).toEqual(['a']);
  });

  it('stays within credit, and takes the queues in turn', async () => {
    const { admin, service, client } = await eventSite({ multiService: true });
    await service.raise('log', [...'abc']);
    await (await joinService((await admin.addService('home', 'other')).uri)).raise('log', [...'xyz']);
    const id = await client.subscribe('log', { credit: 65 });
    const texts = await client.receive(1);
    expect(await client.settled()).toEqual([]);
    while (texts.length < 6) {
      client.send('acknowledge', { id, positions: [], credit: 65 });
      texts.push(...(await client.receive(1)));
    }
    expect(texts.join('')).toMatch(/^(axbycz|xaybzc)$/);
  });

  it('leaves events in the store for a client that does not read', async () => {
    const { service, client } = await eventSite({ limits: { controlBytesPerConnection: 65_536 } });
    const id = await client.subscribe('log');
    client.ws.pause();
    for (let count = 0; count < 60; count++) {
      await service.raise('log', Array(8).fill('x'.repeat(16_000)));
      client.send('acknowledge', { id, positions: [], credit: 1e6 });
    }
    client.ws.resume();
    for (let count = 0; count < 480; ) {
      count += (await client.receive(1)).length;
      client.send('acknowledge', { id, positions: [], credit: 1e6 });
    }
    expect(client.isClosed).toBe(false);
  });

  it('repeats a queue on request, after the delay', async () => {
    const { service, client } = await eventSite();
    const id = await client.subscribe('log');
    await client.subscribe('state');
    await service.raise('log', [...'abc']);
    const { queueId } = await client.next('deliverEvents');
    client.send('redeliver', { id, queueId, position: 1, delayMs: 3_600_000 });
    await client.sync();
    await service.raise('log', ['d']);
    await service.raise('state', ['s']);
    expect(await client.receive(1)).toEqual(['s']);
    client.send('redeliver', { id, queueId, position: 1, delayMs: 1 });
    const delivery = await client.next('deliverEvents');
    expect([delivery.again, delivery.from, textsOf(delivery)]).toEqual([true, 1, [...'bcd']]);
  });

  it('follows the roles of the moment', async () => {
    const { admin, service } = await eventSite();
    await admin.addUser('home', 'staff');
    const client = await joinClient((await admin.addClient('home', { user: 'staff' })).uri);
    await client.subscribe('audit');
    for (const text of 'ab') {
      await service.raise('audit', [text]);
      expect(await client.settled()).toEqual([]);
      await admin.updateUser('home', 'staff', { roles: ['auditor'] });
      expect(await client.receive(1)).toEqual([text]);
      await admin.updateUser('home', 'staff', { roles: [] });
    }
  });

  it('gives a private event to its addressee alone, whatever others acknowledge', async () => {
    const { admin, service, client, owner, guestUri } = await eventSite();
    await service.raise('note', ['a'], { clientId: owner.id });
    await client.subscribe('note');
    const { queueId } = await client.next('deliverEvents');
    for (const uri of [(await admin.addClient('home')).uri, guestUri]) {
      const other = await joinClient(uri);
      const id = await other.subscribe('note', { positions: [{ queueId, position: 1 }] });
      other.send('redeliver', { id, queueId, position: 0, delayMs: 0 });
      await service.raise('note', ['b'], { clientId: owner.id });
      expect(await other.settled()).toEqual([]);
    }
    expect(await client.receive(2)).toEqual(['b', 'b']);
    await client.subscribe('note');
    expect(await client.receive(3)).toEqual([...'abb']);
  });

  it('ends when the client leaves Online', async () => {
    const { admin, service, client, owner } = await eventSite();
    await client.subscribe('log');
    await admin.updateClient('home', owner.id, { enabled: false });
    await admin.updateClient('home', owner.id, { enabled: true });
    await service.raise('log', ['a']);
    expect(await client.settled()).toEqual([]);
  });

  it('bounds the subscriptions of a connection', async () => {
    const { client } = await eventSite();
    for (let id = 0; id <= 512; id++) client.send('subscribe', { id, name: `event ${id}`, resume: false });
    expect(await client.expectGoodbye('Retry')).toMatch(/too many subscriptions/);
  });
});

describe('a position', () => {
  it('is kept for a stateful client, also when its connection ends at once, until it is forgotten', async () => {
    const { service, client, owner } = await eventSite();
    await client.subscribe('log');
    await service.raise('log', ['a']);
    client.acknowledge(await client.next('deliverEvents'));
    await client.close();
    await service.raise('log', ['b']);
    const next = await joinClient(owner.uri);
    const id = await next.subscribe('log');
    expect(await next.receive(1)).toEqual(['b']);
    next.send('unsubscribe', { id, forget: true });
    await next.subscribe('log');
    expect(await next.receive(2)).toEqual(['a', 'b']);
  });

  it("is the guest's own word, up to the end of the queue", async () => {
    const { service, client, guestUri } = await eventSite();
    await client.subscribe('log');
    await service.raise('log', ['a', 'b']);
    const { queueId } = await client.next('deliverEvents');
    const guest = await joinClient(guestUri);
    await guest.subscribe('log', { resume: true, positions: [{ queueId, position: 1 }] });
    expect(await guest.receive(1)).toEqual(['b']);
    await guest.subscribe('log', { resume: true, positions: [{ queueId, position: 99 }] });
    await service.raise('log', ['c']);
    expect(await guest.receive(1)).toEqual(['c']);
  });
});
