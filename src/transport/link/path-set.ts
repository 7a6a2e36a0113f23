import type { PathKind } from '../../protocol/link-messages.js';
import { Alarm, type Clock, type Guard } from '../clock.js';
import type { Path } from '../paths/path.js';
import { Timing } from '../timing.js';
import { STAMP_RANGE, stampOf } from './frames.js';
import { WatchedPath } from './watched-path.js';

const FOR_STREAMS: readonly PathKind[] = ['tcp', 'ice', 'proxy'];
const FOR_DATAGRAMS: readonly PathKind[] = ['ice', 'tcp', 'proxy'];
const FOR_SIGNALS: readonly PathKind[] = ['proxy', 'tcp', 'ice'];
const MAX_PROVING = 8;

/** What happened to a path. */
export type PathChange = 'proven' | 'revived' | 'silent' | 'closed';

/** What a path set needs from its link. */
export interface PathSetHost {
  readonly guard: Guard;
  record(from: WatchedPath, record: Buffer, lossy: boolean): void;
  sendProbe(on: WatchedPath, stamp: number): void;
  /** Called after the choice of paths has been made anew. */
  changed(path: WatchedPath, change: PathChange): void;
}

/** How a link may use its paths. */
export interface PathPolicy {
  readonly role: 'client' | 'service';
  /** Whether payload may cross the broker. Probes and signals always may. */
  readonly proxyAllowed: boolean;
}

/** A link's paths: probes them, and chooses among those that answer. */
export class PathSet {
  /** The best usable path for streams. While none is usable, the last one stays, as long as it is open. */
  forStreams: WatchedPath | undefined;
  forDatagrams: WatchedPath | undefined;
  readonly #clock: Clock;
  readonly #policy: PathPolicy;
  readonly #host: PathSetHost;
  readonly #alarm: Alarm;
  /** Oldest first. */
  readonly #paths = new Set<WatchedPath>();

  constructor(clock: Clock, policy: PathPolicy, host: PathSetHost) {
    this.#clock = clock;
    this.#policy = policy;
    this.#host = host;
    this.#alarm = new Alarm(clock, (lateMs) => this.#review(lateMs));
  }

