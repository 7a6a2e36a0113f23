/** A timer counts running time, and the clock may be set or the machine suspended meanwhile. */
const MAX_WAIT_MS = 500;

/** Calls back when the clock reaches the next expiry of a site's users. */
export class ExpiryAlarm {
  readonly #ring: () => void;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  /** Replaces the time that was set. Infinity is never. */
  set(at: number): void {
    clearTimeout(this.#timer);
    if (at === Infinity || this.#closed) return;
    const wait = Math.max(0, Math.min(at - Date.now(), MAX_WAIT_MS));
    this.#timer = setTimeout(() => (Date.now() >= at ? this.#ring() : this.set(at)), wait);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }
}
