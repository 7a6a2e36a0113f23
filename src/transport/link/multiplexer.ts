import type { ConnectionMode } from '../../protocol/enums.js';
import type { LinkMessage } from '../../protocol/link-messages.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { Clock } from '../clock.js';
import { Queue } from '../queue.js';
import { Budget, CHANNEL_COST, Claim } from './budget.js';
import type { Channel, PathView } from './channel.js';
import { Flow, type FlowHost } from './flow.js';
import { type FrameReader, FrameType, type FrameWriter, NUMBER_SIZE } from './frames.js';
import { MessageLane, type QueuedMessage } from './message-lane.js';
import { ReceiveWindow, WindowBudget } from './receive-window.js';
import type { Payload } from './record-layer.js';
import { Stream, type StreamHost } from './stream.js';

/** Connections on one link. */
const MAX_CHANNELS = 16_384;
/** With this much in messages waiting, new requests are turned away. */
const BUSY_BACKLOG = 16 * 1024 * 1024;
/** With this many times as much, the peer has gone on asking without reading the answers. */
const HOSTILE_FACTOR = 3;
/** What a link may hold outside windows: datagrams and requests that wait, and the last writes of closed sockets. */
const MAX_SPARE = 16 * 1024 * 1024;
/** Up to this much counts as interactive traffic. */
const BRIEF = 1024;

/** What the multiplexer needs from its link. */
export interface MultiplexerHost {
  streamPath(): PathView;
  datagramPath(): PathView;
  /** There are frames to send. */
  wake(): void;
  sendDatagram(id: number, data: Uint8Array): boolean;
  message(message: LinkMessage): void;
  /** Records were acknowledged, or a connection has closed. */
  progressed(): void;
}

/** Shares a link fairly between its messages, streams and flows. */
export class Multiplexer implements Payload, StreamHost, FlowHost {
  readonly clock: Clock;
  acknowledgedRecords = 0;
  spare = new Budget(MAX_SPARE);
  #memory = new Budget(Infinity);
  #busyBacklog = BUSY_BACKLOG;
  readonly #host: MultiplexerHost;
  readonly #channels = new Map<number, Channel>();
  readonly #messages = new MessageLane();
  readonly #growth = new WindowBudget();
  /** Streams with something to send; each gets the rest of one record in its turn. */
  readonly #rota = new Queue<Stream>();
  /** Streams with so little to send that they go first. */
  readonly #brief = new Queue<Stream>();
  readonly #credits = new Set<Stream>();
  readonly #awaitingAck = new Queue<{ record: number; run: () => void }>();

  constructor(clock: Clock, host: MultiplexerHost) {
    this.clock = clock;
    this.#host = host;
  }

  get streamPath(): PathView {
    return this.#host.streamPath();
  }

  get datagramPath(): PathView {
    return this.#host.datagramPath();
  }

  get channelCount(): number {
    return this.#channels.size;
  }

  /** Roughly the memory taken by messages that wait. That of connections is drawn on the budget. */
  get heldBytes(): number {
    return this.#messages.backlog;
  }

  /** Whether another request would be one too many. */
  get isBacklogged(): boolean {
    return this.#messages.backlog > this.#busyBacklog;
  }

  /** Whether another connection would be one too many. */
  get isBusy(): boolean {
    return this.#channels.size >= MAX_CHANNELS || this.isBacklogged || this.#memory.free <= 0;
  }

  get hasFrames(): boolean {
    return this.#rota.length > 0 || this.#messages.hasFrames || this.hasBriefFrames;
  }

  get hasBriefFrames(): boolean {
    return (
      this.#brief.length > 0 || this.#credits.size > 0 || (this.#messages.hasFrames && this.#messages.backlog <= BRIEF)
    );
  }

