import { ProtocolViolation } from '../../protocol/violation.js';
import { prepareForBulk } from '../allocator.js';
import { Alarm, type Clock, type Guard } from '../clock.js';
import type { SessionKeys } from '../noise/handshake.js';
import { Queue } from '../queue.js';
import { Timing } from '../timing.js';
import { Flight } from './flight.js';
import { FrameReader, FrameType, FrameWriter } from './frames.js';
import { type PathChange, type PathPolicy, PathSet } from './path-set.js';
import { Receipts } from './receipts.js';
import { MAX_PLAINTEXT, RecordOpener, RecordSealer } from './record.js';
import { MAX_IN_FLIGHT } from './send-window.js';
import type { WatchedPath } from './watched-path.js';

/** Datagrams are dropped while this much waits for their path. */
const DATAGRAM_BACKLOG = 1024 * 1024;
const DATAGRAM_OVERHEAD = 32;
/** Where records can be lost, datagrams share one only as far as it stays a single packet. */
const LOSSY_BUNDLE = 1100;
const BRIEF_RECORD = 2048;
/** A record of this size may need a full-size packet, and one with this padding does. */
const LARGE_RECORD = 900;
const FULL_SIZE_PADDING = Buffer.alloc(1500);
/** A peer that sends but never reads gets no more answers once this much waits. */
const MAX_BACKLOG = 2 * MAX_IN_FLIGHT + 2 * DATAGRAM_BACKLOG;

// Shared by all links. Filling a reliable record runs application code, which may cause a loose record but never
// another reliable one; so one writer for each kind is enough.
const reliableWriter = new FrameWriter();
const looseWriter = new FrameWriter();

/** The source and destination of a link's payload. */
export interface Payload {
  readonly hasFrames: boolean;
  /** Whether some of them are small, and worth sending although the window is full. */
  readonly hasBriefFrames: boolean;
  /** Adds frames to reliable record number `number`. */
  fill(writer: FrameWriter, number: number, briefOnly: boolean): void;
  /** A frame of a reliable record, or a datagram. */
  receive(frame: FrameReader): void;
  /** The peer has the first `count` reliable records. */
  acknowledged(count: number): void;
}

/** What the record layer tells its link. */
export interface RecordLayerHost {
  /** Runs all that a path's input causes. That may throw `ProtocolViolation`. */
  readonly guard: Guard;
  /** An authentic record has arrived, and is about to be read. */
  authenticated(): void;
  signal(encoding: Buffer): void;
  pathChanged(path: WatchedPath, change: PathChange): void;
  /** The link is no longer quiet. */
  woke(): void;
}

/** Turns a changing set of paths into one reliable sequence of sealed records, with datagrams and signals beside it. */
export class RecordLayer {
  readonly paths: PathSet;
  readonly #clock: Clock;
  readonly #payload: Payload;
  readonly #host: RecordLayerHost;
  readonly #reliable: RecordSealer;
  readonly #loose: RecordSealer;
  readonly #opener: RecordOpener;
  readonly #flight = new Flight();
  readonly #receipts: Receipts;
  readonly #resendAlarm: Alarm;
  readonly #datagrams = new Queue<{ id: number; data: Buffer }>();
  #datagramBytes = 0;
  #carrier: WatchedPath | undefined;
  #progressAt = 0;
  #resends = 0;
  #flushPending = false;
  #closed = false;

  constructor(clock: Clock, keys: SessionKeys, policy: PathPolicy, payload: Payload, host: RecordLayerHost) {
    this.#clock = clock;
    this.#payload = payload;
    this.#host = host;
    this.#reliable = new RecordSealer(keys.send, true);
    this.#loose = new RecordSealer(keys.send, false);
    this.#opener = new RecordOpener(keys.receive);
    this.#receipts = new Receipts(clock, (on, type) => this.#sendLoose(on, this.#beginLoose(on, type), false));
    this.#resendAlarm = new Alarm(clock, () => this.#resendNewest());
    this.paths = new PathSet(clock, policy, {
      guard: host.guard,
      record: (from, record, lossy) => this.#receive(from, record, lossy),
      sendProbe: (on, stamp) => this.#sendProbe(on, stamp),
      isLoaded: (path) => path === this.#carrier && this.#flight.keptBytes >= LARGE_RECORD,
      refill: (path) => path === this.#carrier && this.#hasRecords && this.#flush(),
      woke: () => host.woke(),
      changed: (path, change) => this.#pathChanged(path, change),
    });
  }

