import { randomUUID } from 'node:crypto';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import type { NatsConnection, Subscription } from '@nats-io/transport-node';
import { AsnException } from '../../codec/index.js';
import type { Logger } from '../../protocol/logger.js';
import { codeOf } from '../../protocol/system.js';
import { messageOf } from '../../protocol/violation.js';
import { BrokerError } from '../core/errors.js';
import { BUS_MESSAGE_BYTES, type Bus, type NodeListener, type SiteListener } from './bus.js';
import { NodeMessage, type RouteNote, SiteMessage, type SiteNews } from './messages.js';
import type { NatsAddress } from './nats-address.js';
import { dialNats } from './nats-dial.js';

const REDIAL_MS = 250;
/** After a refusal, which only an administrator can end, and which the server logs each time. */
const REDIAL_REFUSED_MS = 2000;
/** A node that has nothing to say would not learn otherwise that it has lost the right to say it. */
const PROBE_MS = 5000;
const FAREWELL_MS = 1000;
/** The client's socket takes any amount. Beyond this much that the server has not confirmed, messages are dropped. */
const MAX_UNCONFIRMED = 32 * 1024 * 1024;
const CONFIRM_EVERY = 1024 * 1024;
/** Roughly what a message's subject and its write take. */
const MESSAGE_OVERHEAD = 512;

type Take = (data: Uint8Array) => void;

/** One connection to a server, and what ends with it. */
interface Line {
  readonly connection: NatsConnection;
  readonly subscriptions: Map<string, Subscription>;
  written: number;
  /** How much of that the server was asked to confirm, and has confirmed. */
  asked: number;
  confirmed: number;
}

/** The bus of a cluster, on core NATS. It reconnects for ever, and keeps nothing for later while it is away. */
export class NatsBus implements Bus {
  readonly node: string = randomUUID();
  readonly shared: boolean = true;
  readonly #address: NatsAddress;
  readonly #prefix: string;
  readonly #logger: Logger;
  readonly #subjects = new Map<string, Take>();
  readonly #closing = new AbortController();
  #line: Line | undefined;
  #listener: NodeListener | undefined;

