import { randomBytes } from 'node:crypto';
import { MAX_SUBSCRIPTION_CREDIT } from '../../../src/protocol/event-messages.js';
import { plainStructure, RawPeer } from '../../support/raw-peer.js';
import { testSite } from '../support.js';

/** One event of each kind, and one that needs a role. `log` overrides the options of the event 'log'. */
export const eventStructure = (log = {}) =>
  plainStructure()
    .setStatelessGuestSupport()
    .addReplacingEvent('state')
    .addQueueingEvent('log', { lifetimeSeconds: 60, maxQueueSize: 100_000, ...log })
    .addQueueingEvent('audit', { lifetimeSeconds: 60, maxQueueSize: 100, access: ['auditor'] })
    .addPrivateEvent('note', { lifetimeSeconds: 60 });

/** A raw service that numbers its events. `raise` resolves once they are committed. */
export async function joinService(uri, structure = eventStructure(), openOptions = {}) {
  const peer = await RawPeer.join(uri, { structure }, openOptions);
  return Object.assign(peer, {
    run: randomBytes(16),
    serial: 0,
    post(name, texts, fields = {}) {
      const event = (text) => ({ serial: ++peer.serial, name, clientId: 0, waitedMs: 0, data: Buffer.from(text) });
      peer.send('raiseEvents', { run: peer.run, events: texts.map((text) => ({ ...event(text), ...fields })) });
    },
    async raise(name, texts, fields) {
      peer.post(name, texts, fields);
      while ((await peer.next('eventsCommitted')).serial < peer.serial);
    },
  });
}

/** A raw client. `subscribe` resolves to the id, `receive` to the texts of the next `count` events or more. */
export async function joinClient(uri, openOptions = {}) {
  const peer = await RawPeer.join(uri, {}, openOptions);
  let lastId = 0;
  return Object.assign(peer, {
    async subscribe(name, { resume = false, positions = [], credit = MAX_SUBSCRIPTION_CREDIT } = {}) {
      const id = ++lastId;
      peer.send('subscribe', { id, name, resume });
      peer.send('acknowledge', { id, positions, credit });
      await peer.next('subscribed');
      return id;
    },
    async receive(count) {
      const texts = [];
      while (texts.length < count) texts.push(...textsOf(await peer.next('deliverEvents')));
      return texts;
    },
    acknowledge({ id, queueId, position, events }, credit = 0) {
      peer.send('acknowledge', { id, positions: [{ queueId, position: position + events.length }], credit });
    },
    /** Takes the deliveries so far, after giving the broker several turns in which to make more. */
    async settled() {
      for (let turn = 0; turn < 3; turn++) await peer.sync();
      return peer.drain('deliverEvents');
    },
  });
}

export const textsOf = ({ events }) => events.map(({ data }) => Buffer.from(data).toString());
export const numbered = (count, from = 0) => Array.from({ length: count }, (_, index) => String(from + index));

/** `testSite` with guests allowed, and its service and client online. */
export async function eventSite({ log, ...options } = {}) {
  const site = await testSite({ tls: false, ...options });
  await site.admin.updateSite('home', { guestsAllowed: true });
  const service = await joinService(site.device.uri, eventStructure(log));
  return { ...site, service, client: await joinClient(site.owner.uri) };
}