  /** Whether the peer has every reliable record. */
  get isSettled(): boolean {
    return this.#flight.isEmpty;
  }

  get keptBytes(): number {
    return this.paths.all.reduce((bytes, { path }) => bytes + (path.heldBytes ?? 0), this.#flight.keptBytes);
  }

  /** There is something to send. All that is written in one tick shares records. */
  wake(): void {
    if (this.#flushPending) return;
    this.#flushPending = true;
    this.#clock.soon(this.#flush);
  }

  /** False if the datagram had to be dropped. */
  sendDatagram(id: number, data: Uint8Array): boolean {
    const on = this.paths.forDatagrams;
    if (!on || on.path.backlog + this.#datagramBytes > DATAGRAM_BACKLOG) return false;
    this.#datagrams.push({ id, data: Buffer.from(data) });
    this.#datagramBytes += data.length + DATAGRAM_OVERHEAD;
    this.wake();
    return true;
  }

  sendSignal(on: WatchedPath, encoding: Uint8Array): void {
    this.#sendLoose(on, this.#beginLoose(on).add(FrameType.signal, 0, encoding), false);
  }

  close(): void {
    this.#closed = true;
    this.paths.close();
    this.#receipts.stop();
    this.#resendAlarm.stop();
    this.#flight.clear();
    this.#carrier = undefined;
  }

  get #hasRecords(): boolean {
    return this.#flight.hasUnsent || this.#payload.hasFrames;
  }

  readonly #flush = (): void => {
    const now = this.#clock.now();
    const flight = this.#flight;
    const sealedBefore = flight.sealed;
    this.#flushPending = true;
    if (flight.isEmpty) this.#progressAt = now;
    while (this.#carrier && this.#hasRecords) {
      const full = !flight.hasRoom(now);
      if (full && !(flight.hasReserve && this.#payload.hasBriefFrames)) break;
      const on = this.#carrier;
      if (on.path.backlog > MAX_BACKLOG) {
        // The window keeps an honest link far below this; the peer acknowledges, or asks again for, what it never reads.
        this.paths.remove(on);
        continue;
      }
      if (!flight.hasUnsent) this.#sealNext(on, full);
      const record = flight.take(now);
      if (record) on.path.send(record, false);
      this.paths.sentPayload(on, now);
      this.#resendAlarm.by(this.#resendAt(on));
    }
    this.#flushDatagrams(now);
    this.#flushPending = false;
    if (flight.sealed === sealedBefore + 1 && !this.#hasRecords) this.#clock.soon(this.#prepare);
  };

  /** A lone record is likely to be answered. Setting ciphers up during the wait takes that out of the round trip. */
  readonly #prepare = (): void => {
    this.#reliable.prepare();
    this.#opener.prepare(this.#receipts.count);
  };

  #sealNext(on: WatchedPath, briefOnly: boolean): void {
    const writer = reliableWriter.begin(briefOnly ? BRIEF_RECORD : this.#flight.recordSize);
    this.#receipts.write(writer, on);
    this.#payload.fill(writer, this.#flight.sealed, briefOnly);
    if (writer.length === MAX_PLAINTEXT) prepareForBulk();
    this.#flight.keep(this.#reliable.seal(writer.finish()), writer.length, briefOnly);
  }

  #flushDatagrams(now: number): void {
    const on = this.paths.forDatagrams;
    while (on && this.#datagrams.length > 0) {
      const { kind } = on.path;
      const writer = looseWriter.begin(kind === 'ice' || kind === 'udp' ? LOSSY_BUNDLE : this.#flight.recordSize);
      for (let next = this.#datagrams.at(0); next; next = this.#datagrams.at(0)) {
        if (writer.length > 0 && next.data.length > writer.room) break;
        writer.add(FrameType.datagram, next.id, next.data);
        this.#datagrams.shift();
      }
      if (kind === 'ice' && writer.length >= LARGE_RECORD) on.sentLargeLossy(now);
      this.#sendLoose(on, writer, true);
      this.paths.sentPayload(on, now);
    }
    if (!on) this.#datagrams.clear();
    this.#datagramBytes = 0;
  }

  #sendProbe(on: WatchedPath, stamp: number): void {
    const writer = this.#beginLoose(on).add(FrameType.probe, stamp, on.needsFullSize ? FULL_SIZE_PADDING : undefined);
    // Later probes may overtake a lost packet; the first ones keep their place ahead of the first request. On a path
    // that paces itself, the reliable lane is the one with the short queue.
    this.#sendLoose(on, writer, on.health !== 'proving' && !on.path.pacing);
  }

  #beginLoose(on: WatchedPath, receipt?: number): FrameWriter {
    this.#receipts.write(looseWriter.begin(), on, receipt);
    return looseWriter;
  }

  #sendLoose(on: WatchedPath, writer: FrameWriter, lossy: boolean): void {
    if (this.paths.has(on) && on.path.backlog < MAX_BACKLOG) on.path.send(this.#loose.seal(writer.finish()), lossy);
  }

  #resendAt(on: WatchedPath): number {
    const wait = Math.min(Timing.firstResend * 2 ** this.#resends, Timing.maxResend);
    return this.#progressAt + Math.max(wait, 4 * on.rttMs);
  }

  /** One record is enough to learn the truth: the peer answers with an acknowledgement, or reports a gap. */
  #resendNewest(): void {
    const on = this.#carrier;
    const newest = this.#flight.newest;
    if (!on || !newest) return;
    const now = this.#clock.now();
    if (now >= this.#resendAt(on)) {
      if (on.health === 'usable' && on.path.backlog === 0) on.path.send(newest, false);
      this.#progressAt = now;
      this.#resends++;
    }
    this.#resendAlarm.by(this.#resendAt(on));
  }

