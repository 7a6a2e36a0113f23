import { AsnException } from '../../codec/index.js';
import type { ConnectionMode } from '../../protocol/enums.js';
import { ConnectionLostSoftnetException } from '../../protocol/exceptions.js';
import { Feature, type LinkEnd, type LinkMessage, type PathKind, Signal } from '../../protocol/link-messages.js';
import type { Logger } from '../../protocol/logger.js';
import { messageOf, ProtocolViolation } from '../../protocol/violation.js';
import { type Clock, type Guard, guardedClock, type Timer } from '../clock.js';
import type { DirectTransport, Path } from '../paths/path.js';
import { Timing } from '../timing.js';
import type { PathView } from './channel.js';
import type { Agreement } from './handshake.js';
import { Multiplexer } from './multiplexer.js';
import { PathSeeker } from './path-seeker.js';
import type { PathChange, PathSet } from './path-set.js';
import { RecordLayer } from './record-layer.js';
import type { WatchedPath } from './watched-path.js';

const PEER_ENDINGS: Record<LinkEnd, string> = {
  Lost: 'the peer gave the link up',
  Idle: 'the peer closed the link',
  Shutdown: 'the peer disconnected',
  Revoked: 'access was revoked',
  Violation: 'the peer saw a protocol violation',
};

/** What a link is made from. */
export interface LinkSetup extends Agreement {
  readonly role: 'client' | 'service';
  readonly clock: Clock;
  readonly logger: Logger;
  readonly transports: readonly DirectTransport[];
  readonly resumeMs: number;
}

/** What a link tells the client or service that owns it. */
export interface LinkOwner {
  /** The peer's first sealed record has arrived, so the handshake was no replay. Precedes all else. */
  confirmed(): void;
  /** May throw `ProtocolViolation`, which ends the link. */
  message(message: LinkMessage): void;
  pathChanged(kind: PathKind, change: PathChange | 'failed'): void;
  /** A connection has closed, or the peer has acknowledged something. */
  progressed(): void;
  /** Called once, after the link's connections have failed. */
  closed(reason: LinkEnd, detail: string): void;
}

/** All traffic between one client and one service, over whichever of its paths works best. */
export class Link {
  readonly channels: Multiplexer;
  /** Whether both ends let payload cross the broker. */
  readonly proxyAllowed: boolean;
  readonly #setup: LinkSetup;
  readonly #owner: LinkOwner;
  readonly #records: RecordLayer;
  readonly #paths: PathSet;
  readonly #seeker: PathSeeker;
  /** The paths in use, or used last. */
  #streamPath: Pick<WatchedPath, 'path' | 'rttMs'>;
  #datagramPath: Pick<WatchedPath, 'path' | 'rttMs'>;
  #phase: 'unconfirmed' | 'open' | 'closed' = 'unconfirmed';
  #resumeTimer: Timer | undefined;
  #shutdown: Promise<void> | undefined;
  #onSettled: (() => void) | undefined;

