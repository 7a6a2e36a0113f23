import type { DataChannel, PeerConnection } from 'node-datachannel';
import { Limits } from '../../../protocol/limits.js';
import type { Logger } from '../../../protocol/logger.js';
import { messageOf } from '../../../protocol/violation.js';
import { socketAddress } from '../addresses.js';
import type { Path, PathSink, RecordParts, SocketAddress } from '../path.js';
import { type Candidate, MEDIA_ID } from './ice-sdp.js';

/** How long a closed path waits for the peer to take what was sent. */
const LINGER_MS = 500;

/** Records that may wait for the callbacks that say that the channels are open. */
const MAX_EARLY_RECORDS = 4096;
const MAX_EARLY_BYTES = 16 * 1024 * 1024;

/** Records of several parts are joined here; the library copies what it is given. */
const joined = Buffer.allocUnsafeSlow(Limits.record);

/** What a path reports until it is open. */
export interface IceEvents {
  description(sdp: string): void;
  candidate(line: string): void;
  opened(): void;
  failed(reason: string): void;
}

/**
 * A peer connection with its two channels; the only code that touches native objects. Records are binary messages.
 * A text message on each channel ends the path: the library's own close discards what is queued, at both ends.
 */
export class IcePath implements Path {
  readonly kind = 'ice';
  remoteAddress: SocketAddress = { address: '0.0.0.0', port: 0, family: 'IPv4' };
  readonly #peer: PeerConnection;
  readonly #events: IceEvents;
  readonly #logger: Logger;
  /** The reliable channel, then the lossy one. */
  readonly #channels: DataChannel[] = [];
  #state: 'connecting' | 'open' | 'lingering' | 'closed' = 'connecting';
  #sink: PathSink | undefined;
  #early: [record: Buffer, lossy: boolean][] = [];
  #earlyBytes = 0;
  #ends = 0;
  #linger: NodeJS.Timeout | undefined;

