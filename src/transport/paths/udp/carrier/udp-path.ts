import type { Logger } from '../../../../protocol/logger.js';
import { messageOf } from '../../../../protocol/violation.js';
import { Alarm, type Clock, type Guard, guardedClock } from '../../../clock.js';
import type { Pacing, Path, PathSink, RecordParts, SocketAddress } from '../../path.js';
import { lengthPrefix, RecordReader } from '../../record-stream.js';
import { Arrivals } from './arrivals.js';
import { FragmentReceiver } from './fragments.js';
import { type Content, decodePacket, encodePacket, type Packet } from './packet.js';
import { Sender } from './sender.js';
import { StreamReceiver } from './stream-receiver.js';

/** How long a closed path waits for the peer to take what was sent. */
const LINGER_MS = 500;

/** A socket that leads to one peer. */
export interface PacketPipe {
  readonly remoteAddress: SocketAddress;
  /** No larger packet is ever tried. */
  readonly maxPacketSize: number;
  /** Never throws. */
  send(packet: Buffer): void;
  close(): void;
}

/**
 * Records over packets that may be lost, repeated or reordered. Reliable records form one stream of bytes; lossy ones
 * go beside it at the same pace. It does no I/O of its own: packets come in through `receive`.
 */
export class UdpPath implements Path {
  readonly kind = 'udp';
  readonly remoteAddress: SocketAddress;
  readonly #clock: Clock;
  readonly #pipe: PacketPipe;
  readonly #token: Uint8Array;
  readonly #logger: Logger;
  readonly #alarm: Alarm;
  readonly #sender: Sender;
  readonly #arrivals = new Arrivals();
  readonly #records = new RecordReader((record) => this.#sink?.record(record, false));
  readonly #stream = new StreamReceiver((bytes) => this.#read(bytes));
  readonly #fragments = new FragmentReceiver();
  #state: 'open' | 'lingering' | 'closed' = 'open';
  #lingerUntil = Infinity;
  #sink: PathSink | undefined;
  /** Whether `#work` is running, or about to. */
  #working = false;
  #heard = false;

  constructor(clock: Clock, pipe: PacketPipe, token: Uint8Array, logger: Logger) {
    this.remoteAddress = pipe.remoteAddress;
    this.#clock = guardedClock(clock, this.#guard);
    this.#pipe = pipe;
    this.#token = token;
    this.#logger = logger;
    // Acknowledgements may be waiting unread, and what they cover must not count as overdue.
    this.#alarm = new Alarm(this.#clock, () => this.#workAfterInput());
    this.#sender = new Sender(pipe.maxPacketSize, {
      ack: (now) => this.#arrivals.ack(this.#stream.delivered, now),
      transmit: (number, content, ack) => this.#transmit({ type: 'numbered', number, content, ack }),
      refill: () => this.#sink?.refill?.(),
    });
  }

  get pacing(): Pacing {
    return this.#sender;
  }

  get backlog(): number {
    return this.#state === 'closed' ? 0 : this.#sender.stream.unsent + this.#sender.fragments.backlog;
  }

  get heldBytes(): number {
    return this.#sender.heldBytes + this.#stream.heldBytes + this.#fragments.heldBytes;
  }

  /** The first packet tells the service which of its sockets the client chose, and measures the round trip. */
  start(sink: PathSink): void {
    if (this.#state !== 'open') return;
    this.#sink = sink;
    this.#sender.ping(this.#clock.now());
    this.#workSoon();
  }

  send(record: RecordParts, lossy: boolean): void {
    if (this.#state !== 'open') return;
    const { stream, fragments } = this.#sender;
    if (lossy) fragments.write(record.length === 1 && record[0] ? record[0] : Buffer.concat(record), this.#clock.now());
    else {
      stream.write(lengthPrefix(record.reduce((size, part) => size + part.length, 0)));
      for (const part of record) stream.write(part);
    }
    this.#workSoon();
  }

  close(): void {
    this.#sink = undefined;
    if (this.#state !== 'open') return;
    this.#state = 'lingering';
    this.#lingerUntil = this.#clock.now() + LINGER_MS;
    this.#workSoon();
  }

  /** Anything that arrived on the socket. Never throws. */
  receive(bytes: Buffer): void {
    const packet = this.#state === 'closed' ? undefined : decodePacket(this.#token, bytes);
    if (packet) this.#guard(() => this.#take(packet, bytes.length));
  }

  #take(packet: Packet, size: number): void {
    if (packet.type === 'close') this.#end('the peer closed the path');
    if (packet.type !== 'ack' && packet.type !== 'numbered') return;
    const now = this.#clock.now();
    if (packet.type === 'numbered' && this.#arrivals.isRepeat(packet.number)) return;
    const delivered = this.#sender.delivered;
    const problem = packet.ack && this.#sender.acknowledge(packet.ack, now);
    if (problem) {
      this.#end(problem);
      return;
    }
    this.#workAfterInput();
    // A replay is no sign of life.
    this.#heard ||= packet.type === 'numbered' || this.#sender.delivered > delivered;
    if (packet.type === 'numbered' && this.#accept(packet.content)) {
      this.#arrivals.note(packet.number, size, this.#sender.rtt.smoothed, now);
    }
  }

  #accept(content: Content): boolean {
    if (content.kind === 'stream') return this.#stream.take(content.offset, content.data);
    const record = content.kind === 'fragment' && this.#fragments.take(content);
    if (record) this.#sink?.record(record, true);
    return true;
  }

  #read(bytes: Buffer): void {
    if (this.#sink && this.#records.push(bytes) === 'invalid') this.#end('a record of an impossible length');
  }

  #workSoon(): void {
    if (!this.#working) this.#clock.soon(this.#work);
    this.#working = true;
  }

  /** One acknowledgement then covers all packets that were read together, and can ride on the answer to them. */
  #workAfterInput(): void {
    if (!this.#working) this.#clock.afterInput(this.#work);
    this.#working = true;
  }

  readonly #work = (): void => {
    if (this.#heard) this.#sink?.progress();
    this.#heard = false;
    if (this.#state === 'closed') return;
    const now = this.#clock.now();
    const more = this.#sender.send(now);
    const leaving = this.#state === 'lingering' && (this.#sender.isSettled || now >= this.#lingerUntil);
    const ack = now >= this.#arrivals.dueAt || leaving ? this.#arrivals.ack(this.#stream.delivered, now) : undefined;
    if (ack) this.#transmit({ type: 'ack', ack });
    this.#working = false;
    if (leaving) this.#end('closed');
    else if (more) this.#workAfterInput();
    else this.#alarm.by(Math.min(this.#sender.deadline, this.#arrivals.dueAt, this.#lingerUntil));
  };

  #transmit(packet: Packet): number {
    const bytes = encodePacket(this.#token, packet);
    if ('ack' in packet && packet.ack) this.#arrivals.reported();
    this.#pipe.send(bytes);
    return bytes.length;
  }

  #end(reason: string): void {
    if (this.#state === 'closed') return;
    const sink = this.#sink;
    this.#state = 'closed';
    this.#sink = undefined;
    this.#alarm.stop();
    // If this is lost, the peer's link finds the path silent.
    this.#transmit({ type: 'close' });
    this.#pipe.close();
    if (sink) this.#logger.debug({ reason }, 'udp path ended');
    sink?.closed();
  }

  readonly #guard: Guard = (run) => {
    try {
      run();
    } catch (error) {
      this.#logger.error({ error: messageOf(error) }, 'a udp path failed');
      this.#end(messageOf(error));
    }
  };
}
