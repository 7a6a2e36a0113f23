import { FromBroker, type ToBroker } from '../../protocol/broker-messages.js';
import type { RaiseEvents } from '../../protocol/event-messages.js';
import type { CheckLinks, ClientIdentity, EndLinks, OfferRoute, RouteEnd } from '../../protocol/route-messages.js';
import type { ServiceState, UserInfo } from '../../protocol/site-messages.js';
import { type Contract, Structure } from '../../protocol/structure.js';
import type { SessionReport } from '../bus/messages.js';
import { Intake } from '../events/intake.js';
import type { Leg } from '../relay/leg.js';
import type { RouteTable } from '../relay/route-table.js';
import { withCause } from '../store/failures.js';
import type { Connection } from '../wire/connection.js';
import type { ServiceEntry } from './mirror.js';
import { type Identity, Session, type SessionSite } from './session.js';
import type { SharedList } from './shared-list.js';

const RECHECK_LINKS = FromBroker.encode({ type: 'recheckLinks', value: null });

/** What a service's session asks of its site. */
export interface ServiceSite extends SessionSite {
  readonly userList: SharedList<UserInfo>;
  /** Gives the site its first structure, unless another service is already doing so. Sessions are then reviewed. */
  shape(structure: Uint8Array): Promise<void>;
  /** Has the service recheck its links at the next change to this client. */
  watchClient(service: ServiceSession, clientId: number): void;
  unwatchClients(service: ServiceSession): void;
}

/** A service's login: its status, its view of the users, the routes offered to it, and verdicts on its links. */
export class ServiceSession extends Session<ServiceSite> {
  readonly #version: string | undefined;
  readonly #contract: Contract;
  #structure: Uint8Array;
  #intake: Intake | undefined;

  constructor(
    site: ServiceSite,
    connection: Connection,
    routes: RouteTable,
    identity: Identity,
    login: { structure: Structure; version?: string | undefined },
  ) {
    super(site, connection, routes, identity);
    this.#version = login.version;
    this.#contract = login.structure.contract;
    this.#structure = new Uint8Array(Structure.encode(login.structure));
  }

  override report(): SessionReport {
    return { ...super.report(), version: this.#version };
  }

  override onMessage(message: ToBroker): void {
    if (message.type === 'checkLinks') this.#checkLinks(message.value);
    else if (message.type === 'raiseEvents') this.#raise(message.value);
    else super.onMessage(message);
  }

  override onEnd(): void {
    this.site.unwatchClients(this);
    this.site.userList.unfollow(this.connection);
    super.onEnd();
  }

  /** Offers the service a route. Returns its leg, which the caller connects, or why there is none. */
  offerRoute(offer: Omit<OfferRoute, 'route'>): Leg | RouteEnd {
    // Otherwise one client could have the service dropped for not reading.
    if (this.connection.congested) return 'Busy';
    const route = this.routes.claimNext();
    if (route === undefined) {
      this.connection.dismiss('Retry', 'this connection has used all its route numbers');
      return 'Interrupted';
    }
    this.connection.send({ type: 'offerRoute', value: { ...offer, route } });
    return this.routes.add(route);
  }

  /** Whether this node knows of something that ends the access of a client for which another node vouches. */
  isRevoked(client: ClientIdentity): boolean {
    return this.#judge(client) === 'Revoked';
  }

  /** Has the service check all its links. Until it does, further changes to their clients need no word. */
  recheckLinks(): void {
    this.site.unwatchClients(this);
    this.connection.sendEncoded(RECHECK_LINKS);
  }

  protected override updateState(): void {
    const { mirror } = this.site;
    const entry = mirror.services.get(this.identity.id);
    const status = entry && this.#status(entry);
    if (!entry || !status) {
      this.site.shape(this.#structure).catch((error: unknown) => {
        this.connection.dismiss('Retry', withCause('the broker could not store the site', error));
      });
      return;
    }
    const wasOnline = this.online;
    this.setStatus(status, entry.hostname);
    if (this.online && !wasOnline) {
      // A site's services may as well share one copy.
      if (mirror.hasStructure(this.#structure)) this.#structure = mirror.encodedStructure ?? this.#structure;
      this.site.userList.follow(this.connection);
    }
    const { hostname, generation } = entry;
    const guestsAllowed = mirror.admitsGuests('Guest');
    this.sendState({ type: 'serviceState', value: { status, hostname, guestsAllowed, generation } });
    if (this.online && !wasOnline) this.#intake?.resume();
    if (wasOnline && !this.online) {
      this.site.userList.unfollow(this.connection);
      this.routes.abortAll('ServiceOffline');
    }
  }

  /** Undefined while the site waits to be shaped by a service such as this one. */
  #status(entry: ServiceEntry): ServiceState['status'] | undefined {
    const { mirror } = this.site;
    if (!mirror.enabled) return 'SiteDisabled';
    if (!entry.enabled) return 'Disabled';
    if (!mirror.structure) return undefined;
    if (mirror.conflictsWith(this.#contract)) return 'ServiceTypeConflict';
    return mirror.accepts(this.#structure) ? 'Online' : 'SiteStructureMismatch';
  }

  #raise(message: RaiseEvents): void {
    const { account } = this.identity;
    this.#intake ??= account && new Intake(this, this.site.events, account);
    this.#intake?.receive(message);
  }

  #checkLinks(links: CheckLinks): void {
    const ended: EndLinks = [];
    for (const { linkId, client } of links) {
      const reason = this.#judge(client);
      if (reason) {
        ended.push({ linkId, reason });
      } else if (client.kind !== 'StatelessGuest') {
        this.site.watchClient(this, this.site.mirror.accountIdOf(client));
      }
    }
    if (ended.length > 0) this.connection.send({ type: 'endLinks', value: ended });
  }

  #judge(client: ClientIdentity): EndLinks[number]['reason'] | undefined {
    const { mirror } = this.site;
    if (client.kind === 'StatelessGuest') {
      const admitted = mirror.clientStatus(undefined, undefined) === 'Online';
      return admitted && client.generation === mirror.guestGeneration ? undefined : 'Revoked';
    }
    const accountId = mirror.accountIdOf(client);
    const entry = mirror.clients.get(accountId);
    if (entry?.generation !== client.generation || mirror.clientStatus(entry, undefined) !== 'Online') return 'Revoked';
    const service = mirror.services.get(this.identity.id);
    if (!service || mirror.scopeOf(entry)?.admits(service) === false) return 'Revoked';
    // A concurrent login that restarts is a new one, and replaces nobody.
    if (accountId !== client.id) return undefined;
    const { instanceId } = entry.login;
    return instanceId && Buffer.compare(instanceId, client.instanceId) !== 0 ? 'Restarted' : undefined;
  }
}
