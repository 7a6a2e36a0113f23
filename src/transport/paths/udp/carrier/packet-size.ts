import type { SentPacket } from './recovery.js';

/** What fits the 576 bytes that every IPv4 host must take. */
const FLOOR = 548;
/** A path starts with this, which makes an IP packet of 1,200 bytes at most. */
const BASE = 1152;
/** The sizes worth trying: what is left of 1,280, 1,400, 1,420, 1,492 and 1,500 bytes, mostly in both IP versions. */
const STEPS = [FLOOR, 800, 1000, BASE, 1232, 1252, 1352, 1372, 1392, 1444, 1452, 1464, 1472, 8192, 16_384];
/** A size is given up when so many probes of it are lost (RFC 8899's MAX_PROBES). */
const MAX_PROBES = 3;
/** Then larger sizes are tried again after this long. RFC 8899 has 600 s, but three random losses are no rarity here. */
const RAISE_MS = 60_000;
/** Packets up to this size cross any path; their loss is no sign of a limit. */
const SMALL = 256;
/** Large packets lost in so many rounds, while small ones and no large ones arrive, mean a black hole. */
const BLACK_HOLE_ROUNDS = 3;
const HOPELESS_ROUNDS = 12;

/** Finds the largest packet that a path takes, as in RFC 8899, and notices when it no longer does. */
export class PacketSize {
  current = BASE;
  readonly #max: number;
  /** The largest size that has not failed. */
  #ceiling: number;
  #raiseAt = Infinity;
  #probing = false;
  #failures = 0;
  /** The large packets that were lost since one arrived: the smallest, the first, and in how many rounds. */
  #suspicion: { size: number; number: number; rounds: number; at: number } | undefined;

  constructor(max: number) {
    this.#max = max;
    this.#ceiling = max;
  }

  /** Whether not even packets of the smallest size get through. */
  get isHopeless(): boolean {
    return (this.#suspicion?.rounds ?? 0) >= HOPELESS_ROUNDS;
  }

  /** The size of a probe to send now, if any. Most paths take the largest, so that comes first; then the middle. */
  takeProbe(now: number): number | undefined {
    if (now >= this.#raiseAt) {
      this.#ceiling = this.#max;
      this.#raiseAt = Infinity;
    }
    if (this.#probing || this.current >= this.#ceiling) return undefined;
    const open = STEPS.filter((size) => size > this.current && size <= this.#ceiling);
    this.#probing = true;
    return this.#ceiling === this.#max ? open.at(-1) : open[open.length >> 1];
  }

  acknowledged({ number, departure: { size }, isSizeProbe }: SentPacket): void {
    if (this.#suspicion && size >= this.#suspicion.size && number > this.#suspicion.number) this.#suspicion = undefined;
    if (!isSizeProbe) return;
    this.current = Math.max(this.current, size);
    this.#probing = false;
    this.#failures = 0;
  }

  lost({ number, departure: { size, at }, isSizeProbe }: SentPacket, now: number): void {
    if (isSizeProbe) {
      this.#probing = false;
      if (++this.#failures < MAX_PROBES) return;
      this.#failures = 0;
      this.#ceiling = STEPS.findLast((step) => step < size) ?? FLOOR;
      this.#raiseAt = now + RAISE_MS;
    } else if (size > SMALL && size <= this.current) {
      this.#suspicion ??= { size, number, rounds: 1, at: now };
      const suspicion = this.#suspicion;
      suspicion.size = Math.min(suspicion.size, size);
      // A round is over when a packet is lost that left after the last round's losses were known.
      if (at < suspicion.at) return;
      suspicion.at = now;
      if (++suspicion.rounds >= BLACK_HOLE_ROUNDS && this.current > FLOOR) this.#fallBack(suspicion.size);
    }
  }

  #fallBack(lostSize: number): void {
    this.current = lostSize > BASE ? BASE : FLOOR;
    this.#suspicion = undefined;
    this.#failures = 0;
  }
}
