import { createHmac } from 'node:crypto';
import { Feature } from '../protocol/link-messages.js';
import type { Welcome } from '../protocol/login-messages.js';
import { systemClock } from '../transport/clock.js';
import type { Agreement, HandshakeSide, LinkIdentity } from '../transport/link/handshake.js';
import { Link, type LinkOwner } from '../transport/link/link.js';
import { type KeyPair, secretOf } from '../transport/noise/keys.js';
import { isLoopbackHost, localAddresses } from '../transport/paths/addresses.js';
import { LazyIceTransport } from '../transport/paths/ice/lazy-ice.js';
import type { DirectSettings, DirectTransport, IceServer, Path } from '../transport/paths/path.js';
import { createTcpTransport } from '../transport/paths/tcp/tcp-transport.js';
import { createUdpTransport } from '../transport/paths/udp/udp-transport.js';
import { Timing } from '../transport/timing.js';
import { publicTcpPort } from '../transport/uplink/public-port.js';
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
  readonly #transports: DirectTransport[];
  #addressPoll: NodeJS.Timeout | undefined;

  constructor(settings: Settings, keyPair: KeyPair, uplink: Uplink) {
    this.settings = settings;
    this.#keyPair = keyPair;
    this.uplink = uplink;
    this.#transports = this.#createTransports();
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

  /** This end's part in a handshake that begins now. */
  side(identity: LinkIdentity, peerKey: Uint8Array): HandshakeSide {
    const proxy = this.settings.proxyAllowed ? Feature.proxy : 0;
    const available = this.#transports.filter(({ isMissing }) => !isMissing);
    for (const transport of available) transport.prepare?.();
    const features = available.reduce<number>((bits, { kind }) => bits | FEATURES[kind], proxy);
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

  #createTransports(): DirectTransport[] {
    const { broker, bindAddress, portRange, iceServers, logger, directPaths } = this.settings;
    const direct: DirectSettings = {
      loopbackOnly: isLoopbackHost(broker.host),
      bindAddress,
      portRange,
      iceServers,
      logger,
      brokerStun: () => this.#brokerStun(),
      brokerSecondStun: () => this.#stunAt(this.welcome?.secondStunPort),
      observedAddress: () => this.welcome?.observedAddress,
      publicTcpPort: (localAddress, localPort, signal) =>
        publicTcpPort(this.settings, this.uplink.connection, { localAddress, localPort }, signal),
    };
    const all = [createTcpTransport(direct), createUdpTransport(direct), new LazyIceTransport(direct)];
    return all.filter(({ kind }) => directPaths.includes(kind));
  }

  /** Behind a reverse proxy, STUN is on the broker's own port; behind a port mapping, on the URI's. */
  #brokerStun(): IceServer[] {
    const announced = this.welcome?.stunPort;
    return announced ? [...new Set([announced, this.settings.broker.port])].flatMap((port) => this.#stunAt(port)) : [];
  }

  #stunAt(port: number | undefined): IceServer[] {
    return port ? [{ protocol: 'stun', host: this.settings.broker.host, port }] : [];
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
