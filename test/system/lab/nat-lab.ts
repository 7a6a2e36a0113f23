import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { type LineShape, startLine } from './line.js';

/**
 * What a side's router does:
 * - `open` routes without translating, and lets everything in;
 * - `fullcone` translates, and passes any UDP in;
 * - `cone` keeps a host's port for all destinations, and lets only replies in;
 * - `symmetric` picks a new port for each destination;
 * - `noudp` translates TCP and drops UDP.
 */
export type NetworkKind = 'open' | 'fullcone' | 'cone' | 'symmetric' | 'noudp';

/** One of the two private networks, and its only host. */
export type Side = 'a' | 'b';

/** What a cut drops, silently: UDP, the other side's traffic, the public host's, or everything. */
export type Cut = 'udp' | 'peer' | 'broker' | 'all';

/** The public host's address, from a range reserved for documentation. */
export const PUBLIC_HOST = '203.0.113.1';

/** Its address after `addIpv6`. */
export const PUBLIC_HOST_IPV6 = '2001:db8::1';

/** Words that go before a Node command, to hide the optional packages from it. */
export const WITHOUT_OPTIONAL = ['env', `NODE_OPTIONS=--import=${new URL('without-optional.js', import.meta.url)}`];

const SUBNETS = { a: '10.1.0', b: '10.2.0' };

const CUT_MATCHES = {
  udp: ['meta l4proto udp'],
  peer: [`ip saddr != ${PUBLIC_HOST} ip daddr != ${PUBLIC_HOST}`],
  broker: [`ip saddr ${PUBLIC_HOST}`, `ip daddr ${PUBLIC_HOST}`],
  all: [''],
};

const IPV6_FIREWALL = `table ip6 router {
  chain firewall { type filter hook forward priority 0; ct state established,related accept; iifname wan drop; }
}`;

/**
 * Two hosts, each behind its own router, and a public host, in network namespaces that touch no real network:
 *
 *     a 10.1.0.2 ── router-a ──┐
 *                              ├── public 203.0.113.1
 *     b 10.2.0.2 ── router-b ──┘
 *
 * Needs root, iproute2 and nftables. Each lab has names of its own, and is removed when its test ends.
 */
export class NatLab {
  readonly #id = `softnet-${randomBytes(4).toString('hex')}`;
  readonly #kinds: Record<Side, NetworkKind>;
  readonly #onFinished: typeof onTestFinished;
  #lastAddress = 10;
  #lastCounter = 0;

