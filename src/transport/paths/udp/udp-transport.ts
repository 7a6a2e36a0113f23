import { backgroundClock, type Clock, systemClock, type Timer } from '../../clock.js';
import type { DirectSettings, DirectTransport } from '../path.js';
import { Gathering, stunServers } from './gathering.js';
import { SearchGate } from './search-gate.js';
import { UdpAttempt } from './udp-attempt.js';
import { systemNetwork, type UdpNetwork } from './udp-network.js';

/** Addresses that were gathered ahead are used within this time, well before a NAT forgets them. */
const AHEAD_MS = 5000;

/** Direct paths over UDP, through NATs, with no native code. Only a simulation gives a `clock` and a `network`. */
export function createUdpTransport(
  settings: DirectSettings,
  clock?: Clock,
  network: UdpNetwork = systemNetwork(settings),
): DirectTransport {
  const around = { settings, network, clock: clock ?? systemClock };
  // The handshake for which addresses are gathered may come to nothing, and then nobody is left to end the gathering.
  const background = { ...around, clock: clock ?? backgroundClock };
  const gate = new SearchGate(around.clock);
  let ahead: { readonly gathering: Gathering; readonly timer: Timer } | undefined;
  const takeAhead = (): Gathering | undefined => {
    const taken = ahead;
    ahead = undefined;
    taken?.timer.cancel();
    return taken?.gathering;
  };
  return {
    kind: 'udp',
    prepare() {
      if (stunServers(settings).length === 0) return;
      ahead ??= {
        gathering: new Gathering(background),
        timer: background.clock.after(AHEAD_MS, () => takeAhead()?.close()),
      };
    },
    begin: (host) => new UdpAttempt(around, gate, takeAhead() ?? new Gathering(around), host),
  };
}
