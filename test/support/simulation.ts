import { Feature } from '../../src/protocol/link-messages.js';
import { checkLogger } from '../../src/protocol/logger.js';
import { Link } from '../../src/transport/link/link.js';
import { initiate, respond } from '../../src/transport/noise/handshake.js';
import { generateKeyPair } from '../../src/transport/noise/keys.js';
import { PacketNetwork } from './packet-network.js';
import { VirtualClock } from './virtual-clock.js';

/** The keys of both ends of one real handshake. */
export function sessionKeys() {
  const [client, service, none] = [generateKeyPair(), generateKeyPair(), Buffer.alloc(0)];
  const started = initiate({ prologue: none, local: client, remote: service.publicKey, payload: none });
  const replied = respond({ prologue: none, local: service, message: started.message }).reply(none);
  return { client: started.finish(replied.message).keys, service: replied.keys };
}

// Nothing here is secret, so every simulation shares one handshake.
const KEYS = sessionKeys();

/** The network under one kind of path. Tests change its fields as time passes. */
class Medium {
  delayMs = 10;
  bytesPerMs = 10_000;
  /** Records wait, as in a TCP connection, until it is over. */
  stalled = false;
  /** Decides the fate of each record as it arrives. */
  tamper: (record: Buffer, to: string) => Buffer[] = (record) => [record];
  /** For the proxy: the address at which the broker sees an end. */
  vouches: ((role: string) => string | undefined) | undefined;
  /** Bytes that have crossed it. */
  carried = 0;
  /** When the client began an attempt at such a path. */
  readonly attempts = [];
  readonly kind;
  readonly #clock;
  #ends = [];

  constructor(kind, clock) {
    this.kind = kind;
    this.#clock = clock;
  }

  /** Two new paths, joined to each other. */
  connect() {
    const [client, service] = ['client', 'service'].map((role) => ({ role, queue: [], freeAt: 0, open: true }));
    this.#ends.push(client, service);
    return { client: this.#path(client, service), service: this.#path(service, client) };
  }

  resume() {
    this.stalled = false;
    for (const end of this.#ends) this.#deliver(end);
  }

  /** Ends every path, and loses what was on the way. */
  reset() {
    for (const end of this.#ends.splice(0)) this.#shut(end);
  }

  #path(near, far) {
    return {
      kind: this.kind,
      remoteAddress: { address: '203.0.113.1', port: 1, family: 'IPv4' },
      peerAddress: this.vouches?.(far.role),
      backlog: 0,
      start: (sink) => {
        near.sink = sink;
        this.#clock.soon(() => this.#deliver(near));
      },
      send: (parts, lossy) => near.open && this.#post(far, { record: Buffer.concat(parts), lossy }),
      close: () => {
        if (near.open) this.#post(far, { record: undefined });
        near.open = false;
      },
    };
  }

  #post(to, item) {
    const now = this.#clock.now();
    to.freeAt = Math.max(now, to.freeAt) + (item.record?.length ?? 0) / this.bytesPerMs;
    item.at = to.freeAt + this.delayMs;
    to.queue.push(item);
    this.#clock.after(item.at - now + 1e-6, () => this.#deliver(to));
  }

  #deliver(end) {
    while (!this.stalled && end.open && end.sink && end.queue[0]?.at <= this.#clock.now()) {
      const { record, lossy } = end.queue.shift();
      if (!record) return this.#shut(end);
      this.carried += record.length;
      for (const each of this.tamper(record, end.role)) if (end.open) end.sink.record(each, lossy);
    }
  }

  #shut(end) {
    if (!end.open) return;
    end.open = false;
    end.sink?.closed();
  }
}

