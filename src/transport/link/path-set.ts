import type { PathKind } from '../../protocol/link-messages.js';
import { Alarm, type Clock, type Guard } from '../clock.js';
import type { Path } from '../paths/path.js';
import { Timing } from '../timing.js';
import { STAMP_RANGE, stampOf } from './frames.js';
import { choose, type Use } from './path-choice.js';
import { Probation } from './probation.js';
import { WatchedPath } from './watched-path.js';

const MAX_PROVING = 8;

/** What happened to a path. `reranked`: it has turned out to be near, or its probation is over. */
export type PathChange = 'proven' | 'revived' | 'silent' | 'closed' | 'reranked';

/** What a path set needs from its link. */
export interface PathSetHost {
  readonly guard: Guard;
  record(from: WatchedPath, record: Buffer, lossy: boolean): void;
  sendProbe(on: WatchedPath, stamp: number): void;
  /** Whether the path has been given large records that are not known to have arrived. */
  isLoaded(path: WatchedPath): boolean;
  /** A path that paces itself has room. */
  refill(path: WatchedPath): void;
  /** The link is no longer quiet. */
  woke(): void;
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
  /** From when the link counts as quiet, unless there is payload before. */
  quietAt: number;
  readonly #clock: Clock;
  readonly #policy: PathPolicy;
  readonly #host: PathSetHost;
  readonly #alarm: Alarm;
  readonly #probation = new Probation();
  /** When the choice must be made anew, because a path's probation ends. */
  #rerank: { readonly at: number; readonly watched: WatchedPath } | undefined;
  /** Oldest first. */
  readonly #paths = new Set<WatchedPath>();

  constructor(clock: Clock, policy: PathPolicy, host: PathSetHost) {
    this.#clock = clock;
    this.#policy = policy;
    this.#host = host;
    this.quietAt = clock.now() + Timing.quietAfter;
    this.#alarm = new Alarm(clock, (lateMs) => this.#review(lateMs));
  }

