import type { Logger } from '../../protocol/logger.js';
import type { Bus } from '../bus/bus.js';
import type { AccountKind } from '../core/accounts.js';
import type { BrokerLimits } from '../core/limits.js';
import { ThrottledLogger } from '../core/throttled-logger.js';
import { Committer } from '../events/committer.js';
import { Bridges } from '../relay/bridges.js';
import { isFull } from '../store/failures.js';
import { changesSince, latestRevision } from '../store/site-changes.js';
import type { Change, Store } from '../store/store.js';
import type { AccountRow } from '../store/tables.js';
import { Connection } from '../wire/connection.js';
import { handOff } from './hand-off.js';
import { LinkLog } from './link-log.js';
import { Presence } from './presence.js';
import { Site, type SiteContext } from './site.js';
import { Usage } from './usage.js';

const ROUND_MS = 5000;
const USAGE_ROUNDS = 6;
/** An empty site stays loaded for this many rounds, so that a lone endpoint's reconnections do not each load it. */
const LINGER_ROUNDS = 12;

interface LoadedSite {
  readonly site: Site;
  readonly subscription: Promise<() => void>;
  logins: number;
  idleRounds: number;
}

/** The sites that this node serves. Every change to access goes through here, which puts it into effect. */
export class Sites implements SiteContext {
  readonly store: Store;
  readonly bus: Bus;
  readonly bridges: Bridges;
  readonly usage: Usage;
  readonly presence: Presence;
  readonly links: LinkLog;
  readonly committer: Committer;
  readonly logger: Logger;
  readonly throttled: ThrottledLogger;
  /** Events that this node has stored since its start. */
  eventsCommitted = 0;
  readonly #loaded = new Map<string, LoadedSite>();
  readonly #timer: NodeJS.Timeout;
  #polledRevision: number;
  /** That of this node's last change. */
  #ownRevision = 0;
  #rounds = 0;
  #round: Promise<void> | undefined;

  private constructor(store: Store, bus: Bus, limits: BrokerLimits, logger: Logger, revision: number) {
    this.store = store;
    this.bus = bus;
    this.logger = logger;
    this.throttled = new ThrottledLogger(logger);
    this.usage = new Usage(store, logger);
    this.presence = new Presence(store.db, this.throttled);
    this.links = new LinkLog(store.db, this.presence.nodeId, this.throttled);
    this.committer = new Committer(store.db, limits.eventBytesPerSite, (ledger) => {
      for (const { events } of ledger.appended) this.eventsCommitted += events.length;
      this.#guard(ledger.siteId, (site) => site.events.committed(ledger));
      bus.publish(ledger.siteId, { type: 'events', value: null });
    });
    this.bridges = new Bridges(
      bus,
      {
        prepare: async (open, from) => this.#loaded.get(open.siteId)?.site.prepareRoute(open, from),
        offer: (open) => this.#loaded.get(open.siteId)?.site.offerRoute(open) ?? 'Interrupted',
      },
      logger,
    );
    bus.listen({
      notes: (notes, from) => this.bridges.hear(notes, from),
      reconnected: () => {
        for (const id of this.#loaded.keys()) this.#guard(id, (site) => site.rejoin());
      },
    });
    this.#polledRevision = revision;
    this.#timer = setInterval(() => this.#startRound(), ROUND_MS);
  }

  static async start(store: Store, bus: Bus, limits: BrokerLimits, logger: Logger): Promise<Sites> {
    // A node that is alone need not wait to find that the one before it has died.
    if (!bus.shared) {
      await new Presence(store.db, logger).retireOthers(0).catch((error: unknown) => {
        if (!isFull(error)) throw error;
      });
    }
    return new Sites(store, bus, limits, logger, await latestRevision(store.db));
  }

  /** Why this node takes no logins at the moment, if it takes none. */
  get obstacle(): string | undefined {
    if (this.presence.leaving) return 'this node is shutting down';
    return this.bus.connected ? undefined : 'this node has lost its connection to NATS';
  }

  /** Runs a login with its site loaded, at `revision` or later. */
  async use<T>(siteId: string, revision: number, login: (site: Site) => Promise<T>): Promise<T> {
    const loaded = this.#loaded.get(siteId) ?? this.#load(siteId);
    loaded.logins++;
    loaded.idleRounds = 0;
    try {
      await loaded.subscription;
      await loaded.site.catchUp(revision);
      return await login(loaded.site);
    } finally {
      loaded.logins--;
    }
  }

  /** False for a site that was put away while a login was using it. */
  serves(site: Site): boolean {
    return this.#loaded.get(site.id)?.site === site;
  }

  /** Commits a change, and resolves once this node has acted on it. */
  async change<T>(work: (change: Change) => Promise<T>): Promise<T> {
    const [result, { siteIds, previous, revision }, seen] = await this.store.change(async (change) => {
      const seen = Math.max(this.#polledRevision, this.#ownRevision);
      return [await work(change), change, seen] as const;
    });
    // The change has leapt beyond what the store lost, so the next round would not notice.
    if (previous < seen) this.#startOver(previous);
    this.#ownRevision = Math.max(this.#ownRevision, revision);
    for (const siteId of siteIds) {
      this.bus.publish(siteId, { type: 'changed', value: revision });
      // The change stands whatever happens here, and the next round tries again.
      await this.#catchUp(siteId, revision).catch((error: unknown) => {
        this.logger.error({ err: error, site: siteId }, 'failed to read a change');
      });
    }
    return result;
  }