  /** Takes a new peer connection over. It holds the process open until the path is closed. */
  constructor(peer: PeerConnection, events: IceEvents, logger: Logger) {
    this.#peer = peer;
    this.#events = events;
    this.#logger = logger;
    peer.onLocalDescription(this.#guard((sdp) => events.description(sdp)));
    peer.onLocalCandidate(this.#guard((line) => events.candidate(line)));
    peer.onIceStateChange(this.#guard(() => this.#noteAddress()));
    peer.onStateChange(
      this.#guard((state) => {
        if (state === 'failed' || state === 'disconnected' || state === 'closed') this.#lose(`connection ${state}`);
      }),
    );
    // Left alone, a channel that the peer adds would pile its messages up in the library.
    peer.onDataChannel((channel) => {
      this.#guard(() => this.#lose('the peer opened a channel of its own'))();
      discard(channel);
    });
  }

  /**
   * Starts the client's side. Like `answer`, it leaves `setLocalDescription` to the library's own negotiation: called
   * directly, that method aborts the process on a failure such as a port in use, where these throw.
   */
  offer(): void {
    this.#addChannels();
  }

  /** Starts the service's side. */
  answer(offer: string): void {
    this.#peer.setRemoteDescription(offer, 'offer');
    this.#addChannels();
  }

  /** Gives the client's side the service's answer. */
  accept(answer: string): void {
    this.#peer.setRemoteDescription(answer, 'answer');
  }

  /** Starts checks to a candidate. Only after the peer's description. */
  check(candidate: Candidate): void {
    this.#peer.addRemoteCandidate(candidate.line, MEDIA_ID);
  }

  get backlog(): number {
    let bytes = 0;
    for (const channel of this.#channels) bytes += channel.bufferedAmount();
    return bytes;
  }

  start(sink: PathSink): void {
    if (this.#state === 'open') this.#sink = sink;
  }

  send(record: RecordParts, lossy: boolean): void {
    if (this.#state !== 'open') return;
    try {
      // False means queued, not refused.
      this.#channels[lossy ? 1 : 0]?.sendMessageBinary(join(record));
    } catch (error) {
      // No later record may follow the gap, and the sink must not hear of it from inside this call.
      this.#release();
      process.nextTick(() => this.#tellSink(messageOf(error)));
    }
  }

  close(): void {
    this.#sink = undefined;
    if (this.#state === 'connecting') this.#release();
    if (this.#state !== 'open') return;
    this.#state = 'lingering';
    this.#linger = setTimeout(() => this.#release(), LINGER_MS);
    try {
      for (const channel of this.#channels) channel.sendMessage('end');
    } catch {
      this.#release();
    }
  }

  /** Both ends make the same two channels, which saves the round trip of opening them. */
  #addChannels(): void {
    for (const lossy of [false, true]) {
      const options = lossy ? { id: 1, unordered: true, maxRetransmits: 0 } : { id: 0 };
      const channel = this.#peer.createDataChannel(lossy ? 'lossy' : 'reliable', { negotiated: true, ...options });
      this.#channels.push(channel);
      channel.onClosed(this.#guard(() => this.#lose('channel closed')));
      channel.onError(this.#guard((error) => this.#lose(error)));
      channel.onMessage(this.#guard((message) => this.#receive(message, lossy)));
      channel.onOpen(this.#guard(() => this.#open()));
    }
  }

  #open(): void {
    if (this.#state !== 'connecting' || !this.#channels.every((channel) => channel.isOpen())) return;
    this.#state = 'open';
    this.#noteAddress();
    this.#events.opened();
    for (const [record, lossy] of this.#early.splice(0)) this.#sink?.record(record, lossy);
  }

  #receive(message: string | Buffer | ArrayBuffer, lossy: boolean): void {
    // Each callback has a queue of its own, so a message can overtake the news that its channel is open.
    this.#open();
    if (!Buffer.isBuffer(message)) {
      if (++this.#ends === this.#channels.length) this.#lose('the peer closed the path');
    } else if (message.length === 0 || message.length > Limits.record) {
      this.#lose(`the peer sent a record of ${message.length} bytes`);
    } else if (this.#state !== 'connecting') {
      this.#sink?.record(message, lossy);
    } else {
      this.#earlyBytes += message.length;
      const count = this.#early.push([message, lossy]);
      if (count > MAX_EARLY_RECORDS || this.#earlyBytes > MAX_EARLY_BYTES) this.#lose('a channel did not open');
    }
  }

  /** The pair can change until ICE has completed, which may be after the channels have opened. */
  #noteAddress(): void {
    const remote = this.#peer.getSelectedCandidatePair()?.remote;
    if (remote) this.remoteAddress = socketAddress(remote.address, remote.port);
  }

  #lose(reason: string): void {
    const connecting = this.#state === 'connecting';
    this.#release();
    if (connecting) this.#events.failed(reason);
    else this.#tellSink(reason);
  }

  #tellSink(reason: string): void {
    const sink = this.#sink;
    this.#sink = undefined;
    if (sink) this.#logger.debug({ reason }, 'ice path ended');
    sink?.closed();
  }

  /** The process stays open until every channel and the connection are closed, even those that the peer closed. */
  #release(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#early = [];
    clearTimeout(this.#linger);
    for (const channel of this.#channels) channel.close();
    this.#peer.close();
  }

  /** Wraps a native callback, from which an exception would abort the process. */
  #guard<T = void>(run: (value: T) => void): (value: T) => void {
    return (value: T): void => {
      if (this.#state === 'closed') return;
      try {
        run(value);
      } catch (error) {
        // Out of the native call, where a second exception is an ordinary one.
        process.nextTick(() => {
          this.#logger.error({ error: messageOf(error) }, 'an ice callback failed');
          this.#lose(messageOf(error));
        });
      }
    };
  }
}

/** A channel lets go of the process only once it has reported its close. */
function discard(channel: DataChannel): void {
  channel.onClosed(() => {});
  channel.close();
}

function join(record: RecordParts): Buffer {
  if (record.length === 1 && record[0]) return record[0];
  let size = 0;
  for (const part of record) {
    joined.set(part, size);
    size += part.length;
  }
  return joined.subarray(0, size);
}