/** Two real links in virtual time. Direct paths are negotiated for real; a lost proxy path is replaced after 300 ms. */
export function simulate({
  direct = ['tcp', 'ice'],
  proxyAllowed = true,
  resumeMs = 60_000,
  prepare = (_) => {},
} = {}) {
  const clock = new VirtualClock();
  const media = Object.fromEntries(['proxy', 'tcp', 'ice'].map((kind) => [kind, new Medium(kind, clock)]));
  media.udp = new PacketNetwork(clock);
  media.proxy.vouches = (role) => media.udp.hosts[role].publicAddress;
  prepare(media);
  const features = direct.reduce((bits, kind) => bits | Feature[kind], proxyAllowed ? Feature.proxy : 0);
  const waiting = new Map();
  const transport = (medium) => ({
    kind: medium.kind,
    begin(host) {
      let open = true;
      if (host.role === 'client') medium.attempts.push(clock.now());
      const id = `${medium.kind} ${host.number}`;
      if (host.role === 'client') clock.soon(() => open && host.signal({ type: 'tcpRequest', value: null }));
      if (host.role === 'client') waiting.set(id, (path) => (open ? host.established(path) : path.close()));
      const receive = () => {
        if (medium.stalled) return;
        const paths = medium.connect();
        host.established(paths.service);
        waiting.get(id)(paths.client);
      };
      return {
        receive,
        close() {
          open = false;
        },
      };
    },
  });
  const first = media.proxy.connect();
  const reroute = () => {
    if (client.ended || service.ended) return;
    const paths = media.proxy.connect();
    service.link.addPath(paths.service);
    client.link.addPath(paths.client);
  };
  const end = (role) => {
    const state = { link: undefined, ended: undefined, messages: [], changes: [], onMessage: (_) => {} };
    const transports = [transport(media.tcp), media.udp.transport(role), transport(media.ice)];
    const setup = { role, clock, keys: KEYS[role], features, resumeMs, transports, logger: checkLogger(undefined) };
    state.link = new Link(setup, first[role], {
      confirmed() {},
      progressed() {},
      message: (message) => state.onMessage(message),
      pathChanged(kind, change) {
        state.changes.push(`${kind} ${change}`);
        if (role === 'client' && kind === 'proxy' && change === 'closed') clock.after(300, reroute);
      },
      closed(reason) {
        state.ended = reason;
      },
    });
    return state;
  };
  const [client, service] = [end('client'), end('service')];
  service.link.addPath(first.service);
  client.link.addPath(first.client);
  let lastId = 0;
  /** Both ends of a new stream, as if a request had been accepted. */
  const openStream = (windowSize = undefined) => {
    const id = ++lastId;
    const streams = [client, service].map(({ link }) => link.channels.openStream(id, windowSize));
    for (const stream of streams) {
      stream.receiveCredit(streams[0].window.limit);
      stream.announce();
    }
    return streams.map((stream) => watch(stream, clock));
  };
  return { clock, media, client, service, openStream };
}

function watch(stream, clock) {
  const end = {
    stream,
    chunks: [],
    bytes: 0,
    lastAt: 0,
    longestStall: 0,
    ended: false,
    finished: false,
    error: undefined,
    modes: [],
    paused: false,
    onData: (_) => {},
    resume() {
      end.paused = false;
      stream.read();
    },
    /** Writes the chunks one after another, `gapMs` apart, and then ends. */
    send(chunks: Iterable<Buffer>, gapMs = 0) {
      const iterator = chunks[Symbol.iterator]();
      const step = () => {
        const { value, done } = iterator.next();
        if (!done) return stream.write([value], gapMs > 0 ? () => clock.after(gapMs, step) : step);
        stream.end(() => {
          end.finished = true;
        });
      };
      step();
    },
  };
  stream.onModeChanged = (mode) => end.modes.push(mode);
  stream.attach({
    data(chunk) {
      if (end.bytes > 0) end.longestStall = Math.max(end.longestStall, clock.now() - end.lastAt);
      end.lastAt = clock.now();
      end.bytes += chunk.length;
      if (end.bytes < 1_000_000) end.chunks.push(chunk);
      end.onData(chunk);
      return !end.paused;
    },
    end() {
      end.ended = true;
    },
    peerClosed() {},
    fail(error) {
      end.error = error;
    },
  });
  stream.read();
  return end;
}

/** The same chunk for ever. */
export function* endless(size: number) {
  const chunk = Buffer.alloc(size);
  for (;;) yield chunk;
}
