import { Queue } from '../../../queue.js';
import type { Departure } from './delivery-rate.js';
import type { Ack } from './packet.js';
import { GRANULARITY_MS, type RoundTrip } from './round-trip.js';

const PACKET_THRESHOLD = 3;
const TIME_THRESHOLD = 9 / 8;
/** Lost packets that are remembered, to notice one that was only late. */
const MAX_REMEMBERED = 1024;
/** The probe time-out stops doubling here, so that a line that comes back is soon found. The link ends a dead path. */
const MAX_PROBE_GAP_MS = 2000;
/** The first probes are closer, or the link would give the path up between two of them, with the line long back. */
const EARLY_PROBES = 8;
const EARLY_PROBE_GAP_MS = 250;

/** A numbered packet that has left. */
export interface SentPacket {
  readonly number: number;
  readonly departure: Departure;
  /** The part of the stream that it carries, which may be empty. */
  readonly start: number;
  readonly end: number;
  /** Whether it is larger than the path is known to take. */
  readonly isSizeProbe: boolean;
  fate: 'flying' | 'acknowledged' | 'lost';
}

/** Hears what became of packets. */
export interface Fates {
  /** `late`: it had been reported lost. */
  acknowledged(packet: SentPacket, late: boolean, now: number): void;
  lost(packet: SentPacket, now: number): void;
}

/** Loss detection as in RFC 9002, section 6, with thresholds that widen on a line that reorders. */
export class Recovery {
  /** The number for the next packet. */
  next = 0;
  /** Probe time-outs since the last acknowledgement. */
  timeouts = 0;
  readonly #rtt: RoundTrip;
  readonly #fates: Fates;
  /** From the oldest that is in flight on. */
  readonly #sent = new Queue<SentPacket>();
  readonly #lost = new Queue<SentPacket>();
  #highestAcked = -1;
  #lastSentAt = 0;
  /** How long a packet that others have overtaken is awaited, beyond the RFC's threshold. */
  #reorderMs = 0;

  constructor(rtt: RoundTrip, fates: Fates) {
    this.#rtt = rtt;
    this.#fates = fates;
  }

  /** The oldest packet in flight. */
  get oldest(): SentPacket | undefined {
    return this.#sent.at(0);
  }

  /** When `expire` is to be called. */
  get deadline(): number {
    const { oldest } = this;
    if (!oldest) return Infinity;
    if (oldest.number < this.#highestAcked) return oldest.departure.at + this.#lossDelay;
    const timeout = this.#rtt.probeTimeout;
    const longest = this.timeouts < EARLY_PROBES ? EARLY_PROBE_GAP_MS : MAX_PROBE_GAP_MS;
    return this.#lastSentAt + Math.min(timeout * 2 ** this.timeouts, Math.max(timeout, longest));
  }

  sent(packet: SentPacket): void {
    this.next++;
    this.#sent.push(packet);
    this.#lastSentAt = packet.departure.at;
  }

  /** Takes an acknowledgement of packets that were sent. Returns a sample of the round trip, if it gives one. */
  acknowledge({ ranges, delayMs }: Ack, now: number): number | undefined {
    const first = this.next - this.#sent.length;
    const highest = (ranges[0]?.end ?? 0) - 1;
    const newest = highest >= first ? this.#sent.at(highest - first) : undefined;
    const rttMs = newest?.fate === 'flying' ? this.#rtt.measure(now - newest.departure.at, delayMs) : undefined;
    for (const { start, end } of ranges) {
      for (let number = Math.max(start, first); number < end; number++) {
        const packet = this.#sent.at(number - first);
        if (packet?.fate === 'flying') this.#arrived(packet, now);
      }
    }
    this.#findLate(ranges, now);
    this.#highestAcked = Math.max(this.#highestAcked, highest);
    this.#detectLosses(now);
    return rttMs;
  }

  /** The deadline has passed. True if probes must be sent. */
  expire(now: number): boolean {
    const overtaken = (this.oldest?.number ?? Infinity) < this.#highestAcked;
    if (overtaken) this.#detectLosses(now);
    else this.timeouts++;
    return !overtaken;
  }

  get #lossDelay(): number {
    const { smoothed, latest } = this.#rtt;
    return Math.max(TIME_THRESHOLD * Math.max(smoothed, latest) + this.#reorderMs, GRANULARITY_MS);
  }

  #arrived(packet: SentPacket, now: number): void {
    const late = packet.fate === 'lost';
    packet.fate = 'acknowledged';
    this.timeouts = 0;
    this.#fates.acknowledged(packet, late, now);
  }

  #findLate(ranges: Ack['ranges'], now: number): void {
    let index = this.#lost.length - 1;
    for (const { start, end } of ranges) {
      for (; index >= 0; index--) {
        const packet = this.#lost.at(index);
        if (!packet || packet.number < start) break;
        if (packet.number >= end || packet.fate !== 'lost') continue;
        const short = now - packet.departure.at - this.#lossDelay;
        this.#reorderMs = Math.min(this.#reorderMs + Math.max(short, 0) + GRANULARITY_MS, this.#rtt.smoothed);
        this.#arrived(packet, now);
      }
    }
  }

  #detectLosses(now: number): void {
    // Counting packets is quicker than waiting, but means nothing where they overtake each other.
    const threshold = this.#reorderMs < GRANULARITY_MS / 4 ? PACKET_THRESHOLD : Infinity;
    const delay = this.#lossDelay;
    let found = false;
    for (let packet = this.oldest; packet; packet = this.oldest) {
      if (packet.fate === 'flying') {
        const behind = this.#highestAcked - packet.number;
        if (behind <= 0 || (behind < threshold && now < packet.departure.at + delay)) break;
        found = true;
        packet.fate = 'lost';
        this.#lost.push(packet);
        if (this.#lost.length > MAX_REMEMBERED) this.#lost.shift();
        this.#fates.lost(packet, now);
      }
      this.#sent.shift();
    }
    // Each loss pays for the patience, so it wears off unless late packets renew it.
    if (found) this.#reorderMs *= 0.98;
  }
}
