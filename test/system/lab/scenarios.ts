import { setTimeout as sleep } from 'node:timers/promises';
import type { TestContext } from 'vitest';
import type { NetworkKind, Side } from './nat-lab.js';
import { now, openTunnel, type TunnelSetup } from './tunnel.js';

/** A time that a scenario measured, and its limit if it has one. Only the benchmark compares them. */
export type Figure = [name: string, ms: number, targetMs?: number];

/** Checks bytes and modes under one fault. It sleeps only to give the fault its length. */
export type Scenario = (context: TestContext) => Promise<Figure[]>;

/** From the most open to the least. */
export const KINDS: NetworkKind[] = ['open', 'fullcone', 'cone', 'symmetric', 'noudp'];

/** The path that streams get between a service and a client on those networks, when they are not on one LAN. */
function bestPath(service: NetworkKind, client: NetworkKind) {
  const pair = [service, client];
  if (pair.includes('symmetric') && pair.every((kind) => kind === 'symmetric' || kind === 'noudp')) return 'proxy';
  return pair.includes('noudp') ? 'tcp' : 'udp';
}

/** What leads to each path. Between tcp and udp the round trip decides, and a busy machine makes that any length. */
const SETUPS: Record<string, TunnelSetup> = {
  tcp: { networks: ['open', 'cone'], options: { directPaths: ['tcp', 'ice'] } },
  udp: { networks: ['cone', 'cone'], options: { directPaths: ['udp'] } },
  ice: { networks: ['cone', 'cone'], options: { directPaths: ['ice'] } },
  proxy: { networks: ['symmetric', 'symmetric'] },
};

async function settled(context: TestContext, path: string, setup: TunnelSetup = {}) {
  const options = { ...SETUPS[path].options, ...setup.options };
  const tunnel = await openTunnel(context, { ...SETUPS[path], ...setup, options });
  await tunnel.settlesOn(path);
  const before = { client: await tunnel.client.report(), service: await tunnel.service.report() };
  /** The modes that each end has moved to since. */
  const moves = (after) => ['client', 'service'].map((end) => after[end].modes.slice(before[end].modes.length));
  return { ...tunnel, moves, since: now() };
}

/** A service and a client connect, and get the best path that their networks allow with no optional package. */
export function pair(service: NetworkKind, client: NetworkKind): Scenario {
  return async (context) => {
    const path = bestPath(service, client);
    const prepare = (lab) => lab.shape('a', { roundTripMs: 10 });
    const tunnel = await openTunnel(context, { networks: [service, client], optional: false, prepare });
    await tunnel.settlesOn(path);
    // Bytes that flow with the broker cut off have really gone direct.
    if (path !== 'proxy') tunnel.lab.cut('b', 'broker');
    const result = await tunnel.finish();
    context.expect(result.client.path).toBe(path);
    // The default p2pWaitMs, and an allowance for the handshake and the request.
    return [[`${path}, opened as ${result.client.modes[0]}`, tunnel.connectMs, 500 + 100]];
  };
}

function directCut(path: string): Scenario {
  return async (context) => {
    const tunnel = await settled(context, path);
    tunnel.lab.cut('a', 'peer');
    await tunnel.settlesOn('proxy');
    // Long enough for the old path to be given up, so that a new one must be negotiated.
    await sleep(15_000);
    tunnel.lab.heal('a');
    const healedAt = now();
    await tunnel.client.until(({ mode }) => mode === 'P2P');
    const returnMs = now() - healedAt;
    await tunnel.settlesOn(path);
    const result = await tunnel.finish(tunnel.since);
    context.expect(tunnel.moves(result)).toEqual(Array(2).fill(['Proxy', 'P2P']));
    return [
      ['stall', result.stallMs, 2000],
      ['P2P after healing', returnMs, 30_000],
    ];
  };
}