  /** `proxy` is the path that the handshake took; the caller passes it to `addPath` when it is ready for events. */
  constructor(setup: LinkSetup, proxy: Path, owner: LinkOwner) {
    const { role, features } = setup;
    const clock = guardedClock(setup.clock, this.#guard);
    this.#setup = { ...setup, clock };
    this.#owner = owner;
    this.proxyAllowed = (features & Feature.proxy) !== 0;
    this.#streamPath = { path: proxy, rttMs: 0 };
    this.#datagramPath = this.#streamPath;
    this.channels = new Multiplexer(clock, {
      streamPath: () => viewOf(this.#streamPath),
      datagramPath: () => viewOf(this.#datagramPath),
      wake: () => this.#records.wake(),
      sendDatagram: (id, data) => this.#records.sendDatagram(id, data),
      message: (message) => owner.message(message),
      progressed: () => this.#progressed(),
    });
    this.#records = new RecordLayer(clock, setup.keys, { role, proxyAllowed: this.proxyAllowed }, this.channels, {
      authenticated: () => this.#confirm(),
      signal: (encoding) => this.#receiveSignal(Signal.decode(encoding)),
      pathChanged: (path, change) => this.#pathChanged(path, change),
      woke: () => this.#seeker.review(),
      guard: this.#guard,
    });
    this.#paths = this.#records.paths;
    this.#seeker = this.#seekPaths();
  }

  /** Whether payload can travel right now. */
  get isUsable(): boolean {
    return this.#paths.forStreams?.health === 'usable';
  }

  /** Whether a direct path is usable right now. */
  get isDirect(): boolean {
    return this.isUsable && this.#streamPath.path.kind !== 'proxy';
  }

  /** Roughly the memory that its peer makes it hold. */
  get heldBytes(): number {
    return this.#records.keptBytes + this.channels.heldBytes;
  }

  get isTryingDirect(): boolean {
    return this.#seeker.isTrying;
  }

  /** For each kind of direct path that both ends allow, why there is none. */
  get directFailures(): Map<PathKind, string> {
    return this.#seeker.failures;
  }

  /** Whether a path has carried something since `since`, or takes so long that its silence means little yet. */
  isAliveOrSlow(since: number): boolean {
    return this.#paths.all.some(({ heardAt, rttMs }) => heardAt > since || 4 * rttMs > Timing.brokerCheck);
  }

  hasUsable(kind: PathKind): boolean {
    return this.#paths.usable(kind) !== undefined;
  }

  /** Takes a path. `provenAt`: a handshake that left then has already come back over it. */
  addPath(path: Path, provenAt?: number): void {
    this.#guard(() => {
      if (this.#phase === 'closed') return path.close();
      if (this.#setup.features & (Feature.udp | Feature.tcpBothEnds)) path.showAddress?.();
      this.#paths.add(path, provenAt);
    });
  }

  /** Tries for the direct paths that are missing, without waiting for their turn. */
  tryDirect(): void {
    this.#seeker.retry(false);
  }

  /** This host's addresses have changed: old paths may be dead, and new ones possible. */
  networkChanged(): void {
    this.#paths.probeAll();
    if (this.#setup.role === 'service') this.#signal({ type: 'retryPaths', value: null });
    this.#seeker.retry(true);
  }

  /** Closes the link once the peer has all that was written, or after a second. Repeatable. */
  shutdown(): Promise<void> {
    this.#shutdown ??= this.#drain();
    return this.#shutdown;
  }

  async #drain(): Promise<void> {
    if (this.isUsable) {
      await new Promise<void>((resolve) => {
        const timer = this.#setup.clock.after(Timing.drain, resolve);
        // Sockets pass on an `end` a tick after it was called.
        this.#setup.clock.afterInput(() => {
          this.#onSettled = () => {
            timer.cancel();
            resolve();
          };
          this.#progressed();
        });
      });
    }
    this.close('Shutdown', 'the endpoint was disconnected');
  }

  /** Ends the link now, and tells the peer on every path. */
  close(reason: LinkEnd, detail: string): void {
    const notice = Signal.encode({ type: 'close', value: reason });
    for (const watched of this.#paths.all) this.#records.sendSignal(watched, notice);
    this.#end(reason, detail);
  }

  #end(reason: LinkEnd, detail: string): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.#setup.logger[reason === 'Violation' ? 'warn' : 'debug']({ reason, detail }, 'link closed');
    this.#resumeTimer?.cancel();
    this.#seeker.close();
    this.#records.close();
    this.channels.close(new ConnectionLostSoftnetException(detail), reason === 'Shutdown' || reason === 'Idle');
    this.#progressed();
    this.#owner.closed(reason, detail);
  }

  /** Whatever is thrown while this link is served, by the peer's fault or by ours, ends this link and nothing more. */
  readonly #guard: Guard = (run) => {
    try {
      run();
    } catch (error) {
      const violated = error instanceof ProtocolViolation || error instanceof AsnException;
      if (!violated) this.#setup.logger.error({ error: messageOf(error) }, 'a link failed');
      const detail = `${violated ? 'the peer broke the protocol' : 'an internal error'}: ${messageOf(error)}`;
      if (this.#phase === 'closed') return;
      try {
        this.close(violated ? 'Violation' : 'Lost', detail);
      } catch {
        this.#guard(() => this.#end('Lost', detail));
      }
    }
  };

  #confirm(): void {
    if (this.#phase !== 'unconfirmed') return;
    this.#phase = 'open';
    this.#owner.confirmed();
  }

  #progressed(): void {
    const closed = this.#phase === 'closed';
    if (this.#onSettled && (closed || (this.#records.isSettled && !this.channels.hasUnsent))) this.#onSettled();
    if (!closed) this.#owner.progressed();
  }

  #seekPaths(): PathSeeker {
    const { clock, role, features, transports } = this.#setup;
    const allowed = transports.filter(({ kind }) => features & Feature[kind]);
    return new PathSeeker(clock, allowed, this.#paths, {
      role,
      features,
      peerAddress: () => this.#paths.all.findLast(({ path }) => path.peerAddress)?.path.peerAddress,
      canSignal: () => this.#paths.forSignals !== undefined,
      signal: (kind, attempt, step) => this.#signal({ type: 'path', value: { kind, attempt, step } }),
      established: (path) => this.addPath(path),
      failed: (kind, reason) => {
        this.#setup.logger.debug({ path: kind, reason }, 'no direct path');
        this.#owner.pathChanged(kind, 'failed');
      },
    });
  }

  #signal(signal: Signal): void {
    // A service may have to answer before its own first probe has come back.
    const on = this.#paths.forSignals ?? this.#paths.all.findLast(({ path }) => path.kind === 'proxy');
    if (on) this.#records.sendSignal(on, Signal.encode(signal));
  }

  #receiveSignal(signal: Signal): void {
    if (signal.type === 'close') this.#end(signal.value, PEER_ENDINGS[signal.value]);
    else if (signal.type === 'silent') this.#paths.doubt(signal.value);
    else if (signal.type === 'retryPaths') this.#seeker.retry(true);
    else if (signal.type === 'path') {
      const { kind, attempt, step } = signal.value;
      this.#seeker.receive(kind, attempt, step);
    }
  }

  #pathChanged({ path: { kind } }: WatchedPath, change: PathChange): void {
    this.#setup.logger.debug({ path: kind, change }, 'path changed');
    // Telling the peer spares it the wait to find out by itself.
    if (change === 'silent' && kind !== 'proxy') this.#signal({ type: 'silent', value: kind });
    this.#seeker.pathChanged(kind, change);
    const mode = modeOf(this.#streamPath.path);
    this.#streamPath = this.#paths.forStreams ?? this.#streamPath;
    this.#datagramPath = this.#paths.forDatagrams ?? this.#datagramPath;
    this.#watchForLoss();
    if (modeOf(this.#streamPath.path) !== mode) this.channels.announceMode(modeOf(this.#streamPath.path));
    if (this.#phase !== 'closed') this.#owner.pathChanged(kind, change);
  }

  #watchForLoss(): void {
    // With the proxy forbidden, it still counts while no connection depends on a direct path.
    if (this.isUsable || (this.hasUsable('proxy') && this.#streamPath.path.kind === 'proxy')) {
      this.#resumeTimer?.cancel();
      this.#resumeTimer = undefined;
      return;
    }
    const { clock, resumeMs } = this.#setup;
    this.#resumeTimer ??= clock.after(resumeMs, () =>
      this.close('Lost', `no path to the peer for ${resumeMs / 1000} s`),
    );
  }
}

function modeOf(path: Path): ConnectionMode {
  return path.kind === 'proxy' ? 'Proxy' : 'P2P';
}

function viewOf({ path, rttMs }: Pick<WatchedPath, 'path' | 'rttMs'>): PathView {
  return { kind: path.kind, mode: modeOf(path), remoteAddress: path.remoteAddress, rttMs };
}