  private constructor(address: NatsAddress, clusterId: string, logger: Logger) {
    this.#address = address;
    this.#prefix = `softnet.${clusterId}`;
    this.#logger = logger;
    this.#subjects.set(`${this.#prefix}.node.${this.node}`, (data) => {
      const { notes, from } = NodeMessage.decode(data);
      this.#listener?.notes(notes, from);
    });
  }

  /** Joins the nodes that have the same `clusterId`. Rejects with a `BrokerError` if the first attempt fails. */
  static async connect(address: NatsAddress, clusterId: string, logger: Logger): Promise<NatsBus> {
    const bus = new NatsBus(address, clusterId, logger);
    void bus.#stayConnected(await bus.#dial());
    return bus;
  }

  get connected(): boolean {
    return this.#line !== undefined;
  }

  publish(siteId: string, news: SiteNews): void {
    if (!this.#line) return;
    const data = SiteMessage.encode({ from: this.node, news });
    if (data.length > BUS_MESSAGE_BYTES && news.type === 'sessions') {
      const half = Math.ceil(news.value.length / 2);
      this.publish(siteId, { type: 'sessions', value: news.value.slice(0, half) });
      this.publish(siteId, { type: 'sessions', value: news.value.slice(half) });
    } else {
      this.#write(`${this.#prefix}.site.${siteId}`, data);
    }
  }

  async subscribe(siteId: string, listener: SiteListener): Promise<() => void> {
    const line = this.#line;
    if (!line) throw new Error('the connection to NATS is down');
    const subject = `${this.#prefix}.site.${siteId}`;
    const take: Take = (data) => {
      // Reports are kept, and as views they would keep all that was received with them.
      const { news, from } = SiteMessage.decode(new Uint8Array(data));
      listener(news, from);
    };
    const unsubscribe = (): void => {
      if (this.#subjects.get(subject) !== take) return;
      this.#subjects.delete(subject);
      this.#line?.subscriptions.get(subject)?.unsubscribe();
      this.#line?.subscriptions.delete(subject);
    };
    this.#subjects.set(subject, take);
    try {
      this.#attach(line, subject);
      await roundTrip(line.connection);
    } catch (error) {
      unsubscribe();
      throw error;
    }
    return unsubscribe;
  }

  send(node: string, notes: RouteNote[]): void {
    if (this.#line) this.#write(`${this.#prefix}.node.${node}`, NodeMessage.encode({ from: this.node, notes }));
  }

  listen(listener: NodeListener): void {
    this.#listener = listener;
  }

  /** Gives the last messages a moment to leave. */
  async close(): Promise<void> {
    this.#closing.abort();
    const connection = this.#line?.connection;
    this.#line = undefined;
    if (!connection) return;
    await Promise.race([roundTrip(connection).catch(() => {}), delay(FAREWELL_MS, undefined, { ref: false })]);
    await connection.close();
  }

  async #dial(): Promise<NatsConnection> {
    const connection = await dialNats(this.#address, `softnet ${this.node}`, this.#closing.signal);
    await this.#checkRights(connection);
    if (this.#closing.signal.aborted) {
      await connection.close();
      return connection;
    }
    const line: Line = { connection, subscriptions: new Map(), written: 0, asked: 0, confirmed: 0 };
    for (const subject of this.#subjects.keys()) this.#attach(line, subject);
    this.#line = line;
    // A failure ends the connection, which is noticed like any other end.
    await roundTrip(connection).catch(() => {});
    return connection;
  }

  /**
   * Tries each kind of subject in both directions, and from then on ends the connection at the first refusal. NATS
   * itself keeps it open and drops the messages, which would split the cluster while every node looks healthy.
   */
  async #checkRights(connection: NatsConnection): Promise<void> {
    const nobody = randomUUID();
    const subjects = ['site', 'node'].map((kind) => `${this.#prefix}.${kind}.${nobody}`);
    const probe = (): void => {
      if (!connection.isClosed()) for (const subject of subjects) connection.publish(subject);
    };
    const timer = setInterval(probe, PROBE_MS).unref();
    void connection.closed().then(() => clearInterval(timer));
    let refusal: Error | undefined;
    void this.#watch(connection, (error) => {
      refusal ??= error;
    });
    let failure: unknown;
    try {
      for (const subject of subjects) connection.subscribe(subject, { callback: () => {} }).unsubscribe();
      probe();
      await roundTrip(connection);
    } catch (error) {
      failure = error;
    }
    // Refusals arrive before the server's confirmation, but are reported through a queue.
    await nextTurn();
    if (!refusal && !failure) return;
    await connection.close();
    if (!refusal) throw new BrokerError('BusUnreachable', `NATS stopped answering: ${messageOf(failure)}`);
    const advice = `let it publish and subscribe to "${this.#prefix}.>"`;
    const kind = refusal.message.replace(nobody, '*');
    throw new BrokerError('BusUnusable', `the NATS user lacks a right: ${kind}; ${advice}`, { cause: refusal });
  }

  async #watch(connection: NatsConnection, refused: (error: Error) => void): Promise<void> {
    for await (const status of connection.status()) {
      const error = status.type === 'error' ? status.error : undefined;
      // Before the connection is in use, whoever dialled it reports the failure.
      if (error && this.#line) this.#logger.error({ problem: error.message }, 'NATS reports an error');
      const isRefusal = error?.name === 'PermissionViolationError';
      if (isRefusal) refused(error);
      if (isRefusal || status.type === 'staleConnection') connection.close().catch(() => {});
    }
  }

  async #stayConnected(first: NatsConnection): Promise<void> {
    const { signal } = this.#closing;
    for (let connection: NatsConnection | undefined = first; connection; ) {
      const error = await connection.closed();
      this.#line = undefined;
      if (signal.aborted) return;
      this.#logger.warn({ problem: error ? error.message : undefined }, 'lost the connection to NATS');
      connection = await this.#redial(signal);
      if (signal.aborted) return;
      this.#logger.info({}, 'reconnected to NATS');
      this.#listener?.reconnected();
    }
  }

  /** Resolves to undefined if the bus is closed first. */
  async #redial(signal: AbortSignal): Promise<NatsConnection | undefined> {
    let lastProblem = '';
    let pause = REDIAL_MS;
    while (!signal.aborted) {
      try {
        await delay(pause * (0.5 + Math.random()), undefined, { signal });
        return await this.#dial();
      } catch (error) {
        const problem = messageOf(error);
        if (problem !== lastProblem && !signal.aborted) this.#logger.warn({ problem }, 'failed to reconnect to NATS');
        lastProblem = problem;
        pause = codeOf(error) === 'BusUnusable' ? REDIAL_REFUSED_MS : REDIAL_MS;
      }
    }
    return undefined;
  }

  #attach(line: Line, subject: string): void {
    if (line.subscriptions.has(subject)) return;
    const subscription = line.connection.subscribe(subject, {
      callback: (failure, message) => {
        // The client stops reading for good if a callback throws.
        try {
          if (!failure) this.#subjects.get(subject)?.(message.data);
        } catch (error) {
          if (error instanceof AsnException) this.#logger.debug({ subject }, 'ignored a malformed bus message');
          else this.#logger.error({ err: error }, 'failed to handle a bus message');
        }
      },
    });
    line.subscriptions.set(subject, subscription);
  }

  #write(subject: string, data: Uint8Array): void {
    const line = this.#line;
    if (!line || line.written - line.confirmed > MAX_UNCONFIRMED || line.connection.isClosed()) return;
    try {
      line.connection.publish(subject, data);
    } catch (error) {
      this.#logger.error({ err: error }, 'failed to send a bus message');
      return;
    }
    line.written += data.length + MESSAGE_OVERHEAD;
    if (line.written - line.asked < CONFIRM_EVERY) return;
    const asked = line.written;
    line.asked = asked;
    line.connection.flush().then(
      () => {
        line.confirmed = asked;
      },
      () => {},
    );
  }
}

/** Resolves when the server has read all that was written. The client's own `flush` hangs if the connection ends. */
async function roundTrip(connection: NatsConnection): Promise<void> {
  const flushed = connection.flush().then(() => true);
  // Not a race with `closed()`, which would keep something for each call as long as the connection lives.
  while (!(await Promise.race([flushed, delay(REDIAL_MS, false)]))) {
    if (connection.isClosed()) throw new Error('the connection to NATS has ended');
  }
}
