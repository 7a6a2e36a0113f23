import { sameBytes } from '../endpoint/bytes.js';
import { ListMirror } from '../endpoint/list-mirror.js';
import type { ServiceInfo, ServiceList } from '../protocol/site-messages.js';
import { RemoteService } from './remote-service.js';

/** The events about a client's services. */
export interface ServiceGroupEvents {
  serviceOnline: [service: RemoteService];
  serviceOffline: [service: RemoteService];
  serviceIncluded: [service: RemoteService];
  serviceRemoved: [service: RemoteService];
  /** Its hostname, version or key has changed. */
  serviceUpdated: [service: RemoteService];
}

/** What a service group reports. */
export interface ServiceGroupHost {
  announce(name: keyof ServiceGroupEvents, service: RemoteService): void;
  /** Something about the service is new. Called before the events that tell of it. */
  changed(service: RemoteService): void;
}

/** The services of a client's site, as the broker reports them. */
export class ServiceGroup {
  /** On a single-service site, the one object for its service, whether or not that exists yet. */
  readonly only: RemoteService | undefined;
  readonly #host: ServiceGroupHost;
  readonly #mirror = new ListMirror<ServiceInfo>();
  /** By the broker's ids. */
  readonly #services = new Map<number, RemoteService>();
  readonly #byHostname = new Map<string, RemoteService>();
  readonly #everSeen = new WeakSet<RemoteService>();
  #clientOnline = false;

  constructor(singleService: boolean, host: ServiceGroupHost) {
    this.#host = host;
    this.only = singleService ? this.#create(0) : undefined;
  }

  get all(): RemoteService[] {
    return this.only ? [this.only] : [...this.#services.values()];
  }

  /** Whether `service` came from this group, even if it has been removed since. */
  owns(service: RemoteService): boolean {
    return this.#everSeen.has(service);
  }

  find(idOrHostname: number | string): RemoteService | undefined {
    if (typeof idOrHostname === 'string') return this.#byHostname.get(idOrHostname);
    if (typeof idOrHostname !== 'number') throw new TypeError('a service is found by its id or its hostname');
    if (this.only) return idOrHostname === 0 ? this.only : undefined;
    return this.#services.get(idOrHostname);
  }

  receive(list: ServiceList): void {
    const { entries, removedIds } = this.#mirror.changes(list, this.#services);
    for (const id of removedIds) this.#remove(id);
    for (const info of entries) this.#put(info);
  }

  /** The broker connection has ended, perhaps in the middle of a list. */
  interrupt(): void {
    this.#mirror.interrupt();
  }

  /** Services count as online only while the client is. */
  setClientOnline(online: boolean): void {
    this.#clientOnline = online;
    for (const service of this.#services.values()) this.#reportPresence(service);
  }

  #create(id: number): RemoteService {
    const service = new RemoteService(id);
    this.#everSeen.add(service);
    return service;
  }

  #put(info: ServiceInfo): void {
    const known = this.#services.get(info.id);
    if (!known && this.only) for (const id of this.#services.keys()) this.#remove(id);
    const service = known ?? this.only ?? this.#create(info.id);
    const before = known?.info;
    // A restart that was too quick for the broker to notice is still a restart to the application.
    if (before && !sameBytes(before.instanceId, info.instanceId)) this.#setOnline(service, false);
    this.#forgetHostname(service);
    service.info = info;
    service.removed = false;
    this.#services.set(info.id, service);
    this.#byHostname.set(info.hostname, service);
    this.#host.changed(service);
    if (!before) this.#host.announce('serviceIncluded', service);
    else if (
      before.hostname !== info.hostname ||
      before.version !== info.version ||
      !sameBytes(before.publicKey, info.publicKey)
    ) {
      this.#host.announce('serviceUpdated', service);
    }
    this.#reportPresence(service);
  }

  #remove(id: number): void {
    const service = this.#services.get(id);
    if (!service) return;
    this.#services.delete(id);
    this.#forgetHostname(service);
    service.removed = true;
    this.#host.changed(service);
    this.#setOnline(service, false);
    this.#host.announce('serviceRemoved', service);
  }

  #forgetHostname(service: RemoteService): void {
    if (this.#byHostname.get(service.getHostname()) === service) this.#byHostname.delete(service.getHostname());
  }

  #reportPresence(service: RemoteService): void {
    this.#setOnline(service, this.#clientOnline && service.info?.session !== undefined);
  }

  #setOnline(service: RemoteService, online: boolean): void {
    if (service.online === online) return;
    service.online = online;
    this.#host.announce(online ? 'serviceOnline' : 'serviceOffline', service);
  }
}
