import { inChunks } from '../../protocol/chunks.js';
import type { Logger } from '../../protocol/logger.js';
import type { OfferRoute, RouteEnd } from '../../protocol/route-messages.js';
import type { UserInfo } from '../../protocol/site-messages.js';
import type { Bus } from '../bus/bus.js';
import type { LoginMark, OpenBridge, SessionReport, SiteNews } from '../bus/messages.js';
import type { AccountKind } from '../core/accounts.js';
import { type EventContext, SiteEvents } from '../events/site-events.js';
import type { Bridge } from '../relay/bridge.js';
import type { Bridges } from '../relay/bridges.js';
import type { Leg } from '../relay/leg.js';
import { readSiteDelta, type SiteDelta, shapeSite } from '../store/site-changes.js';
import type { Change } from '../store/store.js';
import { ClientSession, type ClientSite } from './client-session.js';
import { ConcurrentLogins } from './concurrent-logins.js';
import { ExpiryAlarm } from './expiry.js';
import { Leases } from './leases.js';
import type { LinkLog } from './link-log.js';
import { Mirror } from './mirror.js';
import type { Presence } from './presence.js';
import { RollCall } from './roll-call.js';
import { ServiceSession, type ServiceSite } from './service-session.js';
import { type Identity, isConcurrent, type Session } from './session.js';
import { SharedList } from './shared-list.js';
import type { Usage } from './usage.js';
import { Views } from './views.js';
import { Watchers } from './watchers.js';

const REPORTS_PER_MESSAGE = 500;

/** What all the sites of a node share. */
export interface SiteContext extends EventContext {
  readonly bus: Bus;
  readonly bridges: Bridges;
  readonly logger: Logger;
  readonly usage: Usage;
  readonly presence: Presence;
  readonly links: LinkLog;
  change(work: (change: Change) => Promise<void>): Promise<void>;
}

/** A site that has sessions on this node. It keeps them in line with the store and with each other. */
export class Site implements ServiceSite, ClientSite {
  readonly id: string;
  readonly events: SiteEvents;
  readonly mirror = new Mirror();
  readonly concurrent = new ConcurrentLogins();
  readonly views = new Views(this.mirror);
  readonly userList = new SharedList<UserInfo>({
    ids: () => this.mirror.users.keys(),
    entry: (id) => this.mirror.userInfo(id),
    weigh: ({ roles }) => roles.reduce((sum, role) => sum + Buffer.byteLength(role) + 4, 0),
    message: (value) => ({ type: 'users', value }),
  });
  readonly #services = new Map<number, ServiceSession>();
  readonly #clients = new Map<number, ClientSession>();
  readonly #clientsByUser = new Watchers<ClientSession>();
  /** For each client, the services whose links with it passed a check since their last `recheckLinks`. */
  readonly #servicesByClient = new Watchers<ServiceSession>();
  readonly #remote = new Leases();
  readonly #expiry = new ExpiryAlarm(() => this.#expire());
  readonly #context: SiteContext;
  /** Reads of the store and news from the bus take effect in the order in which they were asked for. */
  #lastStep: Promise<unknown> = Promise.resolve();
  #shaping: Promise<void> | undefined;
  readonly #statelessGuests = new Set<Session>();
  #rollCall: RollCall | undefined;

  constructor(id: string, context: SiteContext) {
    this.id = id;
    this.events = new SiteEvents(id, context);
    this.#context = context;
  }

  get links(): LinkLog {
    return this.#context.links;
  }

  get isEmpty(): boolean {
    return this.#services.size + this.#clients.size === 0;
  }

  get statelessGuests(): number {
    return this.#statelessGuests.size;
  }