function brokerRestart(path: string): Scenario {
  return async (context) => {
    const tunnel = await settled(context, path);
    const listeningAt = await tunnel.restartBroker(3000);
    for (const host of [tunnel.client, tunnel.service]) await host.until((end) => end.brokerLosses > 0 && end.online);
    const result = await tunnel.finish(tunnel.since);
    context.expect(tunnel.moves(result)).toEqual([[], []]);
    // Writes are 20 ms apart, and the scheduler adds to that: a pause this short is no stall.
    if (path !== 'proxy') return [['stall', result.stallMs, 250]];
    return [
      ['stall', result.stallMs],
      ['resumed after the restart', result.resumedAt - listeningAt, 5000],
    ];
  };
}

function newAddress(path: string, change: 'renumber' | 'readdress', side: Side = 'a'): Scenario {
  return async (context) => {
    const tunnel = await settled(context, path);
    tunnel.lab[change](side);
    await tunnel.flows();
    await tunnel.settlesOn(path);
    return [['stall', (await tunnel.finish(tunnel.since)).stallMs, 10_000]];
  };
}

function blackout(path: string, side: Side): Scenario {
  return async (context) => {
    const tunnel = await settled(context, path);
    tunnel.lab.cut(side, 'all');
    await sleep(20_000);
    tunnel.lab.heal(side);
    const healedAt = now();
    await tunnel.flows();
    await tunnel.settlesOn(path);
    return [['resumed after its end', (await tunnel.finish(tunnel.since)).resumedAt - healedAt, 15_000]];
  };
}

function endlessBlackout(path: string): Scenario {
  return async (context) => {
    const tunnel = await settled(context, path, { options: { resumeSeconds: 8 } });
    tunnel.lab.cut('a', 'all');
    const cutAt = now();
    const ends = await Promise.all([tunnel.client, tunnel.service].map((host) => host.until(({ error }) => error)));
    context.expect(ends).toMatchObject(Array(2).fill({ error: 'ConnectionLost', ended: false }));
    return [['both failed after', Math.max(...ends.map(({ failedAt }) => failedAt)) - cutAt]];
  };
}

function lossy(path: string): Scenario {
  return async (context) => {
    const prepare = (lab) => lab.shape('a', { roundTripMs: 100, lossPercent: 2 });
    const tunnel = await settled(context, path, { prepare, options: path === 'tcp' ? { directPaths: [path] } : {} });
    const { paths } = await tunnel.client.report();
    await sleep(Number(process.env.SOFTNET_LOSSY_SECONDS ?? 30) * 1000);
    const result = await tunnel.finish(tunnel.since);
    context.expect(result.client.rttMs).toBeGreaterThan(95);
    context.expect(tunnel.moves(result)).toEqual([[], []]);
    context.expect(result.client.paths).toEqual(paths);
    context.expect([result.client.brokerLosses, result.service.brokerLosses]).toEqual([0, 0]);
    return [['stall', result.stallMs]];
  };
}

/** 30 s worth of bytes cross a line that has just become slow, and neither the socket nor a login is lost. */
function slowLine(path: string, from: 'service' | 'client', queueMs: number): Scenario {
  return async (context) => {
    const tunnel = await openTunnel(context, { ...SETUPS[path], echo: false });
    const [sender, receiver] = from === 'service' ? [tunnel.service, tunnel.client] : [tunnel.client, tunnel.service];
    for (const host of [sender, receiver]) await host.until((report) => report.path === path);
    const { modes } = await receiver.report();
    tunnel.lab.throttle('a', 64, queueMs);
    const startedAt = now();
    await sender.ask('write', { size: 20_000, total: 240_000 });
    const received = await receiver.until(({ ended }) => ended);
    const sent = await sender.report();
    context.expect(received).toMatchObject({ received: 240_000, receivedHash: sent.sentHash, brokerLosses: 0 });
    context.expect(sent.brokerLosses).toBe(0);
    return [[`took, with ${received.modes.length - modes.length} mode changes`, now() - startedAt]];
  };
}

