import type { ToBroker } from '../../protocol/broker-messages.js';
import type { ClientIdentity, OpenRoute, RouteEnd } from '../../protocol/route-messages.js';
import type { Contract } from '../../protocol/structure.js';
import { isAboutEvents, Subscriber } from '../events/subscriber.js';
import type { RouteTable } from '../relay/route-table.js';
import type { Connection } from '../wire/connection.js';
import type { ClientEntry } from './mirror.js';
import { type Identity, Session } from './session.js';
import type { Site } from './site.js';

/** A client's login: its status, its view of the services, and the routes that it opens. */
export class ClientSession extends Session {
  readonly #contract: Contract | undefined;
  #userId = 0;
  #subscriber: Subscriber | undefined;

  constructor(site: Site, connection: Connection, routes: RouteTable, identity: Identity, contract?: Contract) {
    super(site, connection, routes, identity);
    this.#contract = contract;
  }

  override onMessage(message: ToBroker): void {
    if (isAboutEvents(message)) {
      this.#subscriber ??= new Subscriber(this);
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
    this.site.serviceList.unfollow(this.connection);
    this.site.clientsByUser.delete(this.#userId, this);
    super.onEnd();
    this.#subscriber?.review();
  }

  protected override updateState(): void {
    const { mirror, serviceList, clientsByUser } = this.site;
    const entry = this.#entry();
    const status = mirror.clientStatus(entry, this.#contract);
    const user = mirror.userOf(entry);
    if (user.id !== this.#userId) {
      clientsByUser.delete(this.#userId, this);
      this.#userId = user.id;
      clientsByUser.add(user.id, this);
    }
    const wasOnline = this.online;
    this.setStatus(status, user.name);
    if (this.online && !wasOnline) serviceList.follow(this.connection);
    this.sendState({ type: 'clientState', value: { status, user } });
    this.#subscriber?.review();
    if (wasOnline && !this.online) {
      serviceList.unfollow(this.connection);
      this.routes.abortAll('AccessDenied');
    }
  }

  #entry(): ClientEntry | undefined {
    return this.identity.account && this.site.mirror.clients.get(this.identity.id);
  }

  /** Returns why the route cannot open, if it cannot. */
  #openRoute({ route, serviceId, linkId, resume }: OpenRoute): RouteEnd | undefined {
    if (!this.online) return 'AccessDenied';
    const service = this.site.services.get(serviceId);
    if (!(service ? service.online : this.site.remote.has(serviceId))) return 'ServiceOffline';
    if (!this.routes.admitsAnother(this)) return 'Busy';
    const offer = { linkId, resume, client: this.#vouch() };
    const far = service ? service.offerRoute(offer) : this.site.bridgeTo(serviceId, offer, this.report());
    if (typeof far === 'string') return far;
    const near = this.routes.add(route);
    near.connect(far);
    far.connect(near);
    return undefined;
  }

  #vouch(): ClientIdentity {
    const { id, instanceId, publicKey } = this.identity;
    const entry = this.#entry();
    const { guestGeneration } = this.site.mirror;
    if (!entry) return { id, generation: guestGeneration, instanceId, publicKey, kind: 'StatelessGuest', userId: 0 };
    const { generation, userId } = entry;
    return { id, generation, instanceId, publicKey, kind: userId ? 'Member' : 'Guest', userId };
  }
}
