import type { PingResult } from '../../index.js';
import { formatMs, roundMs } from '../endpoints/diagnostic.js';
import type { Finding } from './finding.js';
import { stunWorks, type UdpReport } from './network-findings.js';

/** What trying one kind of path has shown. */
export type PathOutcome = { readonly path: PingResult['path'] } & (
  | { readonly state: 'works'; readonly rttMs: number }
  | { readonly state: 'failed' | 'skipped'; readonly reason: string }
  | { readonly state: 'refused' }
);

/** What is known about this side's network. */
export interface Surroundings {
  readonly udp: UdpReport | undefined;
  readonly hasBinary: boolean;
}

type StateOf = (path: PathOutcome['path']) => PathOutcome['state'] | undefined;

/** Up to this round trip, streams prefer tcp to udp. */
const LAN_RTT_MS = 5;

const OTHER_REFUSALS = { tcp: '', udp: ', or runs an older softnet', ice: ', or has no node-datachannel', proxy: '' };

/** One path that fails is normal, so the advice comes with the verdict on all. */
export function pathFinding(outcome: PathOutcome): Finding {
  const { path, state } = outcome;
  const finding = (message: string): Finding => ({ check: `path-${path}`, result: 'note', message, state });
  switch (outcome.state) {
    case 'works':
      return {
        ...finding(`works, round trip ${formatMs(outcome.rttMs)}`),
        result: 'ok',
        rttMs: roundMs(outcome.rttMs),
      };
    case 'failed':
      return finding(`does not work: ${outcome.reason}`);
    case 'skipped':
      return finding(`not tried: ${outcome.reason}`);
    case 'refused':
      return finding(`the service does not allow it${OTHER_REFUSALS[path]}`);
  }
}

function streamPath(outcomes: readonly PathOutcome[], { udp }: Surroundings): PathOutcome['path'] | undefined {
  const working = new Map(outcomes.flatMap((each) => (each.state === 'works' ? [[each.path, each.rttMs]] : [])));
  const tcpMs = working.get('tcp');
  if (tcpMs !== undefined && (tcpMs <= LAN_RTT_MS || udp?.nat.evidence === 'loopback')) return 'tcp';
  return (['udp', 'tcp', 'ice', 'proxy'] as const).find((path) => working.has(path));
}

/** The path that connections will take. */
export function verdict(outcomes: readonly PathOutcome[], surroundings: Surroundings): Finding {
  const check = 'verdict';
  const path = streamPath(outcomes, surroundings);
  const stateOf: StateOf = (kind) => outcomes.find((outcome) => outcome.path === kind)?.state;
  if (path !== undefined && path !== 'proxy') {
    const fallback = stateOf('proxy') === 'works' ? ', and fall back to the broker' : '';
    return { check, result: 'ok', message: `connections go peer-to-peer over ${path}${fallback}`, path };
  }
  const wantsDirect = stateOf('tcp') !== 'skipped';
  const towardsDirect = (): string => `for a direct path, ${adviseDirect(stateOf, surroundings)}`;
  if (path === 'proxy') {
    const message = 'connections work, through the broker: still encrypted end to end, but slower than direct';
    return wantsDirect
      ? { check, result: 'warn', message, advice: towardsDirect(), path }
      : { check, result: 'ok', message, path };
  }
  const proxyAdvice =
    stateOf('proxy') === 'failed'
      ? "check the device's network and its log, or try a longer --timeout"
      : 'use --path auto on both sides, so that the broker may carry the traffic';
  const advice = wantsDirect ? `${proxyAdvice}; ${towardsDirect()}` : proxyAdvice;
  return { check, result: 'fail', message: 'no path to the service works', advice, path: null };
}

function adviseDirect(stateOf: StateOf, { udp }: Surroundings): string {
  const orTcp = 'or give the device an address that this machine can reach (the same LAN, IPv6 or a public one)';
  if (![stateOf('tcp'), stateOf('udp'), stateOf('ice')].includes('failed'))
    return 'run the service without --path proxy';
  if (udp && !stunWorks(udp)) return `unblock UDP as above, ${orTcp}`;
  if (stateOf('udp') === 'refused') return `upgrade softnet on the device and allow it udp paths, ${orTcp}`;
  if (udp?.nat.kind === 'endpoint-dependent') return `change this network's NAT as above, ${orTcp}`;
  const side = udp?.nat.kind === 'none' || udp?.nat.evidence === 'two-ports' ? 'this side looks fine, so ' : '';
  return `${side}run 'softnet doctor' on the device's network: a strict firewall or NAT there would explain this`;
}
