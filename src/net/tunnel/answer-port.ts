import { HeldDatagrams } from './udp.js';

/** How long a port that is not the target's own may stay silent before it is taken for one that only sends. */
const SILENCE_MS = 1000;

/** What follows the opcode of a TFTP read or write request (RFC 1350): a file name and a mode. */
const TFTP_REQUEST = /^[^\0]+\0(netascii|octet|mail)\0/i;

/**
 * Chooses the port of the target's host to which a flow's datagrams go. A client sees one peer, so when the target
 * answers from another port, it cannot say which of the two it means. Some servers move the exchange to that port, as
 * TFTP's do; others only send from it. The flow follows the answer, and returns for good if that leads to silence.
 */
export class AnswerPort {
  readonly #home: number;
  readonly #sendAgain: (datagram: Buffer) => void;
  readonly #unanswered = new HeldDatagrams();
  #habit: 'unknown' | 'tftp' | 'onlySends' = 'unknown';
  #current: number;
  #silence: NodeJS.Timeout | undefined;

  constructor(home: number, sendAgain: (datagram: Buffer) => void) {
    this.#home = this.#current = home;
    this.#sendAgain = sendAgain;
  }

  /** Where this datagram of the client's goes. */
  portFor(datagram: Buffer): number {
    if (isTftpRequest(datagram)) {
      this.reset();
      this.#habit = 'tftp';
    } else if (this.#habit === 'unknown' && this.#current !== this.#home) {
      this.#unanswered.add(datagram);
      this.#silence ??= setTimeout(() => this.#returnHome(), SILENCE_MS).unref();
    }
    return this.#current;
  }

  /** Notes an answer from `port`, and tells whether the client should get it. */
  accepts(port: number): boolean {
    // A request that was repeated starts a second transfer, which the client could not tell from the first.
    if (this.#habit === 'tftp' && this.#current !== this.#home) return port === this.#current;
    this.reset();
    if (this.#habit !== 'onlySends') this.#current = port;
    return true;
  }

  /** Goes back to the target's own port. */
  reset(): void {
    clearTimeout(this.#silence);
    this.#silence = undefined;
    this.#unanswered.take();
    this.#current = this.#home;
  }

  #returnHome(): void {
    const datagrams = this.#unanswered.take();
    this.reset();
    this.#habit = 'onlySends';
    for (const datagram of datagrams) this.#sendAgain(datagram);
  }
}

function isTftpRequest(datagram: Buffer): boolean {
  const opcode = datagram[0] === 0 ? datagram[1] : undefined;
  return (opcode === 1 || opcode === 2) && TFTP_REQUEST.test(datagram.toString('latin1', 2, 512));
}
