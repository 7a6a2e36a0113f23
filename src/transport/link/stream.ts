import { ConnectionResetSoftnetException } from '../../protocol/exceptions.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import { type Budget, Claim } from './budget.js';
import { ByteQueue } from './byte-queue.js';
import { abortError, Channel, type PathView } from './channel.js';
import { FrameType, type FrameWriter } from './frames.js';
import type { ReceiveWindow } from './receive-window.js';
import { WriteQueue } from './write-queue.js';

/**
 * The body of a `reset` frame. `closed` after an `end` frame is an orderly close: the sender just reads no more.
 * `hungUp`: it read everything, began no reply, and left. To a peer that had ended, that is an orderly close too.
 */
export const ResetCode = { closed: 0, aborted: 1, revoked: 2, hungUp: 3 } as const;

/**
 * After the peer has closed its socket in good order, this many bytes may go unread without an error. As over TCP, the
 * goodbye of a protocol on top (a TLS alert, say) must not turn a complete exchange into a failure.
 */
const FAREWELL_BYTES = 256;
/** Like a kernel's send buffer, a stream still sends this much of what was written and ended before its socket went. */
const MAX_ENDED_TAIL = 4 * 1024 * 1024;
/** The same without an end: a last short write, so that an error reply is seen before the reset. */
const MAX_LAST_WORDS = 64 * 1024;

/** What a stream needs from its link. */
export interface StreamHost {
  readonly streamPath: PathView;
  /** How many reliable records the peer has. */
  readonly acknowledgedRecords: number;
  /** For data that no window covers. */
  readonly spare: Budget;
  /** The stream has frames to send. */
  schedule(stream: Stream): void;
  scheduleCredit(stream: Stream): void;
  whenAcknowledged(record: number, run: () => void): void;
}

/** The socket's side of a stream. None of these throws. */
export interface StreamReader {
  /** False asks for no more until the next `Stream.read`. */
  data(chunk: Buffer): boolean;
  end(): void;
  /** The peer has closed in good order. What it sent can still be read. */
  peerClosed(): void;
  fail(error: Error): void;
}

type Sending = 'open' | 'ending' | 'ended' | 'delivered';

/** The peer has closed in good order. */
interface Farewell {
  /** How many more bytes may be written in vain before the stream fails at once. */
  left: number;
  /** Whether its application closed this socket. One whose whole endpoint left has not turned any bytes down. */
  readonly deliberate: boolean;
  readonly error: Error;
}

/** One TCP connection on a link: ordered bytes in both directions, each with its own credit and its own end. */
export class Stream extends Channel {
  readonly window: ReceiveWindow;
  /** Whether it waits for its turn in the link's rota. */
  scheduled = false;
  readonly #host: StreamHost;
  readonly #outgoing = new WriteQueue();
  readonly #incoming = new ByteQueue();
  #reader: StreamReader | undefined;
  /** Nothing is sent before the message that announces the stream. */
  #announced = false;
  #sending: Sending = 'open';
  #onDelivered: (() => void) | undefined;
  #reset: number | undefined;
  #receiving: 'open' | 'ended' | 'told' = 'open';
  #wanted = false;
  #everRead = false;
  /** The size of the chunk in the socket's own buffer, which is as unread as those that wait here. */
  #buffered = 0;
  #failure: Error | undefined;
  #limit = 0;
  #lastRecord = -1;
  /** `sent` when the peer was last known to have everything. */
  #confirmed = 0;
  /** `sent` when data last arrived. */
  #sentWhenHeard = 0;
  #farewell: Farewell | undefined;

  constructor(id: number, window: ReceiveWindow, host: StreamHost) {
    super(id);
    this.window = window;
    this.#host = host;
  }

  get bytesSent(): number {
    return this.#outgoing.sent;
  }

  get bytesWaiting(): number {
    return this.#outgoing.length;
  }

  override get isDead(): boolean {
    return this.#failure !== undefined || (this.isClosed && this.#incoming.length === 0);
  }

  override get path(): PathView {
    return this.#host.streamPath;
  }

  /** Whether written bytes, an end or a reset have yet to be sealed. */
  get hasUnsent(): boolean {
    return this.#outgoing.length > 0 || this.#sending === 'ending' || this.#reset !== undefined;
  }

