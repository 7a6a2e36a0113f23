import type { AccessRule } from '../protocol/access.js';
import { Limits } from '../protocol/limits.js';
import type { PortPage } from '../protocol/link-messages.js';
import type { PortSettings } from './port.js';

/** The most that an entry's numbers and headers take. */
const ENTRY_BYTES = 20;
/** A position is a TCP port, or a UDP port plus this. */
const UDP_START = Limits.virtualPort + 1;

type Space = ReadonlyMap<number, { readonly settings: PortSettings }>;

/** A service's ports in order, TCP first, cut into pages. A page begins at a port, so a change between two shifts nothing. */
export class PortList {
  readonly #tcp: Space;
  readonly #udp: Space;
  #positions: number[] | undefined;

  constructor(tcp: Space, udp: Space) {
    this.#tcp = tcp;
    this.#udp = udp;
  }

  /** A port has opened. */
  changed(): void {
    this.#positions = undefined;
  }

  page(from: number, admits: (rule: AccessRule) => boolean): PortPage {
    this.#positions ??= [...this.#tcp.keys(), ...[...this.#udp.keys()].map((port) => port + UDP_START)].sort(
      (a, b) => a - b,
    );
    const ports: PortPage['ports'][number][] = [];
    let bytes = 0;
    for (const position of this.#positions) {
      if (position < from) continue;
      const protocol = position < UDP_START ? 'tcp' : 'udp';
      const port = position % UDP_START;
      const settings = (protocol === 'tcp' ? this.#tcp : this.#udp).get(port)?.settings;
      if (!settings || !admits(settings.rule)) continue;
      bytes += ENTRY_BYTES + Buffer.byteLength(settings.name ?? '');
      if (bytes > Limits.portPage) return { ports, next: position };
      ports.push({ protocol, port, name: settings.name });
    }
    return { ports };
  }
}