  /** A concurrent test passes the `onTestFinished` of its context. */
  constructor(a: NetworkKind, b: NetworkKind, onFinished = onTestFinished) {
    this.#onFinished = onFinished;
    this.#kinds = { a, b };
    this.#addNode('public');
    this.#ip(
      'public',
      'link add internet type bridge',
      // Left to itself, a bridge changes its hardware address when its ports change.
      'link set internet address 02:00:00:00:00:01',
      `addr add ${PUBLIC_HOST}/24 dev internet`,
      'link set internet up',
    );
    this.#addSide('a');
    this.#addSide('b');
  }

  /** The words that make a command run on that host. */
  on(host: Side | 'public'): string[] {
    return ['ip', 'netns', 'exec', this.#namespace(host)];
  }

  /** Makes a side's router drop traffic, also that of open connections. */
  cut(side: Side, what: Cut) {
    for (const match of CUT_MATCHES[what]) this.#nft(side, `add rule ip router faults ${match} drop`);
  }

  /** Undoes a side's cuts. */
  heal(side: Side) {
    this.#nft(side, 'flush chain ip router faults');
  }

  /** Gives a side's router a public address that it has not had before, as a mobile network does, and returns it. */
  renumber(side: Side): string {
    const address = `203.0.113.${++this.#lastAddress}`;
    this.#ip(`router-${side}`, 'addr flush dev wan');
    this.#ip(`router-${side}`, `addr add ${address}/24 dev wan`, `route replace default via ${PUBLIC_HOST}`);
    if (this.#kinds[side] === 'open') this.#ip('public', `route replace ${SUBNETS[side]}.0/24 via ${address}`);
    return address;
  }

  /** Gives a side's host another address of its own, as a new DHCP lease does. A `fullcone` router does not follow. */
  readdress(side: Side) {
    this.#ip(side, 'addr flush dev eth0');
    this.#ip(side, `addr add ${SUBNETS[side]}.${++this.#lastAddress}/24 dev eth0`);
    this.#ip(side, `route replace default via ${SUBNETS[side]}.1`);
  }

  /**
   * Gives every host IPv6, with no translation. With `firewalls`, both routers let only replies in, as home routers do.
   * Cuts and counts leave IPv6 alone.
   */
  addIpv6({ firewalls = false } = {}) {
    const enable = (node: string, ...devices: string[]) => {
      const settings = devices.map((device) => `echo 0 > ${device}/accept_dad; echo 0 > ${device}/disable_ipv6`);
      this.#exec(node, ['sh', '-e'], ['cd /proc/sys/net/ipv6/conf', ...settings, 'echo 1 > all/forwarding'].join('\n'));
    };
    enable('public', 'internet');
    this.#ip('public', `addr add ${PUBLIC_HOST_IPV6}/64 dev internet nodad`);
    for (const [side, other] of [
      ['a', 'b'],
      ['b', 'a'],
    ] as const) {
      enable(side, 'eth0');
      enable(`router-${side}`, 'lan', 'wan');
      this.#ip(side, `addr add 2001:db8:${side}::2/64 dev eth0 nodad`, `route add ::/0 via 2001:db8:${side}::1`);
      this.#ip('public', `route add 2001:db8:${side}::/64 via 2001:db8::${side}`);
      this.#ip(
        `router-${side}`,
        `addr add 2001:db8:${side}::1/64 dev lan nodad`,
        `addr add 2001:db8::${side}/64 dev wan nodad`,
        `route add 2001:db8:${other}::/64 via 2001:db8::${other}`,
      );
      if (firewalls) this.#nft(side, IPV6_FIREWALL);
    }
  }

  /** Limits a side's line in each direction, from now on. Packets that would wait longer than `queueMs` are dropped. */
  throttle(side: Side, kbitPerSecond: number, queueMs: number) {
    const bucket = `root tbf rate ${kbitPerSecond}kbit burst 1600 latency ${queueMs}ms`;
    this.#exec(`router-${side}`, ['tc', '-batch', '-'], `qdisc add dev wan ${bucket}\nqdisc add dev lan ${bucket}`);
  }

  /** Puts a line of that shape between a side's router and the rest. Needs gcc, and works where netem is missing. */
  async shape(side: Side, shape: LineShape) {
    const [near, far, bridge] = [`near-${side}`, `far-${side}`, `shaped-${side}`];
    this.#onFinished(await startLine(this.on('public'), [near, far], shape));
    this.#ip(
      'public',
      `link add ${bridge} type bridge`,
      `link set line-${side} master ${bridge}`,
      // The taps hold what arrives while the line's process waits for a core.
      `link set ${near} master ${bridge} txqueuelen 10000 up`,
      `link set ${far} master internet txqueuelen 10000 up`,
      // The bridge would answer for the public host's address, and so give the router a way round the line.
      `link set ${bridge} arp off up`,
    );
  }

  /** Makes a side's router drop larger IP packets to and from the other side, silently, until it is healed. */
  narrow(side: Side, maxPacket: number) {
    this.#nft(side, `add rule ip router faults ${CUT_MATCHES.peer} meta length > ${maxPacket} drop`);
  }

  /** Makes a side's NAT change every TCP port: those of `range` by `offset`, whatever the destination, the rest at random. */
  shiftTcpPorts(side: Side, [first, last]: [number, number], offset: number) {
    this.#nft(side, 'insert rule ip router outbound oifname wan meta l4proto tcp masquerade fully-random');
    for (let port = first; port <= last; port++) {
      this.#nft(side, `insert rule ip router outbound oifname wan tcp sport ${port} masquerade to :${port + offset}`);
    }
  }

  /** Chooses the algorithm for a host's new TCP connections. */
  setCongestionControl(host: Side | 'public', algorithm: 'reno' | 'bbr') {
    this.#exec(host, ['sh', '-e'], `echo ${algorithm} > /proc/sys/net/ipv4/tcp_congestion_control`);
  }

  /** The bytes that a side's host has sent and received so far, with Ethernet headers. */
  bytesAt(side: Side): number {
    const [{ stats64 }] = JSON.parse(this.#exec(side, ['ip', '-json', '-stats', 'link', 'show', 'eth0']));
    return stats64.rx.bytes + stats64.tx.bytes;
  }

  /** Counts the IPv4 packets from a side's host that an nftables expression matches. Returns what reads the count. */
  count(side: Side, match: string): () => number {
    const name = `count${++this.#lastCounter}`;
    this.#nft(
      side,
      `add counter ip router ${name}\nadd rule ip router watch iifname lan ${match} counter name ${name}`,
    );
    return () => Number(/packets (\d+)/.exec(this.#nft(side, `list counter ip router ${name}`))[1]);
  }

  #addSide(side: Side) {
    const router = `router-${side}`;
    const subnet = SUBNETS[side];
    this.#addNode(side);
    this.#addNode(router);
    this.#ip(
      router,
      `link add lan type veth peer name eth0 netns ${this.#namespace(side)}`,
      `link add wan type veth peer name line-${side} netns ${this.#namespace('public')}`,
      `addr add ${subnet}.1/24 dev lan`,
      'link set lan up',
      'link set wan up',
    );
    this.#ip('public', `link set line-${side} master internet up`);
    this.#ip(side, `addr add ${subnet}.2/24 dev eth0`, 'link set eth0 up', `route add default via ${subnet}.1`);
    this.renumber(side);
    this.#nft(side, routerRules(this.#kinds[side], `${subnet}.2`));
  }

  #addNode(node: string) {
    execFileSync('ip', ['netns', 'add', this.#namespace(node)]);
    this.#onFinished(() => void execFileSync('ip', ['netns', 'delete', this.#namespace(node)]));
    this.#ip(node, 'link set lo up');
    const settings = {
      'ipv4/ip_forward': 1,
      // A redirect would teach the routers a way round the public host.
      'ipv4/conf/all/send_redirects': 0,
      'ipv4/conf/default/send_redirects': 0,
      'ipv6/conf/default/disable_ipv6': 1,
    };
    const script = Object.entries(settings).map(([name, value]) => `echo ${value} > /proc/sys/net/${name}`);
    this.#exec(node, ['sh', '-e'], script.join('\n'));
  }

  #namespace(node: string) {
    return `${this.#id}-${node}`;
  }

  #ip(node: string, ...commands: string[]) {
    return this.#exec(node, ['ip', '-batch', '-'], commands.join('\n'));
  }

  #nft(side: Side, rules: string) {
    return this.#exec(`router-${side}`, ['nft', '-f', '-'], rules);
  }

  #exec(node: string, command: string[], lines = '') {
    // Input to a command that reads none fails with EPIPE whenever the command ends first.
    const input = lines && `${lines}\n`;
    // Much cheaper than `ip netns exec`, which also copies the mount table.
    return String(execFileSync('nsenter', [`--net=/run/netns/${this.#namespace(node)}`, ...command], { input }));
  }
}

function routerRules(kind: NetworkKind, host: string) {
  const chain = (name, hook, ...rules) =>
    `add chain ip router ${name} { type ${hook}; }\n` +
    rules.flatMap((rule) => (rule ? `add rule ip router ${name} ${rule}\n` : [])).join('');
  return [
    'add table ip router\n',
    chain(
      'outbound',
      'nat hook postrouting priority 100',
      kind !== 'open' && `oifname wan masquerade ${kind === 'symmetric' ? 'fully-random' : ''}`,
    ),
    chain(
      'inbound',
      'nat hook prerouting priority -100',
      kind === 'fullcone' && `iifname wan meta l4proto udp dnat to ${host}`,
    ),
    // Were the router to accept a peer's early packet, it would hold that port itself and move the host to another,
    // which no hole punching survives.
    chain('own', 'filter hook input priority 0', 'iifname wan drop'),
    chain('watch', 'filter hook forward priority -20'),
    chain('faults', 'filter hook forward priority -10'),
    chain(
      'firewall',
      'filter hook forward priority 0',
      kind === 'noudp' && 'meta l4proto udp drop',
      'ct state established,related accept',
      'ct status dnat accept',
      kind !== 'open' && 'iifname wan drop',
    ),
  ].join('');
}