  sessions(): Session[] {
    return [...this.#services.values(), ...this.#clients.values()];
  }

  sessionOf(kind: AccountKind, id: number): Session | undefined {
    return this.#sessionsOf(kind).get(id);
  }

  /** An account's ordinary login and its concurrent ones. */
  loginsOf(kind: AccountKind, accountId: number): Session[] {
    const ordinary = this.sessionOf(kind, accountId);
    return [...(ordinary ? [ordinary] : []), ...(kind === 'client' ? this.concurrent.of(accountId) : [])];
  }

  watchUser(client: ClientSession, userId: number): void {
    this.#clientsByUser.remove(client);
    if (userId !== 0) this.#clientsByUser.add(client, userId);
  }

  watchClient(service: ServiceSession, clientId: number): void {
    this.#servicesByClient.add(service, clientId);
  }

  unwatchClients(service: ServiceSession): void {
    this.#servicesByClient.remove(service);
  }

  notePresence(session: Session): void {
    this.#context.presence.note(session);
  }

  noteClash(session: Session): void {
    this.#context.presence.noteClash(session);
  }

  /** Resolves once the changes up to `revision` are in effect. */
  async catchUp(revision: number): Promise<void> {
    const isCurrent = (): boolean => this.mirror.revision >= revision || this.mirror.removed;
    if (isCurrent()) return;
    await this.#inTurn(async () => {
      if (isCurrent()) return;
      const delta = await this.#context.store.snapshot((db) => readSiteDelta(db, this.id, this.mirror.revision));
      if (delta) this.#apply(delta);
      else this.#dissolve();
    });
  }

  shape(structure: Uint8Array): Promise<void> {
    this.#shaping ??= this.#context
      .change((change) => shapeSite(change, this.id, structure))
      .catch((error: unknown) => {
        this.#context.logger.error({ err: error, site: this.id }, 'failed to store a site structure');
        throw error;
      })
      .finally(() => {
        this.#shaping = undefined;
      });
    return this.#shaping;
  }

  /** The instance of a login on the same account that comes after this one, if there is such a login. */
  loginAfter(identity: Identity): Uint8Array | undefined {
    const { kind, id, account, serial } = identity;
    if (!account || isConcurrent(identity)) {
      const other = this.#clients.get(id)?.identity;
      return other && other.serial >= serial ? other.instanceId : undefined;
    }
    const entry = this.mirror.account(kind, id);
    return entry?.key === account.key && entry.login.serial > serial ? entry.login.instanceId : undefined;
  }

  /** Whether a later login has taken the place of a session that has left. */
  isSucceeded(session: Session): boolean {
    return this.concurrent.hasMoved(session) || this.loginAfter(session.identity) !== undefined;
  }

  /** Whether an instance other than this one is logged in on an account: here, or as an online service elsewhere. */
  isHeldAgainst(kind: AccountKind, id: number, instanceId: Uint8Array): boolean {
    const elsewhere = kind === 'service' && this.#remote.has(id);
    const holder = this.sessionOf(kind, id)?.identity ?? (elsewhere ? this.mirror.account(kind, id)?.login : undefined);
    return holder?.instanceId !== undefined && Buffer.compare(holder.instanceId, instanceId) !== 0;
  }

  /** Adds a session. One that it replaces is never seen to leave, so a service that reconnects stays online. */
  join(session: ServiceSession | ClientSession): void {
    const { kind, id, instanceId } = session.identity;
    const replaced = this.#sessionsOf(kind).get(id);
    if (session instanceof ServiceSession) this.#services.set(id, session);
    else this.#clients.set(id, session);
    if (!session.identity.account) this.#statelessGuests.add(session);
    this.concurrent.add(session);
    replaced?.yieldTo(instanceId);
    session.review();
    this.#announce([session]);
  }

  leave(session: Session): void {
    const { kind, id } = session.identity;
    this.#statelessGuests.delete(session);
    this.concurrent.delete(session);
    this.#context.usage.collect(session);
    this.#context.logger.info(session.logFields(), 'logged out');
    if (this.#sessionsOf(kind).get(id) !== session) return;
    this.#sessionsOf(kind).delete(id);
    // An endpoint that has moved to another node is not seen to go offline either.
    if (!this.isSucceeded(session)) this.notePresence(session);
    this.#announce([session]);
  }

  /** Sends a session to another node, and tells nobody that it left. Returns false if it had ended already. */
  handOff(session: Session): boolean {
    const { kind, id } = session.identity;
    if (session.connection.ended) return false;
    this.#sessionsOf(kind).delete(id);
    if (kind === 'service' && session.online) this.#remote.grant(id, undefined);
    this.concurrent.handOff(session);
    session.connection.dismiss('Retry', 'this node is shutting down');
    return true;
  }

  /** Resolves once the other nodes have had the time to say which services they have. Only the first call asks. */
  callRoll(): Promise<void> {
    const { bus } = this.#context;
    if (!this.#rollCall) {
      const services = bus.shared ? [...this.mirror.services] : [];
      const unknown = services.filter(([, { login }]) => login.serial > 0 && !login.online).map(([id]) => id);
      this.#rollCall = new RollCall(unknown, () => bus.publish(this.id, { type: 'rollCall', value: null }));
    }
    return this.#rollCall.done;
  }

  isServiceOnline(serviceId: number): boolean {
    return this.#services.get(serviceId)?.online ?? this.#remote.has(serviceId);
  }

  routeTo(serviceId: number, offer: Omit<OfferRoute, 'route'>, client: ClientSession): Leg | Bridge | RouteEnd {
    const service = this.#services.get(serviceId);
    if (service) return service.offerRoute(offer);
    const node = this.#remote.nodeOf(serviceId);
    if (node === undefined) return 'Interrupted';
    const { revision } = this.mirror;
    return this.#context.bridges.open(node, {
      ...offer,
      siteId: this.id,
      revision,
      serviceId,
      session: client.report(),
    });
  }

  /** Learns what the node that opens a route knows of its client. */
  async prepareRoute({ revision, session }: OpenBridge, from: string): Promise<void> {
    await this.catchUp(revision);
    this.#takeRemote([session], from);
  }

  /** Offers a route from another node to its service. A refusal lets the client try again, by that node's next news. */
  offerRoute({ serviceId, linkId, resume, client }: OpenBridge): Leg | RouteEnd {
    const service = this.#services.get(serviceId);
    if (service?.online && !service.isRevoked(client)) return service.offerRoute({ linkId, resume, client });
    this.#context.bus.publish(this.id, { type: 'changed', value: this.mirror.revision });
    return 'Interrupted';
  }

  /** Acts on news from another node. */
  hear(news: SiteNews, from: string): void {
    const failed = (error: unknown): void =>
      this.#context.logger.error({ err: error, site: this.id }, 'failed to read a change');
    if (news.type === 'rollCall') this.#publishAll();
    else if (news.type === 'events') this.events.poll();
    else if (news.type === 'changed') this.catchUp(news.value).catch(failed);
    else if (news.type === 'sessions') this.#inTurn(async () => this.#takeRemote(news.value, from)).catch(failed);
    else if (news.type === 'overtaken') this.#evictBefore(news.value);
  }

  /** Makes up for messages that the bus dropped: repeats this node's reports, and lets those of others run out. */
  round(): void {
    this.events.poll();
    // While the bus is away, silence says nothing about the other nodes.
    if (!this.#context.bus.connected) return;
    this.#publishAll();
    const expired = this.#remote.round();
    for (const id of expired) {
      const service = this.mirror.services.get(id);
      if (service) service.login = { ...service.login, online: false };
    }
    this.views.changed(expired);
  }

  /** The bus is back. The other nodes may take a little longer. */
  rejoin(): void {
    this.#remote.renewAll();
    this.#publishAll();
    this.#context.bus.publish(this.id, { type: 'rollCall', value: null });
    this.#context.bus.publish(this.id, { type: 'changed', value: this.mirror.revision });
  }

  /** The node no longer serves this site. */
  close(): void {
    this.#expiry.close();
  }

  #sessionsOf(kind: AccountKind): Map<number, Session> {
    return kind === 'service' ? this.#services : this.#clients;
  }

  #inTurn(step: () => Promise<void>): Promise<void> {
    const done = this.#lastStep.then(step);
    this.#lastStep = done.catch(() => {});
    return done;
  }

  #apply(delta: SiteDelta): void {
    const { everyone, reshaped, usersAltered, retagged } = this.mirror.apply(delta);
    if (delta.users.size > 0) this.#expiry.set(this.mirror.nextExpiry);
    const services = [...(everyone ? this.#services : delta.services).keys()].flatMap(
      (id) => this.#services.get(id) ?? [],
    );
    const clients = [
      ...(everyone ? this.#clients.values() : [...delta.clients.keys()].flatMap((id) => this.loginsOf('client', id))),
      ...[...delta.users.keys()].flatMap((id) => this.#clientsByUser.of(id)),
    ];
    // One delta can hold both a narrower scope and news of a service beyond it.
    for (const client of clients) if (client instanceof ClientSession) client.leaveStaleView();
    // The id 0 may already belong to a new service, whose queues take the place of the old ones.
    for (const [id, row] of delta.services) if (!row && id !== 0) this.events.forgetService(id);
    // Users first: a service must know a user before it is offered a route from one of its clients.
    this.userList.changed([...new Set([...delta.users.keys(), ...(reshaped ? this.mirror.users.keys() : [])])]);
    // Clients that are about to be blocked are spared the news of every service going offline.
    if (!this.mirror.enabled) for (const client of clients) client.review();
    for (const service of services) service.review();
    const remaining = services.filter(({ connection }) => !connection.ended);
    this.#announce(remaining, delta.services.keys());
    for (const client of clients) client.review();
    if (everyone || usersAltered) for (const service of this.#services.values()) service.recheckLinks();
    else {
      for (const id of delta.clients.keys()) this.#recheckLinksOf(id);
      for (const id of retagged) this.#services.get(id)?.recheckLinks();
    }
  }

  /** Every node does this by its own clock, since nothing is written. A service ends the links of a user that it loses. */
  #expire(): void {
    const expired = this.mirror.expire();
    this.#expiry.set(this.mirror.nextExpiry);
    for (const client of expired.flatMap((id) => this.#clientsByUser.of(id))) client.review();
    try {
      this.userList.changed(expired);
    } catch (error) {
      this.#context.logger.error({ err: error, site: this.id }, 'failed to tell services of an expiry');
    }
  }

  #dissolve(): void {
    this.mirror.removed = true;
    for (const session of this.sessions().reverse()) session.review();
  }

  #recheckLinksOf(clientId: number): void {
    for (const service of this.#servicesByClient.of(clientId)) service.recheckLinks();
  }

  /** Tells clients and other nodes where these sessions stand; and clients, in the same breath, of `editedServices`. */
  #announce(sessions: readonly Session[], editedServices: Iterable<number> = []): void {
    const reports = sessions.map((session) => session.report());
    const changed = new Set(editedServices);
    for (const report of reports) if (this.#take(report, undefined)) changed.add(report.id);
    this.views.changed([...changed]);
    this.#publish(reports);
  }

  #publishAll(): void {
    this.#publish(this.sessions().map((session) => session.report()));
  }

  #publish(reports: readonly SessionReport[]): void {
    for (const some of inChunks(reports, REPORTS_PER_MESSAGE)) {
      this.#context.bus.publish(this.id, { type: 'sessions', value: some });
    }
  }

  #takeRemote(reports: readonly SessionReport[], from: string): void {
    const changed: number[] = [];
    for (const report of reports) {
      // Taken first, so that the evicted session's own last report is already out of date.
      if (this.#take(report, from)) changed.push(report.id);
      this.#evictBefore(report);
      const { kind, id, key } = report;
      const entry = this.mirror.account(kind, id);
      if (!report.online || !entry || entry.key !== key) continue;
      const { serial, instanceId } = entry.login;
      if (serial > report.serial && instanceId) {
        this.#context.bus.publish(this.id, { type: 'overtaken', value: { kind, id, key, serial, instanceId } });
      }
    }
    this.views.changed(changed);
  }

  #evictBefore({ kind, id, key, serial, instanceId }: LoginMark): void {
    const local = this.#sessionsOf(kind).get(id);
    this.concurrent.heard({ id, serial }, local);
    if (local && local.identity.account?.key === key && local.identity.serial < serial) local.yieldTo(instanceId);
  }

  /** Records a report, unless it is out of date. Returns whether clients need to hear of it. */
  #take(report: SessionReport, from: string | undefined): boolean {
    const entry = this.mirror.account(report.kind, report.id);
    if (!entry || entry.key !== report.key || report.serial < entry.login.serial) return false;
    const before = entry.login;
    entry.login = report;
    if (report.kind === 'client') {
      if (before.instanceId && Buffer.compare(before.instanceId, report.instanceId) !== 0) {
        this.#recheckLinksOf(report.id);
      }
      return false;
    }
    if (from !== undefined && report.online) this.#remote.grant(report.id, from);
    else this.#remote.end(report.id);
    this.#rollCall?.heard(report.id);
    return report.serial !== before.serial || report.online !== before.online;
  }
}
