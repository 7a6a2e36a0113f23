import { Bbr } from './bbr.js';
import { DeliveryRate } from './delivery-rate.js';
import { FragmentSender } from './fragments.js';
import { Pacer } from './pacer.js';
import { type Ack, type Content, FRAGMENT_OVERHEAD, PING_SIZE, STREAM_OVERHEAD, sizeOfAck } from './packet.js';
import { PacketSize } from './packet-size.js';
import { Recovery, type SentPacket } from './recovery.js';
import { RoundTrip } from './round-trip.js';
import { StreamSender } from './stream-sender.js';

/** After so much in one go, input gets its turn. It is what Node reads in a turn, and what a small buffer holds. */
const PACKETS_PER_TURN = 32;
const BYTES_PER_TURN = 128 * 1024;
/** However small they are, no more packets than this are kept track of. */
const MAX_PACKETS_IN_FLIGHT = 32_768;
/** A record is read only when all of it is there, so it should take the line no longer than this. */
const RECORD_MS = 8;
/** Roughly the memory that the account of one packet takes. */
const PACKET_COST = 200;

/** What a sender needs from its path. */
export interface SenderHost {
  /** The acknowledgement that is owed, to ride along. */
  ack(now: number): Ack | undefined;
  /** Sends a packet, and returns its size. */
  transmit(number: number, content: Content, ack: Ack | undefined): number;
  /** The stream is about to run dry. What is written during this call leaves without a gap. */
  refill(): void;
}

/** The sending half of a udp path: decides what leaves, and when. */
export class Sender {
  readonly rtt = new RoundTrip();
  readonly stream = new StreamSender();
  readonly fragments = new FragmentSender();
  readonly #host: SenderHost;
  readonly #flight = new DeliveryRate();
  readonly #pacer = new Pacer();
  readonly #size: PacketSize;
  #bbr: Bbr;
  /** Packets before this one were sent into a black hole, and their fate says nothing about the line's rate. */
  #firstCounted = 0;
  readonly #recovery: Recovery;
  /** When the pacer lets go of a packet that waits. */
  #pacedUntil = Infinity;
  /** Bytes of stream that have left beyond those of fragments, while both had more to send. */
  #streamLead = 0;