  /** Whether anything that was written has yet to be sealed, for lack of credit or otherwise. */
  get hasUnsent(): boolean {
    if (this.#messages.hasFrames) return true;
    for (const channel of this.#channels.values()) if (channel instanceof Stream && channel.hasUnsent) return true;
    return false;
  }

  /** Keeps the link's connections within a budget that other links share. To be called before the first opens. */
  drawOn(memory: Budget): void {
    this.#memory = memory;
    this.spare = new Budget(MAX_SPARE, memory);
    this.#busyBacklog = Math.min(BUSY_BACKLOG, memory.size / 2);
  }

  /** Without a `windowSize`, the stream's window adapts. */
  openStream(id: number, windowSize: number | undefined): Stream {
    const size = windowSize ?? WindowBudget.first(this.#channels.size);
    const growth = windowSize === undefined ? this.#growth : undefined;
    const window = new ReceiveWindow(size, growth, this.#memory, this.clock.now());
    const stream = new Stream(id, window, this);
    stream.whenClosed(() => {
      window.close(stream);
      this.#credits.delete(stream);
    });
    return this.#register(stream);
  }

  openFlow(id: number): Flow {
    return this.#register(new Flow(id, this));
  }

  /** `onSealed` runs when the message has its place in the sequence. */
  send(message: LinkMessage, onSealed?: () => void): QueuedMessage {
    this.#host.wake();
    return this.#messages.push(message, onSealed);
  }

  /** Takes a message back, unless the peer is bound to see it. */
  withdraw(message: QueuedMessage): boolean {
    return this.#messages.withdraw(message);
  }

  sendDatagram(id: number, data: Uint8Array): boolean {
    return this.#host.sendDatagram(id, data);
  }

  schedule(stream: Stream): void {
    if (stream.scheduled) return;
    stream.scheduled = true;
    (stream.bytesWaiting <= BRIEF ? this.#brief : this.#rota).push(stream);
    this.#host.wake();
  }

  scheduleCredit(stream: Stream): void {
    if (stream.isClosed) return;
    this.#credits.add(stream);
    this.#host.wake();
  }

  whenAcknowledged(record: number, run: () => void): void {
    this.#awaitingAck.push({ record, run });
  }

  announceMode(mode: ConnectionMode): void {
    for (const channel of this.#channels.values()) channel.onModeChanged?.(mode);
  }

  close(error: Error, orderly: boolean): void {
    for (const channel of this.#channels.values()) channel.lose(error, orderly);
    this.#rota.clear();
    this.#brief.clear();
    this.#awaitingAck.clear();
  }

  fill(writer: FrameWriter, number: number, briefOnly: boolean): void {
    if (this.#credits.size > 0) this.#fillCredits(writer);
    // Someone waits for each message and each brief write, so they go first; but each leaves half to those behind it.
    const bulk = !briefOnly && this.#rota.length > 0;
    this.#messages.fill(writer, bulk || this.#brief.length > 0 ? writer.room >> 1 : 0);
    this.#fillFrom(this.#brief, writer, number, bulk ? writer.room >> 1 : 0);
    if (!briefOnly) this.#fillFrom(this.#rota, writer, number, 0);
  }

  receive(frame: FrameReader): void {
    if (frame.type === FrameType.message) {
      const message = this.#messages.receive(frame);
      if (message) this.#receiveMessage(message);
      return;
    }
    // Frames for a connection that is gone have merely crossed its reset.
    const channel = this.#channels.get(frame.value);
    if (frame.type === FrameType.datagram) {
      if (channel instanceof Flow) channel.receive(frame.keepBody());
    } else if (frame.type > FrameType.reset) throw new ProtocolViolation(`unknown frame ${frame.type}`);
    else if (channel instanceof Stream) receiveOnStream(channel, frame);
    else if (!channel && frame.type === FrameType.reset) this.#cancel(frame.value);
  }

  acknowledged(count: number): void {
    this.acknowledgedRecords = count;
    while ((this.#awaitingAck.at(0)?.record ?? count) < count) this.#awaitingAck.shift()?.run();
    this.#host.progressed();
  }

  #fillFrom(streams: Queue<Stream>, writer: FrameWriter, number: number, reserve: number): void {
    while (writer.room > Math.max(reserve, 0)) {
      const stream = streams.shift();
      if (!stream) return;
      stream.fill(writer, number);
      stream.scheduled = stream.canSend;
      if (stream.scheduled) this.#rota.push(stream);
    }
  }

  #fillCredits(writer: FrameWriter): void {
    for (const stream of this.#credits) {
      if (writer.room < NUMBER_SIZE) return;
      this.#credits.delete(stream);
      writer.addNumber(FrameType.credit, stream.id, stream.window.renew(this.clock.now(), this.streamPath.rttMs));
    }
  }

  #receiveMessage(message: LinkMessage): void {
    if (this.#messages.backlog > HOSTILE_FACTOR * this.#busyBacklog) {
      throw new ProtocolViolation('requests whose answers are not read');
    }
    if (message.type !== 'closeFlow') {
      this.#host.message(message);
      return;
    }
    const channel = this.#channels.get(message.value.id);
    if (channel instanceof Flow) channel.receiveClose(message.value);
    else if (!channel) this.#cancel(message.value.id);
  }

  /** Closing a connection that is not open takes back the request for it, in case that still waits. */
  #cancel(id: number): void {
    this.#host.message({ type: 'cancel', value: id });
  }

  #register<C extends Channel>(channel: C): C {
    this.#channels.set(channel.id, channel);
    const claim = new Claim(this.#memory);
    claim.set(CHANNEL_COST);
    channel.whenClosed(() => {
      claim.release();
      this.#channels.delete(channel.id);
      this.#host.progressed();
    });
    return channel;
  }
}

function receiveOnStream(stream: Stream, frame: FrameReader): void {
  if (frame.type === FrameType.data) stream.receiveData(frame.keepBody());
  else if (frame.type === FrameType.end) stream.receiveEnd();
  else if (frame.type === FrameType.reset) stream.receiveReset(frame.body[0]);
  else stream.receiveCredit(frame.number());
}
