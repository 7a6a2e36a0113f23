import { once } from 'node:events';
import { createServer } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { WebSocketServer } from 'ws';
import { ClientEndpoint, QueueingEvent, ServiceEndpoint, SoftnetException } from '../../src/index.js';
import { FromBroker, ToBroker } from '../../src/protocol/broker-messages.js';
import { PROTOCOL_VERSION } from '../../src/protocol/limits.js';
import { writeRoute } from '../../src/protocol/relay-frame.js';
import { eventStructure } from '../support/events.js';
import { slowRuns, watchCrashes } from '../support/fuzz.js';
import { serve } from '../support/servers.js';
import { anyOf, messages, relayFrame } from './messages.js';

const { verdict, toService, toClient } = messages;
const UUID = '3f2b8c1e-7a54-4d09-9b6e-0c1d2e3f4a5b';
const OWNER = { id: 1, name: 'Owner', kind: 'Member', roles: [] };
const DEVICE = {
  id: 1,
  hostname: 'device',
  generation: 1,
  publicKey: Buffer.alloc(32, 1),
  instanceId: Buffer.alloc(16, 1),
  session: 1,
};

const PAST_THE_LAST_POSITION = {
  type: 'deliverEvents',
  value: {
    ...{ id: 1, queueId: 1, serviceId: 1, category: 'Queueing', from: 0, again: false, sentAt: 0 },
    position: Number.MAX_SAFE_INTEGER,
    events: [{ createdAt: 0, data: Buffer.of(0x30, 3, 2, 1, 7) }],
  },
};

function client(scheme) {
  return {
    expected: toClient,
    opening: {
      services: { part: 'Final', entries: [DEVICE], removedIds: [] },
      clientState: { status: 'Online', user: OWNER },
    },
    create: (host) => ClientEndpoint.create({ uri: `${scheme}://key:password@${host}`, path: 'proxy' }),
    keepBusy: (endpoint) => [
      endpoint.subscribe('log', (event) => event.arguments.Int32()),
      endpoint.tcpConnect(endpoint.getServices()[0], 1),
    ],
  };
}

const ROLES = {
  'single-service client': client('softnet-s'),
  'multi-service client': client('softnet-m'),
  service: {
    expected: toService,
    opening: {
      users: { part: 'Final', entries: [OWNER], removedIds: [] },
      serviceState: { status: 'Online', hostname: 'device', guestsAllowed: true, generation: 1 },
    },
    create: (host) =>
      ServiceEndpoint.create({ uri: `softnet-srv://${UUID}:pw@${host}`, structure: eventStructure(), path: 'proxy' }),
    keepBusy: (endpoint) => [endpoint.raiseEvent(new QueueingEvent('log')).then(() => endpoint.flushEvents())],
  },
};

function frameOf({ route, record }) {
  const frame = Buffer.concat([Buffer.alloc(5), record]);
  writeRoute(frame, route);
  return frame;
}

it.each(Object.entries(ROLES))('a %s meets any script of a broker with typed errors only', async (_, role) => {
  const crashes = watchCrashes();
  const server = createServer();
  const broker = new WebSocketServer({ server });
  const host = `127.0.0.1:${await serve(server)}?tls=off`;
  const step = fc.oneof(
    { weight: 30, arbitrary: anyOf(role.expected) },
    { weight: 3, arbitrary: relayFrame },
    anyOf(verdict, toService, toClient),
  );

  const play = async (script) => {
    const endpoint = role.create(host);
    endpoint.on('connectivityChanged', ({ error }) => /internal error/.test(error?.message) && crashes.push(error));
    const online = endpoint.connect();
    const [ws] = await once(broker, 'connection');
    const closed = new Promise((resolve) => ws.on('error', () => {}).on('close', resolve));
    const sync = () => Promise.race([closed, new Promise((resolve) => ws.once('pong', resolve).ping())]);
    const send = (type, value) => ws.send(FromBroker.encode({ type, value }));
    let raised;
    ws.on('message', (data) => {
      const message = data[0] === 0 ? undefined : ToBroker.decode(data);
      if (message?.type === 'raiseEvents') raised = message.value;
    });
    send('welcome', { version: PROTOCOL_VERSION, siteId: Buffer.alloc(16), accountId: 1 });
    for (const [type, value] of Object.entries(role.opening)) send(type, value);
    await online;
    const outcomes = Promise.allSettled(role.keepBusy(endpoint));
    await sync();
    if (role.expected.subscribed) send('subscribed', { id: 1, declared: true });
    for (const { type, value, ...frame } of script) {
      if (ws.readyState !== ws.OPEN) break;
      if (!type) ws.send(frameOf(frame));
      else send(type, type === 'eventsCommitted' && raised ? { ...value, run: raised.run } : value);
      await sync();
    }
    await nextTurn();
    // Without a connection, closing has nothing to wait for.
    const lost = ws.readyState === ws.OPEN && new Promise((resolve) => endpoint.once('connectivityChanged', resolve));
    ws.terminate();
    if (endpoint.getConnectivity().status === 'Connected') await lost;
    await endpoint.close();
    for (const { reason } of await outcomes) if (reason) expect(reason).toBeInstanceOf(SoftnetException);
    expect(crashes.splice(0)).toEqual([]);
  };
  const scripts = fc.array(step, { maxLength: 20, size: 'max' });
  await fc.assert(fc.asyncProperty(scripts, play), { ...slowRuns(25), examples: [[[PAST_THE_LAST_POSITION]]] });
});
