import { lookup } from 'node:dns/promises';
import type { PathKind } from '../../protocol/link-messages.js';
import type { Welcome } from '../../protocol/login-messages.js';
import { messageOf } from '../../protocol/violation.js';
import type { Link } from '../../transport/link/link.js';
import { localAddresses } from '../../transport/paths/addresses.js';
import type { DialSettings } from '../../transport/uplink/dial.js';
import { type BrokerTrace, traceBroker } from './broker-trace.js';
import { classifyNat, type NatVerdict } from './nat.js';
import { probeStun } from './stun-probe.js';

/** One socket could keep its port by chance, or lose it to a neighbour. */
const PROBE_SOCKETS = 3;

/** What became of STUN requests to the broker. */
export interface UdpReport {
  /** The ports from which connections learn their public address. */
  readonly ports: readonly number[];
  readonly secondPort: number | undefined;
  /** The ports, of either kind, that answered. */
  readonly answered: readonly number[];
  /** The shortest round trip; absent if there was no answer to a first try. */
  readonly rttMs: number | undefined;
  readonly nat: NatVerdict;
}

/** What diagnostics need to know of an endpoint. */
export interface Subject {
  readonly settings: DialSettings;
  readonly links: readonly Link[];
  readonly welcome: Welcome | undefined;
}

/** Experiments on one endpoint's network. They contact its broker, by way of its HTTP proxy, and nobody else. */
export class Diagnostics {
  readonly #context: Subject;

  constructor(context: Subject) {
    this.#context = context;
  }

  /** Takes the steps to the broker one by one, short of logging in. */
  traceBroker(timeoutMs: number): Promise<BrokerTrace> {
    return traceBroker(this.#context.settings, timeoutMs);
  }

  /** Call after a login, which names the broker's ports. Rejects if the broker's name does not resolve. */
  async probeUdp(): Promise<UdpReport> {
    const { settings, welcome } = this.#context;
    // IPv4 where there is a choice, since that is where NATs are.
    const { address } = await lookup(settings.broker.host, { order: 'ipv4first' });
    const ports = [...new Set([welcome?.stunPort ?? [], settings.broker.port].flat())];
    const secondPort = welcome?.secondStunPort;
    const all = secondPort ? [...ports, secondPort] : ports;
    const probes = await Promise.all(Array.from({ length: PROBE_SOCKETS }, () => probeStun(address, all)));
    const answers = probes.flatMap((probe) => probe.answers);
    const rtts = answers.flatMap(({ rttMs }) => rttMs ?? []);
    return {
      ports,
      secondPort,
      answered: all.filter((port) => answers.some(({ serverPort }) => serverPort === port)),
      rttMs: rtts.length > 0 ? Math.min(...rtts) : undefined,
      nat: classifyNat(probes, address, localAddresses()),
    };
  }

  /** Why the native library for ice paths does not load; undefined if it does. */
  iceProblem(): Promise<string | undefined> {
    return import('node-datachannel').then(() => undefined, messageOf);
  }

  /**
   * For an endpoint that allows only paths of this kind, and has one link with none: whether the peer allows them too,
   * and if so, why the attempt failed. Undefined if there is no link.
   */
  pathProblem(kind: PathKind): { allowed: boolean; reason: string } | undefined {
    const [link] = this.#context.links;
    if (!link) return undefined;
    const reason = link.directFailures.get(kind);
    return { allowed: kind === 'proxy' ? link.proxyAllowed : reason !== undefined, reason: reason ?? '' };
  }
}
