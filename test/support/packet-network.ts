import { checkLogger } from '../../src/protocol/logger.js';
import { answerBinding } from '../../src/protocol/stun.js';
import { createUdpTransport } from '../../src/transport/paths/udp/udp-transport.js';
import { PacketLine } from './packet-line.js';

export const BROKER = '203.0.113.1';
const keyOf = ({ address, port }) => `${address}:${port}`;

/** A host behind a NAT, with the sockets of a `UdpNetwork`. */
class Host {
  nat: 'fullcone' | 'cone' | 'symmetric' | 'noudp' = 'cone';
  readonly sockets = new Map();
  /** What it has sent while its sockets were not connected. */
  readonly knocks = [];
  /** By public port. */
  readonly mappings = new Map();
  readonly #ports = new Map();
  #lastPort = 40_000;
  readonly network;
  readonly role;
  readonly address;
  readonly publicAddress;

  constructor(network, role, number) {
    this.network = network;
    this.role = role;
    this.address = `10.${number}.0.2`;
    this.publicAddress = `203.0.113.1${number}`;
  }

  addresses() {
    return [this.address];
  }

  resolve(host, _family, done) {
    this.network.clock.soon(() => done(host));
  }

  open(family, done) {
    const port = ++this.#lastPort;
    const socket = {
      family,
      port,
      onPacket: (_bytes, _from) => {},
      send: (bytes, to) => {
        this.knocks.push({ at: this.network.clock.now(), port, to });
        this.#send(socket, bytes, to);
      },
      connect: (to) => ({
        remoteAddress: { address: to.address, port: to.port, family: 'IPv4' },
        maxPacketSize: 1472,
        send: (bytes) => this.#send(socket, bytes, to),
        close: socket.close,
      }),
      close: () => this.sockets.delete(port),
    };
    this.sockets.set(port, socket);
    this.network.clock.soon(() => done(socket));
  }

  /** A packet has reached the NAT from outside. */
  receive(port, bytes, from) {
    const mapping = this.mappings.get(port);
    if (this.nat !== 'fullcone' && !mapping?.peers.has(keyOf(from))) return;
    this.sockets.get(mapping?.port)?.onPacket(bytes, from);
  }

  /** The NAT restarts. */
  forget() {
    this.mappings.clear();
    this.#ports.clear();
  }

  #send({ port }, bytes, to) {
    if (this.nat === 'noudp' || !this.sockets.has(port)) return;
    const key = this.nat === 'symmetric' ? `${port} ${keyOf(to)}` : port;
    if (!this.#ports.has(key)) {
      let chosen = this.nat === 'symmetric' ? undefined : port;
      while (chosen === undefined || this.mappings.has(chosen)) chosen = 1024 + Math.floor(Math.random() * 64_512);
      this.#ports.set(key, chosen);
      this.mappings.set(chosen, { port, peers: new Set() });
    }
    this.mappings.get(this.#ports.get(key)).peers.add(keyOf(to));
    this.network.route(this, bytes, { address: this.publicAddress, port: this.#ports.get(key) }, to);
  }
}

/** Two hosts behind NATs, a line between them and a STUN server, under real udp transports in virtual time. */
export class PacketNetwork extends PacketLine {
  readonly kind = 'udp';
  /** Decides the fate of each packet as it arrives. */
  tamper: (packet: Buffer, to: string) => Buffer[] = (packet) => [packet];
  readonly hosts = { client: new Host(this, 'client', 1), service: new Host(this, 'service', 2) };
  readonly clock;

  constructor(clock) {
    super(clock);
    this.clock = clock;
  }

  resume() {
    this.stalled = false;
  }

  reset() {
    for (const host of Object.values(this.hosts)) host.forget();
  }

  transport(role, changes = {}) {
    const { clock } = this;
    const stunAt = (port) => () => [{ protocol: 'stun', host: BROKER, port }];
    const settings = {
      loopbackOnly: false,
      iceServers: [],
      brokerStun: stunAt(443),
      brokerSecondStun: stunAt(10_443),
      observedAddress: () => this.hosts[role].publicAddress,
      logger: checkLogger(undefined),
      ...changes,
    };
    // Node's timers tick in whole milliseconds.
    const coarse = {
      now: () => clock.now(),
      soon: (run) => clock.soon(run),
      afterInput: (run) => clock.afterInput(run),
      after: (ms, run) => clock.after(Math.max(1, Math.ceil(ms)), run),
    };
    return createUdpTransport(settings, coarse, this.hosts[role]);
  }

  route(sender, bytes, from, to) {
    if (to.address === BROKER) {
      const answer = answerBinding(bytes, from);
      if (answer && !this.stalled) this.clock.after(this.delayMs, () => sender.receive(from.port, answer, to));
      return;
    }
    const host = this.hosts[sender.role === 'client' ? 'service' : 'client'];
    if (to.address !== host.publicAddress) return;
    this.carry(host.role, bytes.length, () => {
      for (const each of this.tamper(bytes, host.role)) host.receive(to.port, each, from);
    });
  }
}
