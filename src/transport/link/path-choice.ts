import type { PathKind } from '../../protocol/link-messages.js';
import type { WatchedPath } from './watched-path.js';

/** What a path may be chosen for. */
export type Use = 'streams' | 'datagrams' | 'signals';

/** The best of some usable paths. */
export function choose(use: Use, paths: readonly WatchedPath[]): WatchedPath | undefined {
  const near = paths.some((watched) => watched.path.kind === 'tcp' && watched.isNear);
  for (const kind of preference(use, near)) {
    const found = paths.find((watched) => watched.path.kind === kind);
    if (found) return found;
  }
  return undefined;
}

function preference(use: Use, tcpIsNear: boolean): readonly PathKind[] {
  // Signals set direct paths up and report their loss, so they go by the path that does not share their fate.
  if (use === 'signals') return ['proxy', 'tcp', 'udp', 'ice'];
  // A lost datagram should not hold up the ones behind it, as it does on tcp.
  if (use === 'datagrams') return ['udp', 'ice', 'tcp', 'proxy'];
  // On a LAN the kernel moves bytes for a fraction of the CPU. Further away, what counts is how a carrier takes loss:
  // most kernels slow down for each lost packet, and the data channel even more.
  return tcpIsNear ? ['tcp', 'udp', 'ice', 'proxy'] : ['udp', 'tcp', 'ice', 'proxy'];
}
