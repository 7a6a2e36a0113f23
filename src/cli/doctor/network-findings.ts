import { formatMs, roundMs } from '../endpoints/diagnostic.js';
import type { Diagnostics, Finding } from './finding.js';

/** What became of STUN requests to the broker. */
export type UdpReport = Awaited<ReturnType<Diagnostics['probeUdp']>>;

/** Whether endpoints can learn their public address. */
export function stunWorks({ ports, answered }: UdpReport): boolean {
  return ports.some((port) => answered.includes(port));
}

/** Whether UDP gets to the broker and back. */
export function udpFinding(report: UdpReport): Finding {
  const { ports, answered, rttMs } = report;
  const about = { check: 'udp', answered, rttMs: rttMs && roundMs(rttMs) };
  const port = `UDP port ${ports.join(' or ')}`;
  if (stunWorks(report)) {
    return { ...about, result: 'ok', message: `the broker answers over UDP${rttMs ? ` in ${formatMs(rttMs)}` : ''}` };
  }
  if (answered.length > 0) {
    const message = `UDP works, but not to the broker's ${port}, where endpoints learn their public address`;
    return {
      ...about,
      result: 'warn',
      message,
      advice: `open ${port} in the broker's firewall, and in this network's`,
    };
  }
  return {
    ...about,
    result: 'warn',
    message: `no answer from the broker's ${port}: UDP is blocked, on this network or in front of the broker`,
    advice: `allow outgoing UDP and its replies here; if other networks show the same, open ${port} in the broker's firewall`,
  };
}

/** The kind of NAT, and how sure that is. */
export function natFinding({ nat, ports, secondPort, answered }: UdpReport): Finding {
  const { kind, evidence, address } = nat;
  const finding = (result: Finding['result'], message: string, advice?: string): Finding => ({
    check: 'nat',
    result,
    message,
    advice,
    ...nat,
  });
  const silent = secondPort && answered.includes(secondPort) ? ports[0] : secondPort;
  const forSure = silent
    ? `for a sure answer, open UDP port ${silent} in the broker's firewall`
    : 'for a sure answer, upgrade the broker: it offers no second UDP port';
  switch (evidence) {
    case 'own-address':
      return finding('ok', `no NAT: the broker sees this machine's own address, ${address}`);
    case 'two-ports':
      if (kind === 'endpoint-independent') {
        const message = `a NAT at ${address} that keeps one public port for all destinations (endpoint-independent mapping), which suits direct paths`;
        return finding('ok', message);
      }
      return finding(
        'warn',
        `a NAT at ${address} that picks a new public port for each destination (endpoint-dependent mapping, or "symmetric"), so a direct path takes some seconds to find, and there is none to a peer whose NAT does the same`,
        'if the router is yours, turn off its port randomisation ("static port" or "persistent NAT"); otherwise use IPv6 or another network',
      );
    case 'ports-kept':
      return finding(
        'note',
        `a NAT at ${address}, probably with endpoint-independent mapping: it left each port number as it was, but only one of the broker's ports answered`,
        forSure,
      );
    case 'one-port':
      return finding(
        'note',
        `a NAT at ${address} of unknown kind: it changes port numbers, and only one of the broker's ports answered`,
        forSure,
      );
    case 'source-rewritten':
      return finding(
        'warn',
        `unknown: the broker sees UDP come from the private address ${address}, so something on its side probably hides senders`,
        "let UDP reach the broker with its source intact: no userland port forwarder, and in Docker, the host's network",
      );
    case 'loopback':
      return finding('note', 'not tested: the broker is on this machine, so direct paths stay on loopback');
    case 'no-answer':
      return finding('note', 'cannot be told while UDP is blocked');
  }
}

/** Whether the native library loads. */
export function binaryFinding(problem: string | undefined): Finding {
  if (problem === undefined) return { check: 'binary', result: 'ok', message: 'node-datachannel loads' };
  return {
    check: 'binary',
    result: 'note',
    message: `node-datachannel does not load, so there are no ice paths: ${problem.split('\n')[0]}`,
    advice: 'only browsers, TURN and peers without the udp path need it; to get it, install without --omit=optional',
  };
}
