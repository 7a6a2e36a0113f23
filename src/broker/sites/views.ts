import type { ServiceInfo } from '../../protocol/site-messages.js';
import type { Connection } from '../wire/connection.js';
import type { Mirror } from './mirror.js';
import type { Scope } from './scope.js';
import { SharedList } from './shared-list.js';

/** Which of a site's services a client may know of. */
export interface Outlook {
  /** Undefined admits every service. */
  readonly scope: Scope | undefined;
  /** It logged in as to a single-service site, so it has the service 0 only, also if the site has grown since. */
  readonly firstOnly: boolean;
}

/** A client that has a view. */
export interface Viewer {
  readonly connection: Connection;
  /** The service has come into its view, or left it. */
  viewChanged(serviceId: number): void;
}

/** The services that clients with one outlook know of. All that a client hears of a service passes its view. */
export class View {
  readonly key: string;
  readonly #viewers = new Set<Viewer>();
  readonly #list: SharedList<ServiceInfo>;
  readonly #outlook: Outlook;
  readonly #mirror: Mirror;
  /** What the viewers have been told of, so that they hear of the removal of no other. Undefined if that is all. */
  readonly #shown: Set<number> | undefined;

  constructor(outlook: Outlook, mirror: Mirror) {
    this.key = keyOf(outlook);
    this.#outlook = outlook;
    this.#mirror = mirror;
    const isPartial = outlook.firstOnly || outlook.scope !== undefined;
    this.#shown = isPartial ? new Set([...mirror.services.keys()].filter((id) => this.#admits(id))) : undefined;
    this.#list = new SharedList({
      ids: () => this.#shown ?? mirror.services.keys(),
      entry: (id) => (this.shows(id) ? mirror.serviceInfo(id) : undefined),
      weigh: () => 0,
      message: (value) => ({ type: 'services', value }),
    });
  }

  get isEmpty(): boolean {
    return this.#viewers.size === 0;
  }

  /** Sends a client the list of its services, which replaces any that it had, and from then on every change to it. */
  add(viewer: Viewer): void {
    this.#viewers.add(viewer);
    this.#list.follow(viewer.connection);
  }

  delete(viewer: Viewer): void {
    this.#viewers.delete(viewer);
    this.#list.unfollow(viewer.connection);
  }

  isFor(outlook: Outlook): boolean {
    return this.key === keyOf(outlook);
  }

  shows(serviceId: number): boolean {
    return this.#shown?.has(serviceId) ?? true;
  }

  /** Tells the viewers what they may know of the changes to these services. */
  changed(ids: readonly number[]): void {
    const shown = this.#shown;
    const crossed = shown ? ids.filter((id) => shown.has(id) !== this.#admits(id)) : [];
    const concerned = ids.filter((id) => this.shows(id) || this.#admits(id));
    for (const id of crossed) if (!shown?.delete(id)) shown?.add(id);
    this.#list.changed(concerned);
    for (const id of crossed) for (const viewer of this.#viewers) viewer.viewChanged(id);
  }

  #admits(id: number): boolean {
    const { scope, firstOnly } = this.#outlook;
    const service = this.#mirror.services.get(id);
    return service !== undefined && (id === 0 || !firstOnly) && (scope?.admits(service) ?? true);
  }
}

/** A site's views on this node. Clients with equal outlooks share one, so that each change is encoded once for them. */
export class Views {
  readonly #mirror: Mirror;
  readonly #views = new Map<string, View>();

  constructor(mirror: Mirror) {
    this.#mirror = mirror;
  }

  /** The view for an outlook, to which the caller adds its client. */
  find(outlook: Outlook): View {
    const view = this.#views.get(keyOf(outlook)) ?? new View(outlook, this.#mirror);
    this.#views.set(view.key, view);
    return view;
  }

  leave(viewer: Viewer, view: View): void {
    view.delete(viewer);
    if (view.isEmpty) this.#views.delete(view.key);
  }

  /** Announces that these services were added, changed or removed. */
  changed(ids: readonly number[]): void {
    if (ids.length > 0) for (const view of this.#views.values()) view.changed(ids);
  }
}

function keyOf({ scope, firstOnly }: Outlook): string {
  return `${firstOnly} ${scope?.text}`;
}
