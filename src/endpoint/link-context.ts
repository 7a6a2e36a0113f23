import { createHmac } from 'node:crypto';
import { Feature } from '../protocol/link-messages.js';
import type { Welcome } from '../protocol/login-messages.js';
import { systemClock } from '../transport/clock.js';
import type { Agreement, HandshakeSide, LinkIdentity } from '../transport/link/handshake.js';
import { Link, type LinkOwner } from '../transport/link/link.js';
import { type KeyPair, secretOf } from '../transport/noise/keys.js';
import { isLoopbackHost, localAddresses } from '../transport/paths/addresses.js';
import { loadIceTransport } from '../transport/paths/ice/ice-transport.js';
import type { DirectSettings, DirectTransport, IceServer, Path } from '../transport/paths/path.js';
import { createTcpTransport } from '../transport/paths/tcp/tcp-transport.js';
import { Timing } from '../transport/timing.js';
import type { Uplink } from '../transport/uplink/uplink.js';
import type { Settings } from './options.js';

const FEATURES = { tcp: Feature.tcp | Feature.tcpBothEnds, udp: Feature.udp, ice: Feature.ice };

/** What all links of one endpoint share: its key, its broker, its kinds of direct path, and an eye on its network. */
export class LinkContext {
  readonly settings: Settings;
  readonly uplink: Uplink;
  /** From the latest login. */
  welcome: Welcome | undefined;
  readonly #keyPair: KeyPair;
  readonly #links = new Set<Link>();
  #transports: DirectTransport[] = [];
  #loading: Promise<void> | undefined;
  #addressPoll: NodeJS.Timeout | undefined;

  constructor(settings: Settings, keyPair: KeyPair, uplink: Uplink) {
    this.settings = settings;
    this.#keyPair = keyPair;
    this.uplink = uplink;
  }

  /** A secret that only the holder of this endpoint's key can work out. */
  derive(purpose: string): string {
    return createHmac('sha256', secretOf(this.#keyPair)).update(purpose).digest('base64url');
  }

  get links(): Link[] {
    return [...this.#links];
  }

  get hasLinks(): boolean {
    return this.#links.size > 0;
  }

  /** Finds out which kinds of direct path this host has. */
  load(): Promise<void> {
    this.#loading ??= this.#load();
    return this.#loading;
  }

  /** This end's part in a handshake. */
  side(identity: LinkIdentity, peerKey: Uint8Array): HandshakeSide {
    const proxy = this.settings.proxyAllowed ? Feature.proxy : 0;
    const features = this.#transports.reduce<number>((bits, { kind }) => bits | FEATURES[kind], proxy);
    return { identity, keyPair: this.#keyPair, peerKey, features };
  }

  createLink(role: 'client' | 'service', agreement: Agreement, proxy: Path, owner: LinkOwner): Link {
    const { logger, resumeMs } = this.settings;
    const setup = { ...agreement, role, clock: systemClock, logger, resumeMs, transports: this.#transports };
    const link = new Link(setup, proxy, {
      ...owner,
      pathChanged: (kind, change) => {
        if (kind === 'proxy' && change === 'silent') this.uplink.connection?.check();
        owner.pathChanged(kind, change);
      },
      closed: (reason, detail) => {
        this.#links.delete(link);
        if (!this.hasLinks) clearInterval(this.#addressPoll);
        owner.closed(reason, detail);
      },
    });
    if (!this.hasLinks) this.#watchAddresses();
    this.#links.add(link);
    return link;
  }

  async #load(): Promise<void> {
    const { broker, bindAddress, portRange, iceServers, logger, directPaths } = this.settings;
    const direct: DirectSettings = {
      loopbackOnly: isLoopbackHost(broker.host),
      bindAddress,
      portRange,
      iceServers,
      logger,
      brokerStun: () => this.#brokerStun(),
      observedAddress: () => this.welcome?.observedAddress,
    };
    const tcp = directPaths.includes('tcp') ? createTcpTransport(direct) : undefined;
    const ice = directPaths.includes('ice') ? await loadIceTransport(direct) : undefined;
    this.#transports = [tcp, ice].filter((transport) => transport !== undefined);
  }

  /** Behind a reverse proxy, STUN is on the broker's own port; behind a port mapping, on the URI's. */
  #brokerStun(): IceServer[] {
    const { host, port } = this.settings.broker;
    const announced = this.welcome?.stunPort;
    return announced ? [...new Set([announced, port])].map((each) => ({ protocol: 'stun', host, port: each })) : [];
  }

  #watchAddresses(): void {
    let known = localAddresses().join();
    this.#addressPoll = setInterval(() => {
      const current = localAddresses().join();
      if (current === known) return;
      known = current;
      this.uplink.networkChanged();
      for (const link of this.links) link.networkChanged();
    }, Timing.addressPoll);
  }
}
