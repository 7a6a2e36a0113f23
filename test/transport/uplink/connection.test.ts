import { randomBytes } from 'node:crypto';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { FromBroker } from '../../../src/protocol/broker-messages.js';
import { Limits, PROTOCOL_VERSION } from '../../../src/protocol/limits.js';
import { systemClock } from '../../../src/transport/clock.js';
import { Timing } from '../../../src/transport/timing.js';
import { serve } from '../../support/servers.js';
import { firstFailure, next, startSite } from '../../support/site.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const encode = (type, value = null) => FromBroker.encode({ type, value });
const WELCOME = encode('welcome', { version: PROTOCOL_VERSION, siteId: randomBytes(16), accountId: 1 });
const CLIENT_ONLINE = [
  WELCOME,
  encode('services', { part: 'Final', entries: [], removedIds: [] }),
  encode('clientState', { status: 'Online', user: { id: 1, name: 'Owner', kind: 'Member', roles: [] } }),
];

/** An endpoint whose broker is `server`. */
async function endpointOf(server, role = 'client', options = {}) {
  const site = await startSite({ broker: { tls: false } });
  const uri = (await site[`${role}Uri`]()).replace(`:${site.broker.port}`, `:${await serve(server)}`);
  return (role === 'client' ? site.createClient : site.createService)(uri, options);
}

function webSocketServer(onConnection) {
  const server = createHttpServer();
  new WebSocketServer({ server }).on('connection', (ws, request) =>
    onConnection(
      ws.on('error', () => {}),
      request.socket,
    ),
  );
  return server;
}

/** Makes the waits between attempts pass at once, and returns their lengths. */
function skipDelays(): number[] {
  const delays = [];
  const after = systemClock.after;
  vi.spyOn(Math, 'random').mockReturnValue(1);
  vi.spyOn(systemClock, 'after').mockImplementation((ms, action) => {
    // The heartbeat's alarms share the clock, but only they are due in about 15 or 20 s.
    if (Math.abs(ms - Timing.dial) < 900 || Math.abs(ms - 20_000) < 900) return after(ms, action);
    delays.push(ms);
    return after(0, action);
  });
  return delays;
}

describe.each(['client', 'service'])('a %s with a broken broker', (role) => {
  it.each([
    ['garbage', (ws) => ws.send(Buffer.from('\x30\xffgarbage', 'latin1')), /broke the protocol/],
    ['an empty message', (ws) => ws.send(Buffer.alloc(0)), /broke the protocol/],
    ['text', (ws) => ws.send('hello'), /a text message/],
    ['an oversized message', (ws) => ws.send(Buffer.alloc(Limits.brokerMessage + 1)), /Max payload/],
    ['a cut relay frame', (ws) => ws.send(Buffer.alloc(3)), /a relay frame of 3 bytes/],
    ['a bad WebSocket frame', (_, socket) => socket.write(Buffer.alloc(16, 0xff)), /Invalid WebSocket frame/],
    ['a state before the welcome', (ws) => ws.send(CLIENT_ONLINE[2]), /clientState out of order/],
    ['two welcomes', (ws) => [WELCOME, WELCOME].map((data) => ws.send(data)), /welcome out of order/],
    ['silence after the welcome', (ws) => ws.send(WELCOME), /was silent/],
  ])('hangs up on %s, and tries again', async (_, misbehave, cause) => {
    const sockets = [];
    const server = webSocketServer((ws, socket) => sockets.push(socket) === 1 && misbehave(ws, socket));
    const options = cause.test('was silent') ? { pingSeconds: Limits.minPingMs / 1000 } : {};
    const endpoint = await endpointOf(server, role, options);
    if (!options.pingSeconds) skipDelays();
    expect(await firstFailure(endpoint)).toMatchObject({ code: 'NetworkError', message: expect.stringMatching(cause) });
    await expect.poll(() => [sockets[0].destroyed, sockets.length]).toEqual([true, 2]);
  });

  it('survives any order of real and damaged messages', async () => {
    const messages = [
      ...CLIENT_ONLINE,
      encode('users', { part: 'Final', entries: [], removedIds: [1] }),
      encode('services', {
        part: 'Change',
        entries: [{ id: 0, hostname: 'a', generation: 1, session: 1 }],
        removedIds: [7],
      }),
      encode('serviceState', { status: 'Online', hostname: 'a', guestsAllowed: true, generation: 1 }),
      encode('routeCredit', { route: 1, amount: 1 }),
      encode('closeRoute', { route: 1, reason: 'Busy' }),
      encode('recheckLinks'),
      Buffer.of(0, 0, 0, 0, 1, 1),
    ];
    const real = fc.constantFrom(...messages);
    const damaged = fc.tuple(real, fc.nat(), fc.nat(255)).map(([data, at, byte]) => data.with(at % data.length, byte));
    const scripts = fc.sample(fc.array(fc.oneof({ arbitrary: real, weight: 4 }, damaged)), 100);
    const server = webSocketServer((ws) => {
      const script = scripts.pop();
      for (const data of script ? [WELCOME, ...script] : [WELCOME]) ws.send(data);
      if (script) ws.close();
    });
    const endpoint = await endpointOf(server, role);
    skipDelays();
    endpoint.connect().catch(() => {});
    await expect.poll(() => [scripts.length, endpoint.getConnectivity().status]).toEqual([0, 'Connected']);
  });
});

describe('a broker that never answers', () => {
  it('the upgrade is given up', async () => {
    const server = createServer();
    const client = await endpointOf(server);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const failure = firstFailure(client);
    await next(server, 'connection');
    vi.advanceTimersByTime(Timing.dial);
    expect((await failure).message).toMatch(/no answer within 15 s/);
  });

  it('is waited for longer after a lost connection, since a whole fleet may be dialling it', async () => {
    const server = webSocketServer((ws) => {
      server.removeAllListeners('upgrade').on('upgrade', () => server.emit('waiting'));
      ws.close();
    });
    const client = await endpointOf(server);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    await firstFailure(client);
    const failure = firstFailure(client);
    const waiting = next(server, 'waiting');
    vi.advanceTimersByTime(Timing.firstReconnect);
    await waiting;
    vi.advanceTimersByTime(Timing.patientDial);
    expect((await failure).message).toMatch(/no answer within 45 s/);
  });

  it('the login is given up', async () => {
    const server = webSocketServer((ws) => ws.once('message', () => server.emit('login')));
    const client = await endpointOf(server);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    const failure = firstFailure(client);
    await next(server, 'login');
    vi.advanceTimersByTime(Timing.dial + 1);
    expect((await failure).message).toMatch(/silent for 15 s/);
  });
});

describe('the delays between attempts', () => {
  const GROWING = [500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000];

  it.each([
    ['accepts and closes', () => createServer((socket) => socket.destroy())],
    ['upgrades and closes', () => webSocketServer((ws) => ws.close())],
    ['welcomes and closes', () => webSocketServer((ws) => ws.send(WELCOME, () => ws.close()))],
  ])('grow against a server that %s', async (_, create) => {
    const client = await endpointOf(create());
    const delays = skipDelays();
    await firstFailure(client);
    await expect.poll(() => delays.slice(0, 8)).toEqual(GROWING);
  });

  it('start again after a success, but only five times a minute', async () => {
    const server = webSocketServer((ws) => {
      for (const data of CLIENT_ONLINE) ws.send(data);
      ws.close();
    });
    const client = await endpointOf(server);
    const delays = skipDelays();
    await client.connect();
    await expect.poll(() => delays.slice(0, 12)).toEqual([500, 500, 500, 500, ...GROWING]);
  });
});