  /** Stores what this node knows of presence, of links and of ended sessions, so that a query finds it. */
  async flush(): Promise<void> {
    await Promise.all([this.presence.save(), this.links.save(), this.usage.save()]);
  }

  /** The bytes that an account's sessions on this node have relayed since they were last saved. */
  unsavedBytes(kind: AccountKind, row: Pick<AccountRow, 'site_id' | 'id'>): number {
    const site = this.#loaded.get(row.site_id)?.site;
    return site?.loginsOf(kind, row.id).reduce((sum, { routes }) => sum + routes.relayedBytes, 0) ?? 0;
  }

  /** The periodic work: finds changes that the bus did not tell of, saves usage, and clears out idle sites and old events. */
  #startRound(): void {
    // Even while the last round waits for the store, or the other nodes would take this one's services for offline.
    if (this.bus.shared) for (const id of this.#loaded.keys()) this.#guard(id, (site) => site.round());
    this.#round ??= this.#runRound()
      .catch((error: unknown) => this.logger.error({ err: error }, 'failed to poll the store'))
      .finally(() => {
        this.#round = undefined;
      });
  }

  /** Refuses further logins, and moves the sessions to the other nodes. */
  async handOff(periodMs: number): Promise<void> {
    this.presence.leaving = true;
    await handOff(
      [...this.#loaded.values()].map(({ site }) => site),
      periodMs,
    );
  }

  /** Call it after the connections have ended. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.bridges.close();
    await this.#round;
    await this.committer.settled();
    for (const loaded of this.#loaded.values()) this.#unload(loaded);
    await this.usage.save();
    await this.links.close();
    await this.presence.close();
    this.throttled.flush();
  }

  #load(siteId: string): LoadedSite {
    const site = new Site(siteId, this);
    const subscription = this.bus.subscribe(siteId, (news, from) => this.#guard(siteId, () => site.hear(news, from)));
    const loaded = { site, subscription, logins: 0, idleRounds: 0 };
    this.#loaded.set(siteId, loaded);
    subscription.catch(() => this.#loaded.delete(siteId));
    return loaded;
  }

  #unload({ site, subscription }: LoadedSite): void {
    this.#loaded.delete(site.id);
    site.close();
    subscription.then((unsubscribe) => unsubscribe()).catch(() => {});
  }

  /** Runs work for a loaded site that no caller waits for, so that a fault in it spares the node. */
  #guard(siteId: string, work: (site: Site) => void): void {
    const loaded = this.#loaded.get(siteId);
    try {
      if (loaded) work(loaded.site);
    } catch (error) {
      this.throttled.error({ err: error, site: siteId }, 'failed to serve a site');
    }
  }

  /** The mirrors hold what the store has lost, so every endpoint logs in again, to a site that is read afresh. */
  #startOver(revision: number): void {
    this.logger.warn({}, 'the store has gone back in time; every endpoint logs in again');
    this.#polledRevision = revision;
    this.#ownRevision = 0;
    const all = [...this.#loaded.values()];
    const connections = all.flatMap(({ site }) => site.sessions().map(({ connection }) => connection));
    Connection.dismissAll(connections, 'Retry', "the broker's data was restored");
    for (const loaded of all) this.#unload(loaded);
  }

  async #catchUp(siteId: string, revision: number): Promise<void> {
    await this.#loaded.get(siteId)?.site.catchUp(revision);
  }

  async #runRound(): Promise<void> {
    const savesUsage = ++this.#rounds % USAGE_ROUNDS === 0;
    for (const loaded of this.#loaded.values()) {
      const { site } = loaded;
      if (savesUsage)
        for (const session of site.sessions()) if (session.routes.relayedBytes) this.usage.collect(session);
      if (!site.isEmpty || loaded.logins > 0) loaded.idleRounds = 0;
      else if (++loaded.idleRounds > LINGER_ROUNDS) this.#unload(loaded);
    }
    const seen = [...this.#loaded.values()].reduce(
      (most, { site }) => Math.max(most, site.mirror.revision),
      this.#polledRevision,
    );
    const latest = await latestRevision(this.store.db);
    if (latest < seen) this.#startOver(latest);
    let polled = this.#polledRevision;
    for (const { site_id, revision } of await changesSince(this.store.db, polled)) {
      await this.#catchUp(site_id, revision);
      polled = Math.max(polled, revision);
    }
    this.#polledRevision = polled;
    if (savesUsage) await this.usage.save();
    await this.presence.round(this.bus.shared, () => [...this.#loaded.values()].flatMap(({ site }) => site.sessions()));
    await this.committer.sweep();
  }
}