  #pathChanged(path: WatchedPath, change: PathChange): void {
    const carrier = this.paths.forStreams;
    if (carrier !== this.#carrier) {
      this.#carrier = carrier;
      this.#progressAt = this.#clock.now();
      this.#resends = 0;
      if (carrier) this.#flight.moveToNewPath(carrier.rttMs, carrier.path.pacing, this.#progressAt);
      this.wake();
    }
    this.#host.pathChanged(path, change);
  }

  #receive(from: WatchedPath, record: Buffer, lossy: boolean): void {
    const opened = this.#opener.open(record);
    // Anyone on the way can forge a record, so it says nothing against the peer: only the path goes.
    if (opened.type === 'forged') this.paths.remove(from);
    if (opened.type !== 'reliable' && opened.type !== 'loose') return;
    const now = this.#clock.now();
    const reliable = opened.type === 'reliable';
    if (reliable && opened.plaintext.length === MAX_PLAINTEXT) prepareForBulk();
    this.paths.heard(from, now, reliable);
    this.#host.authenticated();
    if (reliable && !this.#receipts.take(opened.number, record.length, from, now)) return;
    const frame = new FrameReader(opened.plaintext);
    while (!this.#closed && frame.next()) {
      if (frame.type === FrameType.ack) this.#acknowledge(frame, now);
      else if (reliable) this.#readReliable(frame);
      else this.#readLoose(frame, from, lossy, now);
    }
  }

  #readReliable(frame: FrameReader): void {
    if (frame.type <= FrameType.datagram) throw new ProtocolViolation(`frame ${frame.type} in a reliable record`);
    // The peer's socket finishes only once it has the acknowledgement.
    if (frame.type === FrameType.end) this.#receipts.prompt();
    this.#payload.receive(frame);
  }

  #readLoose(frame: FrameReader, from: WatchedPath, lossy: boolean, now: number): void {
    switch (frame.type) {
      case FrameType.datagram:
        this.paths.heard(from, now, true);
        this.#payload.receive(frame);
        break;
      case FrameType.probe:
        this.#sendLoose(from, this.#beginLoose(from).add(FrameType.echo, frame.value), lossy);
        break;
      case FrameType.echo:
        this.paths.echoed(from, frame.value, now);
        break;
      case FrameType.signal:
        this.#host.signal(frame.body);
        break;
      case FrameType.gap:
        this.#acknowledge(frame, now);
        // A report from a path that we have left, or about a gap since filled, is out of date.
        if (from !== this.#carrier || frame.value < this.#flight.acknowledged) break;
        this.#flight.rewind();
        this.wake();
        break;
      default:
        throw new ProtocolViolation(`frame ${frame.type} in a loose record`);
    }
  }

  #acknowledge(frame: FrameReader, now: number): void {
    const count = frame.value;
    if (!this.#flight.acknowledge(count, frame.number() / 1000, now)) return;
    this.#progressAt = now;
    this.#resends = 0;
    this.#payload.acknowledged(count);
    if (this.#hasRecords) this.wake();
  }
}
