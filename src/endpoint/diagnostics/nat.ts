import { isLoopbackHost, isPublicAddress } from '../../transport/paths/addresses.js';
import type { StunProbe } from './stun-probe.js';

/** A NAT's mapping behaviour, in the terms of RFC 4787, section 4.1. */
export interface NatVerdict {
  readonly kind: 'none' | 'endpoint-independent' | 'endpoint-dependent' | 'udp-blocked' | 'unknown';
  /** What the verdict rests on. `ports-kept` is only a hint; with the last three there is nothing to tell from. */
  readonly evidence:
    | 'own-address'
    | 'two-ports'
    | 'ports-kept'
    | 'no-answer'
    | 'one-port'
    | 'loopback'
    | 'source-rewritten';
  /** This host's address as the server saw it. */
  readonly address?: string;
}

/** Judges by how the server at `server` saw each of some sockets, on a host that has `ownAddresses`. */
export function classifyNat(probes: readonly StunProbe[], server: string, ownAddresses: readonly string[]): NatVerdict {
  const seen = probes.flatMap(({ localPort, answers }) => answers.map(({ mapped }) => ({ ...mapped, localPort })));
  const address = seen[0]?.address;
  if (address === undefined) return { kind: 'udp-blocked', evidence: 'no-answer' };
  if (isLoopbackHost(server)) return { kind: 'unknown', evidence: 'loopback', address };

  const portsKept = seen.every(({ port, localPort }) => port === localPort);
  if (portsKept && seen.every((each) => ownAddresses.includes(each.address))) {
    return { kind: 'none', evidence: 'own-address', address };
  }
  // A forwarder in front of the server, such as Docker's, would otherwise pass for a NAT on our side.
  if (isPublicAddress(server) && !isPublicAddress(address)) {
    return { kind: 'unknown', evidence: 'source-rewritten', address };
  }
  const compared = probes.filter(({ answers }) => answers.length > 1);
  if (compared.length > 0) {
    const varies = ({ answers }: StunProbe): boolean =>
      new Set(answers.map(({ mapped }) => `${mapped.address} ${mapped.port}`)).size > 1;
    return {
      kind: compared.some(varies) ? 'endpoint-dependent' : 'endpoint-independent',
      evidence: 'two-ports',
      address,
    };
  }
  return portsKept
    ? { kind: 'endpoint-independent', evidence: 'ports-kept', address }
    : { kind: 'unknown', evidence: 'one-port', address };
}
