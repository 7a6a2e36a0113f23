import type { Logger } from '../../protocol/logger.js';
import type { RouteEnd } from '../../protocol/route-messages.js';
import type { Bus } from '../bus/bus.js';
import type { OpenBridge, RouteNote } from '../bus/messages.js';
import { BRIDGE_TICK_MS, Bridge, type BridgeLine } from './bridge.js';
import type { Leg } from './leg.js';

/** A message leaves once it is this full. With one more frame it is still well within what a bus carries. */
const FULL_MESSAGE = 60 * 1024;
/** Upper bounds of a note's encoding, without its frame. */
const NOTE_BYTES = 128;
const OPEN_BYTES = 4096;
/** Bounds on the routes that wait for this node to catch up with the store, and on their frames. */
const MAX_OPENING = 4096;
const MAX_HELD = 16 * 1024 * 1024;

/** What takes the routes that other nodes open. */
export interface BridgeHost {
  /** Resolves once this node knows what the client's node knew. */
  prepare(open: OpenBridge, from: string): Promise<void>;
  /** Offers the route to the service. Returns its leg, or why there is none. */
  offer(open: OpenBridge): Leg | RouteEnd;
}

/** What a line needs from the others' company. */
interface LineOwner {
  readonly bus: Bus;
  hold(bytes: number): boolean;
}

/** The routes between this node and one other. Their notes of one turn of the event loop share a message. */
class Line implements BridgeLine {
  readonly bridges = new Map<number, Bridge>();
  readonly #owner: LineOwner;
  readonly #node: string;
  #reporters: Bridge[] = [];
  #notes: RouteNote[] = [];
  #bytes = 0;
  #flushing: NodeJS.Immediate | undefined;

  constructor(owner: LineOwner, node: string) {
    this.#owner = owner;
    this.#node = node;
  }

  add(id: number): Bridge {
    const bridge = new Bridge(this, id);
    this.bridges.set(id, bridge);
    return bridge;
  }

  send(note: RouteNote): void {
    this.#notes.push(note);
    this.#bytes += note.type === 'open' ? OPEN_BYTES : NOTE_BYTES;
    if (note.type === 'traffic') this.#bytes += note.value.frame?.length ?? 0;
    if (this.#bytes >= FULL_MESSAGE) this.#dispatch();
    else this.#flushing ??= setImmediate(() => this.flush());
  }

  reportSoon(bridge: Bridge): void {
    this.#reporters.push(bridge);
    this.#flushing ??= setImmediate(() => this.flush());
  }

  hold(bytes: number): boolean {
    return this.#owner.hold(bytes);
  }

  forget(bridge: Bridge): void {
    this.bridges.delete(bridge.id);
  }

  flush(): void {
    for (const bridge of this.#reporters) bridge.report();
    this.#reporters = [];
    clearImmediate(this.#flushing);
    this.#flushing = undefined;
    this.#dispatch();
  }

  #dispatch(): void {
    if (this.#notes.length > 0) this.#owner.bus.send(this.#node, this.#notes);
    this.#notes = [];
    this.#bytes = 0;
  }
}

/** A node's routes to and from other nodes. */
export class Bridges implements LineOwner {
  readonly bus: Bus;
  readonly #host: BridgeHost;
  readonly #logger: Logger;
  readonly #lines = new Map<string, Line>();
  #timer: NodeJS.Timeout | undefined;
  #lastId = 0;
  #opening = 0;
  #held = 0;
  #closed = false;

  constructor(bus: Bus, host: BridgeHost, logger: Logger) {
    this.bus = bus;
    this.#host = host;
    this.#logger = logger;
  }

  /** Opens a route to a service on `node`. Frames may follow at once. */
  open(node: string, request: Omit<OpenBridge, 'id'>): Bridge | RouteEnd {
    if (!this.bus.connected) return 'Interrupted';
    const line = this.#lineTo(node);
    const bridge = line.add(++this.#lastId);
    line.send({ type: 'open', value: { ...request, id: bridge.id } });
    return bridge;
  }

  /** Takes a message from another node. */
  hear(notes: readonly RouteNote[], from: string): void {
    if (this.#closed) return;
    const line = this.#lineTo(from);
    for (const note of notes) {
      if (note.type === 'unknown') continue;
      const id = 0 - note.value.id;
      const bridge = line.bridges.get(id);
      if (note.type === 'close') bridge?.onClose(note.value.reason);
      else if (note.type === 'open') {
        if (!bridge && id < 0) void this.#accept(line.add(id), note.value, from);
      } else if (bridge) bridge.onTraffic(note.value);
      // The open was lost, or the close.
      else line.send({ type: 'close', value: { id, reason: 'Interrupted' } });
    }
  }

  hold(bytes: number): boolean {
    if (this.#held + bytes > MAX_HELD) return false;
    this.#held += bytes;
    return true;
  }

  /** Call it after the connections have ended. */
  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const line of this.#lines.values()) {
      for (const bridge of line.bridges.values()) bridge.close('Interrupted');
      line.flush();
    }
  }

  async #accept(bridge: Bridge, open: OpenBridge, from: string): Promise<void> {
    try {
      if (++this.#opening > MAX_OPENING) return bridge.close('Interrupted');
      await this.#host.prepare(open, from);
      if (bridge.ended) return;
      const leg = this.#host.offer(open);
      if (typeof leg === 'string') return bridge.close(leg);
      leg.connect(bridge);
      bridge.connect(leg);
    } catch (error) {
      this.#logger.error({ err: error, site: open.siteId }, 'failed to take a route from another node');
      bridge.close('Interrupted');
    } finally {
      this.#opening--;
    }
  }

  #lineTo(node: string): Line {
    const line = this.#lines.get(node) ?? new Line(this, node);
    this.#lines.set(node, line);
    this.#timer ??= setInterval(() => this.#tick(), BRIDGE_TICK_MS);
    return line;
  }

  #tick(): void {
    for (const [node, line] of this.#lines) {
      for (const bridge of line.bridges.values()) bridge.tick();
      line.flush();
      if (line.bridges.size === 0) this.#lines.delete(node);
    }
    if (this.#lines.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