  get canSend(): boolean {
    if (this.isClosed || !this.#announced) return false;
    return this.#outgoing.length > 0 ? this.#outgoing.sent < this.#limit : this.hasUnsent;
  }

  // The socket's calls.

  attach(reader: StreamReader): void {
    this.#reader = reader;
    this.#deliver();
    if (this.#failure) reader.fail(this.#failure);
    else if (this.#farewell) reader.peerClosed();
  }

  read(): void {
    this.#wanted = true;
    this.#everRead = true;
    this.#consume();
    this.#deliver();
    this.#failIfWrittenInVain();
  }

  /** Calls `done` once the chunks have been copied into records. One write at a time. */
  write(chunks: readonly Buffer[], done: () => void): void {
    // The socket learns of a failure a moment after the stream; what it writes until then must go nowhere.
    if (this.#failure) return;
    this.#outgoing.put(chunks, done);
    if (this.#farewell) this.#discardWrites(this.#farewell);
    else if (this.#outgoing.length === 0) this.#outgoing.complete();
    else this.#wake();
  }

  /** Calls `delivered` once the peer has every byte. */
  end(delivered: () => void): void {
    if (this.#failure) return;
    if (this.#farewell) {
      if (isBroken(this.#farewell)) this.#fail(this.#farewell.error);
      else delivered();
      return;
    }
    this.#sending = 'ending';
    this.#onDelivered = delivered;
    this.#wake();
  }

  /**
   * The socket is gone. It was `ended`, and `queued` are the writes that it had yet to pass on; or it was `left` open,
   * with no error and nothing queued; or it was `aborted`. Returns whether the write in hand will still be sent.
   */
  close(how: 'ended' | 'left' | 'aborted', queued: readonly Buffer[] = []): boolean {
    const silent = this.#incoming.length === 0 && this.#outgoing.length === 0 && this.bytesSent === this.#sentWhenHeard;
    this.#reader = undefined;
    this.#onDelivered = undefined;
    this.#incoming.clear();
    this.window.discard();
    if (this.isClosed || this.#reset !== undefined) return false;
    const whole = this.#keepTail(queued, how === 'ended' ? MAX_ENDED_TAIL : Math.min(this.#credit, MAX_LAST_WORDS));
    if (how === 'ended' && whole) {
      if (this.#sending === 'open') this.#sending = 'ending';
      this.#reset = ResetCode.closed;
      this.#giveUpIfBothWait();
      this.#wake();
      return this.#reset === ResetCode.closed;
    }
    if (!whole && this.#sending === 'ending') this.#sending = 'open';
    this.#reset = how === 'left' && silent ? ResetCode.hungUp : ResetCode.aborted;
    this.#wake();
    return whole;
  }

  override abort(why: 'aborted' | 'revoked'): void {
    // The application has ended and closed the socket. What it throws afterwards takes nothing from that reply.
    if (why === 'aborted' && this.#reset === ResetCode.closed) return;
    this.#cut(why);
  }

  // The link's calls.

  announce(): void {
    this.#announced = true;
    this.#wake();
  }

  /** Adds as much as credit and room allow to reliable record number `record`. */
  fill(writer: FrameWriter, record: number): void {
    for (let first = true; this.canSend && this.#outgoing.length > 0 && writer.room > 0; first = false) {
      if (this.#host.acknowledgedRecords > this.#lastRecord) this.#confirmed = this.#outgoing.sent;
      this.#lastRecord = record;
      const piece = this.#outgoing.take(Math.min(writer.room, this.#credit));
      if (first) writer.add(FrameType.data, this.id, piece);
      else writer.extend(piece);
      // The writer often answers with its next chunk at once, which then shares this record.
      if (this.#outgoing.length === 0) this.#outgoing.complete();
    }
    if (!this.canSend || this.#outgoing.length > 0) return;
    if (this.#sending === 'ending' && writer.room >= 0) {
      writer.add(FrameType.end, this.id);
      this.#sending = 'ended';
      this.#host.whenAcknowledged(record, () => this.#endDelivered());
    }
    if (this.#reset !== undefined && this.#sending !== 'ending' && writer.room >= 1) {
      writer.add(FrameType.reset, this.id, Uint8Array.of(this.#reset));
      this.markClosed();
    }
  }

  receiveCredit(limit: number): void {
    this.#limit = Math.max(this.#limit, limit);
    this.#wake();
  }

  receiveData(chunk: Buffer): void {
    if (this.#receiving !== 'open') throw new ProtocolViolation('stream data after its end');
    this.window.arrive(chunk.length);
    if (this.#reset === ResetCode.hungUp) this.#reset = ResetCode.aborted;
    if (this.#reset === ResetCode.closed) this.#giveUpIfBothWait();
    if (this.#reset !== undefined || chunk.length === 0) return;
    this.#sentWhenHeard = this.bytesSent;
    this.#incoming.push(chunk);
    this.#deliver();
  }

  receiveEnd(): void {
    if (this.#receiving !== 'open') throw new ProtocolViolation('a stream ended twice');
    this.#receiving = 'ended';
    this.window.close(this);
    this.#deliver();
    if (this.#sending === 'delivered') this.markClosed();
  }

  receiveReset(code: number | undefined): void {
    const error =
      code === ResetCode.revoked
        ? abortError('revoked')
        : new ConnectionResetSoftnetException('the peer reset the connection');
    // Servers commonly answer a protocol's goodbye by destroying the socket, which over TCP is a clean close.
    const answersEnd = code === ResetCode.hungUp && this.#sending !== 'open' && this.#unconfirmed <= FAREWELL_BYTES;
    if (answersEnd && this.#receiving === 'open') this.receiveEnd();
    this.#part(error, code === ResetCode.closed || answersEnd, true);
  }

  override lose(error: Error, orderly: boolean): void {
    this.#part(error, orderly, false);
  }

  get #credit(): number {
    return this.#limit - this.#outgoing.sent;
  }

  /** At least as many bytes as were sent and have not arrived. */
  get #unconfirmed(): number {
    return this.#host.acknowledgedRecords > this.#lastRecord ? 0 : this.bytesSent - this.#confirmed;
  }

  /** The peer's side of the stream is no more. */
  #part(error: Error, orderly: boolean, deliberate: boolean): void {
    if (this.isClosed) return;
    if (orderly && this.#receiving !== 'open' && this.#reset === undefined) {
      const farewell = { left: FAREWELL_BYTES - this.#unconfirmed, deliberate, error };
      this.#farewell = farewell;
      this.#discardWrites(farewell);
      if (this.#onDelivered) this.end(this.#onDelivered);
      if (!this.#failure) this.#reader?.peerClosed();
    } else this.#fail(error);
    this.markClosed();
  }

  #cut(why: 'aborted' | 'revoked'): void {
    this.#fail(abortError(why));
    if (this.isClosed) return;
    if (this.#sending === 'ending') this.#sending = 'open';
    this.#reset = ResetCode[why];
    this.#wake();
  }

  /** Takes over what the socket has yet to send, or drops it all if that is more than `max` or than memory allows. */
  #keepTail(queued: readonly Buffer[], max: number): boolean {
    const size = queued.reduce((sum, chunk) => sum + chunk.length, this.#outgoing.length);
    const claim = new Claim(this.#host.spare);
    const fits = size === 0 || (size <= max && claim.add(size));
    if (fits && size > 0) {
      this.#outgoing.keepCopy(queued);
      this.whenClosed(() => claim.release());
    } else this.#outgoing.drop();
    return fits;
  }

  /** A peer that writes before it reads would wait for our credit for ever, and our tail for its. TCP resets too. */
  #giveUpIfBothWait(): void {
    const { unread, received, limit } = this.window;
    const peerWaits = this.#receiving === 'open' && (unread > FAREWELL_BYTES || received === limit);
    if (peerWaits && this.#outgoing.length > this.#credit) this.#cut('aborted');
  }

  #discardWrites(farewell: Farewell): void {
    farewell.left -= this.#outgoing.length;
    if (farewell.left < 0) this.#fail(farewell.error);
    else this.#failIfWrittenInVain();
    if (!this.#failure) this.#outgoing.complete();
  }

  /** A reader that is under way first gets the rest of what the peer sent, unless the socket waits to finish. */
  #failIfWrittenInVain(): void {
    if (!this.#farewell || !isBroken(this.#farewell)) return;
    if (!this.#everRead || this.window.unread === 0) this.#fail(this.#farewell.error);
  }

  #endDelivered(): void {
    if (this.isClosed) return;
    const delivered = this.#onDelivered;
    this.#onDelivered = undefined;
    this.#sending = 'delivered';
    if (this.#receiving !== 'open') this.markClosed();
    delivered?.();
  }

  #fail(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#farewell = undefined;
    this.#onDelivered = undefined;
    this.#outgoing.drop();
    this.window.discard();
    this.#reader?.fail(error);
  }

  #deliver(): void {
    while (this.#wanted && this.#reader) {
      const chunk = this.#incoming.shift();
      if (!chunk) break;
      this.#wanted = false;
      this.#buffered += chunk.length;
      if (!this.#reader.data(chunk)) continue;
      this.#wanted = true;
      this.#consume();
    }
    if (this.#receiving !== 'ended' || this.#incoming.length > 0 || !this.#reader) return;
    this.#receiving = 'told';
    this.#reader.end();
  }

  #consume(): void {
    const bytes = this.#buffered;
    this.#buffered = 0;
    if (bytes > 0 && this.window.consume(bytes)) this.#host.scheduleCredit(this);
  }

  #wake(): void {
    if (this.canSend) this.#host.schedule(this);
  }
}

/** Whether bytes have been lost that the peer did not turn down. */
function isBroken({ left, deliberate }: Farewell): boolean {
  return !deliberate && left < FAREWELL_BYTES;
}
