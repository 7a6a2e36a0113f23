import { Queue } from '../../src/transport/queue.js';

/** What Ethernet, IPv4 and UDP add to a packet. */
const FRAMING = 42;

/** A line that carries packets in virtual time, with a router's buffer in each direction. Tests change its fields. */
export class PacketLine {
  /** One way. */
  delayMs = 10;
  bytesPerMs = 10_000;
  /** What may wait; the rest is dropped. By default one round trip, and at least 20 ms. */
  bufferMs: number | undefined;
  loss = 0;
  /** Losses come in runs of this mean length. */
  burst = 1;
  /** Each packet takes up to this much longer, but keeps its place. */
  jitterMs = 0;
  /** This share of the packets takes `reorderMs` longer, and is overtaken. */
  reorder = 0;
  reorderMs = 10;
  /** Larger payloads vanish. */
  maxPacket = Infinity;
  /** Everything vanishes. */
  stalled = false;
  /** Bytes that were given to it, with their framing. */
  carried = 0;
  /** Packets that found the buffer full. */
  overflowed = 0;
  readonly #clock;
  readonly #ways = { client: this.#way(), service: this.#way() };

  constructor(clock) {
    this.#clock = clock;
  }

  /** Runs `arrive` when a packet of `size` bytes has reached that end, if it does. */
  carry(to: 'client' | 'service', size: number, arrive: () => void) {
    const way = this.#ways[to];
    const now = this.#clock.now();
    this.carried += size + FRAMING;
    way.losing = Math.random() < (way.losing ? Math.max(1 - 1 / this.burst, this.loss) : this.loss / this.burst);
    if (this.stalled || way.losing || size > this.maxPacket) return;
    if (way.freeAt - now > (this.bufferMs ?? Math.max(20, 2 * this.delayMs))) return void this.overflowed++;
    way.freeAt = Math.max(now, way.freeAt) + (size + FRAMING) / this.bytesPerMs;
    const at = way.freeAt + this.delayMs + Math.random() * this.jitterMs;
    if (Math.random() < this.reorder) return void this.#clock.after(at + this.reorderMs - now, arrive);
    way.queue.push({ at, arrive });
    if (way.queue.length === 1) this.#await(way);
  }

  #way() {
    return { queue: new Queue<{ at: number; arrive: () => void }>(), freeAt: 0, losing: false };
  }

  #await(way) {
    this.#clock.after(way.queue.at(0).at - this.#clock.now(), () => {
      const { arrive } = way.queue.shift();
      if (way.queue.length > 0) this.#await(way);
      arrive();
    });
  }
}