function aloneOver(path: 'tcp' | 'udp', family: 'IPv4' | 'IPv6'): Scenario {
  return async (context) => {
    const ipv6 = { ...SETUPS.proxy, prepare: (lab) => lab.addIpv6({ firewalls: path === 'udp' }) };
    const tunnel = await settled(context, path, { ...(family === 'IPv6' && ipv6), options: { directPaths: [path] } });
    // Nothing is left but the path in question.
    tunnel.lab.cut('a', family === 'IPv6' ? 'all' : 'broker');
    const result = await tunnel.finish(tunnel.since);
    context.expect(tunnel.moves(result)).toEqual([[], []]);
    return [['stall', result.stallMs]];
  };
}

/** Large packets between the peers vanish, as in a tunnel that sends no ICMP: from the start, or once the path is in use. */
function narrowPath(path: string, from: 'the start' | 'later'): Scenario {
  return async (context) => {
    const narrow = (lab) => lab.narrow('a', 1200);
    const tunnel = await openTunnel(context, {
      ...SETUPS[path],
      write: false,
      prepare: from === 'the start' ? narrow : undefined,
    });
    if (from === 'later') {
      await tunnel.client.until((report) => report.path === path);
      narrow(tunnel.lab);
    }
    const startedAt = now();
    const echoed = () => tunnel.client.ask('datagrams', { size: 1300, count: 40 });
    // Datagrams alone must bring it about, with no stream to show that the path is bad.
    await context.expect.poll(echoed, { timeout: 20_000 }).toBe(40);
    const arriveMs = now() - startedAt;
    const before = await tunnel.client.report();
    await tunnel.client.ask('write', { size: 4000 });
    await sleep(20_000);
    context.expect(await echoed()).toBe(40);
    const { client, stallMs } = await tunnel.finish();
    context.expect(client.modes.slice(before.modes.length).length, 'changes of mode').toBeLessThanOrEqual(1);
    // This path can make its packets smaller, and so has no need of the broker.
    if (path === 'udp') context.expect(client.path).toBe('udp');
    return [
      ['all datagrams arrive after', arriveMs],
      ['stall', stallMs],
    ];
  };
}

function on(paths: string[], name: string, scenario: (path: string) => Scenario): [string, Scenario][] {
  return paths.map((path) => [`${name} (${path})`, scenario(path)]);
}

const ALL = ['tcp', 'udp', 'ice', 'proxy'];

/** Every fault, by name; the longest first, so that they overlap well. */
export const FAULTS: [string, Scenario][] = [
  ...on(ALL, '64 kbit/s from the device, 0.4 s queue', (path) => slowLine(path, 'service', 400)),
  ...on(ALL, '64 kbit/s to the device, 3 s queue', (path) => slowLine(path, 'client', 3000)),
  ...on(ALL, '100 ms round trip with 2% loss', lossy),
  ...on(['tcp', 'udp', 'ice'], 'the direct path is cut silently', directCut),
  ...on(ALL, 'a 20 s blackout at the device', (path) => blackout(path, 'a')),
  ...on(['udp', 'ice'], 'no packet above 1,200 bytes passes', (path) => narrowPath(path, 'the start')),
  ...on(['udp', 'ice'], 'packets above 1,200 bytes stop passing', (path) => narrowPath(path, 'later')),
  ...on(['proxy'], 'a 20 s blackout at the client', (path) => blackout(path, 'b')),
  ...on(['udp', 'ice', 'proxy'], 'a blackout beyond resumeSeconds', endlessBlackout),
  ...on(ALL, 'the broker is killed and restarted', brokerRestart),
  ...on(['udp', 'ice', 'proxy'], 'the device gets a new public address', (path) => newAddress(path, 'renumber')),
  ...on(['udp', 'ice'], 'the client gets a new public address', (path) => newAddress(path, 'renumber', 'b')),
  ...on(ALL, "the device's own address changes", (path) => newAddress(path, 'readdress')),
  ['the broker is cut off (tcp over IPv4)', aloneOver('tcp', 'IPv4')],
  ['IPv4 is cut off (tcp over IPv6)', aloneOver('tcp', 'IPv6')],
  ['IPv4 is cut off (udp over IPv6, between firewalls)', aloneOver('udp', 'IPv6')],
];
