import { admits } from '../../protocol/access.js';
import type { ToBroker } from '../../protocol/broker-messages.js';
import type { ClientIdentity, OfferRoute, OpenRoute, RouteEnd } from '../../protocol/route-messages.js';
import type { Contract } from '../../protocol/structure.js';
import type { ClientPeer, EventAccess } from '../events/peer.js';
import { isAboutEvents, Subscriber } from '../events/subscriber.js';
import type { Bridge } from '../relay/bridge.js';
import type { Leg } from '../relay/leg.js';
import type { RouteTable } from '../relay/route-table.js';
import type { Connection } from '../wire/connection.js';
import type { LinkLog } from './link-log.js';
import type { ClientEntry } from './mirror.js';
import { type Identity, isConcurrent, Session, type SessionSite } from './session.js';
import type { Outlook, View, Viewer, Views } from './views.js';

/** What a client's session asks of its site. */
export interface ClientSite extends SessionSite {
  readonly views: Views;
  /** Has the client reviewed at each change to this user, in place of its last one. Guests have the user 0. */
  watchUser(client: ClientSession, userId: number): void;
  readonly links: LinkLog;
  /** On this node or on another. */
  isServiceOnline(serviceId: number): boolean;
  /** Offers an online service a route. Returns its far end, which the caller connects, or why there is none. */
  routeTo(serviceId: number, offer: Omit<OfferRoute, 'route'>, client: ClientSession): Leg | Bridge | RouteEnd;
}

/** A client's login: its status, its view of the services, and the routes that it opens. */
export class ClientSession extends Session<ClientSite> implements ClientPeer, Viewer {
  readonly #contract: Contract | undefined;
  readonly #firstOnly: boolean;
  /** Undefined unless it is Online. */
  #view: View | undefined;
  #subscriber: Subscriber | undefined;

  constructor(
    site: ClientSite,
    connection: Connection,
    routes: RouteTable,
    identity: Identity,
    login: { contract?: Contract | undefined; multiService: boolean },
  ) {
    super(site, connection, routes, identity);
    this.#contract = login.contract;
    this.#firstOnly = !login.multiService;
  }

  get serviceCount(): number {
    return this.site.mirror.services.size;
  }

  accessTo(name: string): EventAccess | undefined {
    const { mirror } = this.site;
    if (!mirror.structure) return undefined;
    const declaration = mirror.structure.events.find((event) => event.name === name);
    const admitted = declaration !== undefined && admits(declaration.access, mirror.userOf(this.#entry()));
    return { declaration, admitted };
  }

  sees(serviceId: number): boolean {
    return this.#view?.shows(serviceId) ?? false;
  }

  viewChanged(serviceId: number): void {
    this.connection.guard(() => {
      if (!this.sees(serviceId)) this.#abortHiddenRoutes();
      this.#subscriber?.reviewService(serviceId);
    });
  }

  /** Stops the news of services if its scope has changed. The next `review` sends the new list. */
  leaveStaleView(): void {
    if (!this.#view?.isFor(this.#outlook())) this.#leaveView();
  }

  override onMessage(message: ToBroker): void {
    if (isAboutEvents(message)) {
      // The stored positions and the private events belong to the account's ordinary login.
      const reader = isConcurrent(this.identity) ? undefined : this.identity.account;
      this.#subscriber ??= new Subscriber(this, this.site.events, reader);
      this.#subscriber.onMessage(message);
      return;
    }
    if (message.type !== 'openRoute') {
      super.onMessage(message);
      return;
    }
    const { route } = message.value;
    this.routes.claim(route);
    const reason = this.#openRoute(message.value);
    if (reason) this.connection.send({ type: 'closeRoute', value: { route, reason } });
  }

  override onEnd(): void {
    this.site.watchUser(this, 0);
    this.#leaveView();
    super.onEnd();
    this.#subscriber?.review();
  }

  protected override updateState(): void {
    const { mirror } = this.site;
    const entry = this.#entry();
    const status = mirror.clientStatus(entry, this.#contract);
    const user = mirror.userOf(entry);
    this.site.watchUser(this, user.id);
    const wasOnline = this.online;
    this.setStatus(status, user.name);
    if (this.online) this.leaveStaleView();
    else this.#leaveView();
    const entering = this.online && !this.#view;
    if (entering) this.#enterView();
    this.sendState({ type: 'clientState', value: { status, user } });
    this.#subscriber?.review(entering);
    if (wasOnline && (entering || !this.online)) this.#abortHiddenRoutes();
  }

  #outlook(): Outlook {
    return { scope: this.site.mirror.scopeOf(this.#entry()), firstOnly: this.#firstOnly };
  }

  #enterView(): void {
    this.#view = this.site.views.find(this.#outlook());
    this.#view.add(this);
  }

  #leaveView(): void {
    if (this.#view) this.site.views.leave(this, this.#view);
    this.#view = undefined;
  }

  /** The service ends such a link too, but the relay does not wait for that. */
  #abortHiddenRoutes(): void {
    this.routes.abortAll('AccessDenied', ({ serviceId }) => serviceId === undefined || !this.sees(serviceId));
  }

  #entry(): ClientEntry | undefined {
    const { account } = this.identity;
    return account && this.site.mirror.clients.get(account.id);
  }

  /** Returns why the route cannot open, if it cannot. */
  #openRoute({ route, serviceId, linkId, resume }: OpenRoute): RouteEnd | undefined {
    if (!this.online) return 'AccessDenied';
    // The same answer as for an id that no service has.
    if (!this.sees(serviceId) || !this.site.isServiceOnline(serviceId)) return 'ServiceOffline';
    if (!this.routes.admitsAnother(this)) return 'Busy';
    const offer = { linkId, resume, client: this.#vouch() };
    const far = this.site.routeTo(serviceId, offer, this);
    if (typeof far === 'string') return far;
    const near = this.routes.add(route, serviceId);
    near.connect(far);
    near.onEnd = this.site.links.open(this, { serviceId, linkId, resume });
    far.connect(near);
    return undefined;
  }

  #vouch(): ClientIdentity {
    const { id, account, instanceId, publicKey } = this.identity;
    const entry = this.#entry();
    const { guestGeneration } = this.site.mirror;
    if (!entry) return { id, generation: guestGeneration, instanceId, publicKey, kind: 'StatelessGuest', userId: 0 };
    const { generation, userId } = entry;
    const accountId = isConcurrent(this.identity) ? account?.id : undefined;
    return { id, generation, instanceId, publicKey, kind: userId ? 'Member' : 'Guest', userId, accountId };
  }
}