  get all(): WatchedPath[] {
    return [...this.#paths];
  }

  get forSignals(): WatchedPath | undefined {
    return choose(
      'signals',
      this.all.filter(({ health }) => health === 'usable'),
    );
  }

  has(watched: WatchedPath): boolean {
    return this.#paths.has(watched);
  }

  usable(kind: PathKind): WatchedPath | undefined {
    for (const watched of this.#paths) if (watched.path.kind === kind && watched.health === 'usable') return watched;
    return undefined;
  }

  /** Whether this kind of path has failed under load, and any other is preferred for now. */
  isPassedOver(kind: PathKind): boolean {
    return this.#clock.now() < this.#probation.until(kind);
  }

  /** Takes a path and probes it. `provenAt`: a handshake that left then has already come back over it. */
  add(path: Path, provenAt?: number): void {
    const now = this.#clock.now();
    const proving = this.all.filter((other) => other.health === 'proving');
    if (proving[0] && proving.length >= MAX_PROVING) this.remove(proving[0]);
    const watched = new WatchedPath(path, now);
    this.#paths.add(watched);
    this.#sizeProbes(watched, now);
    if (provenAt === undefined) this.#probe(watched, now);
    const { guard } = this.#host;
    path.start({
      record: (record, lossy) => guard(() => this.has(watched) && this.#host.record(watched, record, lossy)),
      progress: () => {
        watched.progressed(this.#clock.now());
        this.#schedule(watched);
      },
      refill: () => guard(() => this.#host.refill(watched)),
      closed: () => guard(() => this.remove(watched)),
    });
    if (provenAt !== undefined) this.#answered(watched, provenAt, now);
  }

  remove(watched: WatchedPath): void {
    if (!this.#paths.delete(watched)) return;
    this.#noteFailure(watched, this.#clock.now());
    watched.path.close();
    this.#changed(watched, 'closed');
  }

  /** Closes the direct paths that are not in use, which would cost a quiet link as much as those that are. */
  removeSpares(): void {
    for (const watched of this.all) {
      const used = watched === this.forStreams || watched === this.forDatagrams || watched.path.kind === 'proxy';
      if (!used && !this.isPassedOver(watched.path.kind)) this.remove(watched);
    }
  }

  /** There is payload, or reason to expect some. */
  wake(now: number = this.#clock.now()): void {
    const wasQuiet = now >= this.quietAt;
    this.quietAt = now + Timing.quietAfter;
    if (!wasQuiet) return;
    for (const watched of this.#paths) this.#schedule(watched);
    this.#host.woke();
  }

  heard(watched: WatchedPath, now: number, payload: boolean): void {
    if ((watched.health === 'silent' || watched.isOverdue(now)) && this.#isLineOut(now)) this.#probation.excuse(now);
    watched.heard(now, payload);
    if (payload) this.wake(now);
    this.#schedule(watched);
  }

  sentPayload(watched: WatchedPath, now: number): void {
    watched.sentPayload(now);
    this.wake(now);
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
    const wasNear = watched.isNear;
    watched.measure(sentAt, now);
    if (!this.has(watched)) return;
    this.#schedule(watched);
    if (watched.health === 'usable' && watched.isNear !== wasNear && watched.path.kind !== 'proxy') {
      this.#changed(watched, 'reranked');
    }
    if (watched.health === 'usable' || watched.needsFullSize) return;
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
    this.#noteFailure(watched, now);
    watched.become('silent', now);
    if (this.#isLineOut(now)) this.#probation.excuse(now);
    this.#sizeProbes(watched, now);
    this.#probe(watched, now);
    this.#changed(watched, 'silent');
  }

  #isLineOut(now: number): boolean {
    return this.all.every((watched) => watched.health !== 'usable' || watched.isOverdue(now));
  }

  /** For a path that has to prove itself. The data channel never looks for a smaller packet size, so it is always in doubt. */
  #sizeProbes(watched: WatchedPath, now: number): void {
    const { kind } = watched.path;
    if (kind === 'ice' || this.#probation.applies(kind, now)) watched.demandFullSize(now);
  }

  #noteFailure(watched: WatchedPath, now: number): void {
    const { health, needsFullSize, path } = watched;
    if (health !== 'usable' || path.kind === 'proxy') return;
    if (needsFullSize || this.#host.isLoaded(watched)) this.#probation.failed(path.kind, now);
  }

  #changed(watched: WatchedPath, change: PathChange): void {
    const now = this.#clock.now();
    const usable = this.all.filter(
      ({ health, path }) => health === 'usable' && (path.kind !== 'proxy' || this.#policy.proxyAllowed),
    );
    const trusted = usable.filter(({ path }) => !this.isPassedOver(path.kind));
    const best = (use: Use): WatchedPath | undefined => choose(use, trusted) ?? choose(use, usable);
    const kept = this.forStreams && this.has(this.forStreams) ? this.forStreams : undefined;
    this.forStreams = best('streams') ?? kept;
    this.forDatagrams = best('datagrams') ?? this.forStreams;
    [this.#rerank] = usable
      .map((each) => ({ at: this.#probation.until(each.path.kind), watched: each }))
      .filter(({ at }) => at > now)
      .sort((a, b) => a.at - b.at);
    for (const other of this.#paths) this.#schedule(other);
    this.#host.changed(watched, change);
  }

  #review(lateMs: number): void {
    const now = this.#clock.now();
    if (this.#rerank && now >= this.#rerank.at) this.#changed(this.#rerank.watched, 'reranked');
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
    const rerankAt = this.#rerank?.at ?? Infinity;
    this.#alarm.by(Math.min(this.#probeAt(watched), watched.silentAt, this.#abandonAt(watched), rerankAt));
  }

  #probeAt(watched: WatchedPath): number {
    const standby = watched.path.kind === 'proxy' && watched !== this.forStreams;
    const [awakeMs, quietMs] = standby
      ? [Timing.probeStandby, Timing.probeQuietStandby]
      : [Timing.probeWhileIdle, Timing.probeWhileQuiet];
    const idleMs = watched.heardAt + awakeMs < this.quietAt ? awakeMs : quietMs;
    // The client's probes tell the service as much as its own would, so the service lets the client go first.
    return watched.probeAt(this.#policy.role === 'service' ? idleMs + Timing.probeWhileSilent : idleMs);
  }

  /** A silent path is kept while it is the last hope. The client looks after the proxy's routes by itself. */
  #abandonAt(watched: WatchedPath): number {
    const kept = watched.health === 'usable' || watched === this.forStreams || watched.path.kind === 'proxy';
    return kept ? Infinity : watched.since + Timing.attempt;
  }
}