  constructor(maxPacketSize: number, host: SenderHost) {
    this.#host = host;
    this.#size = new PacketSize(maxPacketSize);
    this.#bbr = new Bbr(this.#flight, this.rtt, this.#size);
    this.#recovery = new Recovery(this.rtt, {
      acknowledged: (packet, late, now) => this.#arrived(packet, late, now),
      lost: (packet, now) => this.#lost(packet, now),
    });
  }

  get hasRoom(): boolean {
    return this.stream.unsent < this.#size.current;
  }

  get recordSize(): number {
    return Math.floor(Math.max(this.#size.current, this.#bbr.bandwidth * RECORD_MS));
  }

  /** The bytes of all packets that are known to have arrived. */
  get delivered(): number {
    return this.#flight.delivered;
  }

  get heldBytes(): number {
    return this.stream.heldBytes + this.fragments.backlog + this.#packetsInFlight * PACKET_COST;
  }

  /** Whether all that was written has left, and has arrived or never will. */
  get isSettled(): boolean {
    return this.stream.heldBytes === 0 && this.fragments.backlog === 0 && !this.#recovery.oldest;
  }

  /** When `send` must be called again, if nothing arrives or is written before. */
  get deadline(): number {
    return Math.min(this.#pacedUntil, this.#recovery.deadline);
  }

  /** Takes an acknowledgement. Returns why the path cannot go on, if so. */
  acknowledge(ack: Ack, now: number): string | undefined {
    const recovery = this.#recovery;
    if ((ack.ranges[0]?.end ?? 0) > recovery.next || !this.stream.acknowledge(ack.delivered)) {
      return 'an acknowledgement of what was never sent';
    }
    this.#bbr.acknowledged(recovery.acknowledge(ack, now), now);
    // Only a forged packet leads here, and nothing would ever fill the hole.
    if (!recovery.oldest && this.stream.isAwaited) return 'the peer lacks bytes whose packets were acknowledged';
    return this.#size.isHopeless ? 'only the smallest packets get through' : undefined;
  }

  /** Sends a small packet whatever the window says. */
  ping(now: number): void {
    this.#transmit({ kind: 'ping', padding: 0 }, this.#host.ack(now), false, now);
  }

  /** Sends what may leave now. True if more may, once input has had its turn. */
  send(now: number): boolean {
    if (now >= this.#recovery.deadline && this.#recovery.expire(now)) this.#probe(now);
    this.fragments.dropStale(now);
    this.#pacedUntil = Infinity;
    for (let packets = 0, bytes = 0; packets < PACKETS_PER_TURN && bytes < BYTES_PER_TURN; packets++) {
      if (this.hasRoom) this.#host.refill();
      const idle = !this.stream.canSend && this.fragments.backlog === 0;
      if (idle && this.#flight.inFlight < this.#bbr.cwnd) this.#flight.markAppLimited();
      if (idle || !this.#bbr.admits(now) || this.#packetsInFlight >= MAX_PACKETS_IN_FLIGHT) {
        this.#pacer.rest();
        return false;
      }
      if (!this.#pacer.admits(now)) {
        this.#pacedUntil = this.#pacer.readyAt;
        return false;
      }
      const size = this.#sendNext(now);
      this.#pacer.sent(size, this.#bbr.pacingRate, this.#size.current, now);
      bytes += size;
    }
    return true;
  }

  get #packetsInFlight(): number {
    return this.#recovery.next - (this.#recovery.oldest?.number ?? this.#recovery.next);
  }

  #sendNext(now: number): number {
    const { stream, fragments } = this;
    const room = this.#size.current;
    // Only a path with more to say than fits a packet looks for a larger one.
    const probeSize =
      Math.max(stream.unsent, fragments.nextSize) > room - FRAGMENT_OVERHEAD && this.#size.takeProbe(now);
    if (probeSize) return this.#transmit({ kind: 'ping', padding: probeSize - PING_SIZE }, undefined, true, now);

    const ack = this.#host.ack(now);
    const contested = stream.canSend && fragments.backlog > 0;
    // An acknowledgement must not cut a datagram in two, which would double its risk.
    const fits = fragments.nextSize + FRAGMENT_OVERHEAD + sizeOfAck(ack) <= room;
    const fragment = !stream.canSend || this.#streamLead >= 0 ? fragments.next(room - FRAGMENT_OVERHEAD) : undefined;
    const size = fragment
      ? this.#transmit(fragment, fits ? ack : undefined, false, now)
      : this.#transmit(stream.next(room - STREAM_OVERHEAD - sizeOfAck(ack)), ack, false, now);
    this.#streamLead = contested ? this.#streamLead + (fragment ? -size : size) : 0;
    return size;
  }

  /** RFC 9002, section 6.2.4. The ping gets through where only large packets are lost, and so brings that to light. */
  #probe(now: number): void {
    const { oldest, timeouts } = this.#recovery;
    if (oldest && timeouts <= 2) {
      this.stream.resend(oldest.start, oldest.end);
      if (this.stream.canSend) {
        this.#transmit(this.stream.next(this.#size.current - STREAM_OVERHEAD), undefined, false, now);
      }
    }
    this.ping(now);
  }

  #transmit(content: Content, ack: Ack | undefined, isSizeProbe: boolean, now: number): number {
    const number = this.#recovery.next;
    const size = this.#host.transmit(number, content, ack);
    const start = content.kind === 'stream' ? content.offset : 0;
    const end = content.kind === 'stream' ? start + content.data.length : 0;
    this.#recovery.sent({ number, departure: this.#flight.depart(size, now), start, end, isSizeProbe, fate: 'flying' });
    return size;
  }

  #arrived(packet: SentPacket, late: boolean, now: number): void {
    if (late) this.#flight.find(packet.departure);
    this.#flight.arrive(packet.departure, now);
    this.#size.acknowledged(packet);
    this.#bbr.packetArrived(packet.departure);
  }

  #lost(packet: SentPacket, now: number): void {
    this.#flight.lose(packet.departure);
    const size = this.#size.current;
    this.#size.lost(packet, now);
    this.stream.resend(packet.start, packet.end);
    if (this.#size.current < size) {
      this.#bbr = new Bbr(this.#flight, this.rtt, this.#size);
      this.#firstCounted = this.#recovery.next;
    }
    if (!packet.isSizeProbe && packet.number >= this.#firstCounted) this.#bbr.packetLost(packet.departure, now);
  }
}