  get all(): WatchedPath[] {
    return [...this.#paths];
  }

  get forSignals(): WatchedPath | undefined {
    return this.#best(FOR_SIGNALS, true);
  }

  has(watched: WatchedPath): boolean {
    return this.#paths.has(watched);
  }

  usable(kind: PathKind): WatchedPath | undefined {
    for (const watched of this.#paths) if (watched.path.kind === kind && watched.health === 'usable') return watched;
    return undefined;
  }

  /** Takes a path and probes it. `provenAt`: a handshake that left then has already come back over it. */
  add(path: Path, provenAt?: number): void {
    const now = this.#clock.now();
    const proving = this.all.filter((other) => other.health === 'proving');
    if (proving[0] && proving.length >= MAX_PROVING) this.remove(proving[0]);
    const watched = new WatchedPath(path, now);
    this.#paths.add(watched);
    if (provenAt === undefined) this.#probe(watched, now);
    const { guard } = this.#host;
    path.start({
      record: (record, lossy) => guard(() => this.has(watched) && this.#host.record(watched, record, lossy)),
      progress: () => this.heard(watched, this.#clock.now(), true),
      closed: () => guard(() => this.remove(watched)),
    });
    if (provenAt !== undefined) this.#answered(watched, provenAt, now);
  }

  remove(watched: WatchedPath): void {
    if (!this.#paths.delete(watched)) return;
    watched.path.close();
    this.#changed(watched, 'closed');
  }

  heard(watched: WatchedPath, now: number, payload: boolean): void {
    watched.heard(now, payload);
    this.#schedule(watched);
  }

  sentPayload(watched: WatchedPath, now: number): void {
    watched.sentPayload(now);
    this.#schedule(watched);
  }

  /** A probe has come back. */
  echoed(watched: WatchedPath, stamp: number, now: number): void {
    const age = (stampOf(now) - stamp + STAMP_RANGE) % STAMP_RANGE;
    this.#answered(watched, now - age / 1000, now);
  }

  /** The peer hears nothing on this kind of path. The next echo restores it, so a late report does little harm. */
  doubt(kind: PathKind): void {
    const watched = this.usable(kind);
    if (watched) this.#giveUp(watched, this.#clock.now());
  }

  probeAll(): void {
    for (const watched of this.#paths) if (!watched.isWaiting) this.#probe(watched, this.#clock.now());
  }

  close(): void {
    this.#alarm.stop();
    for (const watched of this.#paths) watched.path.close();
    this.#paths.clear();
    this.forStreams = undefined;
    this.forDatagrams = undefined;
  }

  #answered(watched: WatchedPath, sentAt: number, now: number): void {
    watched.measure(sentAt, now);
    if (watched.health === 'usable' || !this.has(watched)) return;
    const change = watched.health === 'proving' ? 'proven' : 'revived';
    watched.become('usable', now);
    for (const older of this.#paths) {
      if (older === watched) break;
      if (older.path.kind !== watched.path.kind) continue;
      this.#paths.delete(older);
      older.path.close();
    }
    this.#changed(watched, change);
  }

  #giveUp(watched: WatchedPath, now: number): void {
    // One cut usually takes both direct paths. Streams must not move to the second only to wait for it as well.
    if (watched === this.forStreams) {
      for (const other of this.all) {
        if (other !== watched && other.path.kind !== 'proxy' && other.isOverdue(now)) this.#silence(other, now);
      }
    }
    this.#silence(watched, now);
  }

  #silence(watched: WatchedPath, now: number): void {
    watched.become('silent', now);
    this.#probe(watched, now);
    this.#changed(watched, 'silent');
  }

  #changed(watched: WatchedPath, change: PathChange): void {
    const { proxyAllowed } = this.#policy;
    const kept = this.forStreams && this.has(this.forStreams) ? this.forStreams : undefined;
    this.forStreams = this.#best(FOR_STREAMS, proxyAllowed) ?? kept;
    this.forDatagrams = this.#best(FOR_DATAGRAMS, proxyAllowed) ?? this.forStreams;
    for (const other of this.#paths) this.#schedule(other);
    this.#host.changed(watched, change);
  }

  #best(preference: readonly PathKind[], proxyAllowed: boolean): WatchedPath | undefined {
    for (const kind of preference) {
      const watched = kind !== 'proxy' || proxyAllowed ? this.usable(kind) : undefined;
      if (watched) return watched;
    }
    return undefined;
  }

  #review(lateMs: number): void {
    const now = this.#clock.now();
    for (const watched of this.#paths) {
      if (lateMs > Timing.probeRetry) watched.excuse(lateMs, now);
      if (now >= this.#abandonAt(watched)) this.remove(watched);
      else if (now >= watched.silentAt) this.#giveUp(watched, now);
      else if (now < this.#probeAt(watched)) this.#schedule(watched);
      else {
        // What holds this path up may have taken the others too; that must be known by the time it is given up.
        if (watched.health === 'usable' && watched.isWaiting) this.probeAll();
        this.#probe(watched, now);
      }
    }
  }

  #probe(watched: WatchedPath, now: number): void {
    watched.sentProbe(now);
    this.#host.sendProbe(watched, stampOf(now));
    this.#schedule(watched);
  }

  #schedule(watched: WatchedPath): void {
    this.#alarm.by(Math.min(this.#probeAt(watched), watched.silentAt, this.#abandonAt(watched)));
  }

  #probeAt(watched: WatchedPath): number {
    const standby = watched.path.kind === 'proxy' && watched !== this.forStreams;
    const idleMs = standby ? Timing.probeStandby : Timing.probeWhileIdle;
    // The client's probes tell the service as much as its own would, so the service lets the client go first.
    return watched.probeAt(this.#policy.role === 'service' ? idleMs + Timing.probeWhileSilent : idleMs);
  }

  /** A silent path is kept while it is the last hope. The client looks after the proxy's routes by itself. */
  #abandonAt(watched: WatchedPath): number {
    const kept = watched.health === 'usable' || watched === this.forStreams || watched.path.kind === 'proxy';
    return kept ? Infinity : watched.since + Timing.attempt;
  }
}
