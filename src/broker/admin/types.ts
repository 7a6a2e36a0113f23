// Plain data only: everything here crosses HTTP as JSON, and the console imports nothing else of the broker.
// Times are in ISO 8601.

import type { AccountStatus, AdminRole, OutageCause } from '../core/accounts.js';

/** A site. */
export interface SiteDetails {
  name: string;
  multiService: boolean;
  enabled: boolean;
  /** The owner's switch. Guests are admitted only if the structure also supports them. */
  guestsAllowed: boolean;
  /** The URI of every stateless guest. Empty for a viewer. */
  guestUri: string;
  /** Null until the first service shapes the site. */
  structure: StructureDetails | null;
  createdAt: string;
  /** How many it has of each. */
  services: number;
  servicesOnline: number;
  clients: number;
}

/** What the services of a site declare about it. */
export interface StructureDetails {
  serviceType: string;
  contractAuthor: string;
  roles: string[];
  ownerRole: string | null;
  guestSupport: boolean;
  statelessGuestSupport: boolean;
  events: {
    name: string;
    category: 'Replacing' | 'Queueing' | 'Private';
    lifetimeSeconds: number;
    maxQueueSize: number;
  }[];
}

/** A user. */
export interface UserDetails {
  id: number;
  name: string;
  enabled: boolean;
  /** The roles in force. */
  roles: string[];
  /** How many clients it has. */
  clients: number;
  /** Absent if it reaches every service. `services` are the present hostnames of those that the scope names. */
  scope?: { services: string[]; tags: string[] };
  /** With a scope: how many of the site's services that admits now. */
  servicesInScope?: number;
  /** Absent if it never expires. */
  expiresAt?: string;
  /** With an expiry: whether that time has come, so that it is shut out as if disabled. */
  expired?: boolean;
}

/** The services that a user reaches: those that are named, and those with one of the tags. An empty scope admits none. */
export interface ScopeOptions {
  /** A later rename changes nothing. */
  services?: readonly ServiceRef[];
  /** Each must be on a service or an enrolment token of the site. */
  tags?: readonly string[];
}

/** What a user may do. */
export interface UserOptions {
  /** Where the site's structure declares roles, only those can be given. */
  roles?: readonly string[];
  /** Without one, or with null, the user reaches every service. */
  scope?: ScopeOptions | null;
  /** From now. Without it, or with null, the user never expires. */
  expiresInSeconds?: number | null;
}

/** What services and clients have in common. */
export interface AccountDetails {
  id: number;
  enabled: boolean;
  /** Whether `status` is `Online`. */
  online: boolean;
  status: AccountStatus;
  createdAt: string;
  /** Now, while it is connected; null if it never was. */
  lastSeen: string | null;
  /** As of its last login. */
  publicKey: string | null;
  /** The IP address from which it last logged in. */
  address: string | null;
  /** Bytes that the broker has relayed from and to this account. */
  relayedBytes: number;
  /** The same for each of the last 24 hours, oldest first and the current hour last. */
  traffic: number[];
}

/** A service. */
export interface ServiceDetails extends AccountDetails {
  hostname: string;
  /** Sorted. A user's scope can name them. */
  tags: string[];
  /** As of its last login. */
  version: string | null;
  /** As of its last login, such as `linux arm64, Node 22.11.0`. Null for a release that does not say. */
  platform: string | null;
  /** It registered itself with a token, so it derives its password from its key. */
  enrolled: boolean;
  /** Several live processes have wanted this account within the last 20 minutes, as copies of one state folder do. */
  contested: boolean;
}

/** A stateful client. */
export interface ClientDetails extends AccountDetails {
  /** What the administrator calls it. */
  name: string | null;
  /** How many logins it has now, on all nodes: its ordinary one and its concurrent ones. */
  logins: number;
  /** The name of its user; null for a guest. */
  user: string | null;
  /** As of its last login. */
  description: string | null;
}

/** An account with a new password. Only a hash is kept, so the URI cannot be shown again. */
export interface IssuedAccount {
  id: number;
  uri: string;
  /** What the administrator must know, as after a reset that locks an enrolled device out. */
  warning?: string;
}

/** An enrolment token. Times are in ISO 8601. */
export interface TokenDetails {
  id: number;
  description: string | null;
  /** Each device that it registers gets these. */
  tags: string[];
  /** How many devices it may register, and how many it has. */
  uses: number;
  used: number;
  expiresAt: string;
  createdAt: string;
}

/** Which page of a list to get. */
export interface PageOptions {
  /** 1 to 1,000; 100 by default. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
}

/** Part of a list. */
export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  next: string | null;
  /** How many items all pages have. */
  total: number;
}

/** Which services or clients to list. */
export interface AccountFilter extends PageOptions {
  /** Literal text, in any case: part of a service's hostname, tag or version, or of a client's name, user or description. */
  search?: string;
  online?: boolean;
}

/**
 * What services can be sorted by. Text is in natural order, with 2 before 10. `status` puts first what needs attention:
 * blocked or contested, then offline, never connected, online and disabled. `traffic` is that of the last 24 hours.
 */
export type ServiceOrder = 'hostname' | 'status' | 'tags' | 'version' | 'lastSeen' | 'traffic';

/** Which services to list, and in which order. */
export interface ServiceFilter extends AccountFilter {
  tag?: string;
  /** Pages are then counted by position, so a service that moves between two calls can be missed or repeated. */
  sort?: ServiceOrder;
  descending?: boolean;
}

/** One administrative change. */
export interface AuditEntry {
  id: number;
  at: string;
  /**
   * `local` in the broker's process, `http ADDRESS` with the built-in admin token, `http ADDRESS as NAME` with a named
   * one, or `token ID` for an enrolment.
   */
  actor: string;
  /** The method, or `enrol`. */
  action: string;
  /** The site's name at the time. */
  site: string | null;
  /** Those of the call. They never hold a secret. */
  arguments: unknown[];
}

/** The status of a service or a stateful client has changed. */
export interface PresenceChange {
  site: string;
  kind: 'service' | 'client';
  id: number;
  /** A service's hostname, or the name of a client's user. */
  name: string;
  online: boolean;
  status: AccountStatus;
  /** Only on the entry that tells that a service has become contested. Its status may be as before. */
  contested?: true;
  at: string;
}

/** The options of `watch`. */
export interface WatchOptions {
  site?: string;
  /** Ends the changes, without an error. */
  signal?: AbortSignal;
  /** Called once no later change can be missed: the moment to read a list that the changes will keep current. */
  onReady?: () => void;
}

/** How a broker is reached for administration, at its public address. */
export interface BrokerDetails {
  /** Holds the caller's own admin token. */
  adminUri: string;
  consoleUrl: string;
}

/** Who is calling. */
export interface CallerDetails {
  /** The name of the admin token; null for the built-in one, and in the broker's process. */
  name: string | null;
  role: AdminRole;
}

/** A named admin token. */
export interface AdminTokenDetails {
  name: string;
  role: AdminRole;
  createdAt: string;
}

/** A new admin token, alone and as an admin URI. */
export interface IssuedAdminToken {
  token: string;
  uri: string;
}

/** A link from a client to a service. The broker cannot see which ports it carried. Names are those of the time. */
export interface LinkEntry {
  /** Null for a guest. */
  user: string | null;
  /** Null for a stateless guest. */
  clientId: number | null;
  serviceId: number;
  hostname: string;
  /** The client's IP address. */
  address: string;
  openedAt: string;
  /** Null while it is open. */
  closedAt: string | null;
}

/** A time for which a service was not online. */
export interface OutageEntry {
  serviceId: number;
  hostname: string;
  /** The status with which it began, or `BrokerStopped` if the service's node shut down or died. */
  cause: OutageCause;
  startedAt: string;
  /** Null while it lasts. */
  endedAt: string | null;
}

/** An address that is told of what happens to services. */
export interface WebhookDetails {
  id: number;
  /** A path or a password can be a secret, so a viewer gets only the scheme, host and port. */
  url: string;
  /** Null for every site. */
  site: string | null;
  offlineSeconds: number;
  /** False once the receiver has answered 410 Gone. */
  enabled: boolean;
  /** How many messages wait to be delivered. */
  pending: number;
  lastDeliveredAt: string | null;
  /** Why the last attempt failed; null if it did not. */
  lastError: string | null;
  createdAt: string;
}

/** A service's id or hostname. */
export type ServiceRef = number | string;

/**
 * Administers a broker. Sites and users are addressed by name. A method resolves once its change is stored and in
 * effect, and otherwise rejects with an `AdminError`.
 */
export interface Admin {
  /** Not for a viewer. */
  getBroker(): Promise<BrokerDetails>;
  getCaller(): Promise<CallerDetails>;
  /** Newest first. Entries outlive their site. */
  listAudit(options?: PageOptions & { site?: string }): Promise<Page<AuditEntry>>;
  /** Changes of status on every node. It starts when it is first read, and ends when the broker closes. */
  watch(options?: WatchOptions): AsyncIterable<PresenceChange>;

  /** Adds a site with the user 'Owner'. The first service that logs in gives it its structure. */
  addSite(name: string, options?: { multiService?: boolean }): Promise<SiteDetails>;
  getSite(site: string): Promise<SiteDetails>;
  /** By name. */
  listSites(options?: PageOptions): Promise<Page<SiteDetails>>;
  /** Gives the site a new `guestUri`, and ends the logins and links of those who used the old one. */
  resetGuestUri(site: string): Promise<SiteDetails>;
  /** A site can become `multiService`, but not go back. The URIs issued before go on reaching its first service. */
  updateSite(
    site: string,
    changes: { name?: string; enabled?: boolean; guestsAllowed?: boolean; multiService?: boolean },
  ): Promise<SiteDetails>;
  /** Removes a site with everything in it. */
  removeSite(site: string): Promise<void>;
  /** Gives the site the structure with which `service` last logged in. */
  applyStructure(site: string, service: ServiceRef): Promise<SiteDetails>;

  /** Adds a service. The only service of a single-service site has the id 0. */
  addService(site: string, hostname: string): Promise<IssuedAccount>;
  getService(site: string, service: ServiceRef): Promise<ServiceDetails>;
  /** By hostname, character by character, unless it is sorted. */
  listServices(site: string, options?: ServiceFilter): Promise<Page<ServiceDetails>>;
  /** `tags` replace those that it has. Each has up to 64 characters, and no space, comma or quotation mark. */
  updateService(
    site: string,
    service: ServiceRef,
    changes: { enabled?: boolean; hostname?: string; tags?: readonly string[] },
  ): Promise<ServiceDetails>;
  removeService(site: string, service: ServiceRef): Promise<void>;

  /** Adds a user, who reaches every service of the site unless it is given a scope. */
  addUser(site: string, name: string, options?: UserOptions): Promise<UserDetails>;
  getUser(site: string, name: string): Promise<UserDetails>;
  /** By name. */
  listUsers(site: string, options?: PageOptions): Promise<Page<UserDetails>>;
  /** What is left out stays as it is, and null removes a scope or an expiry. The Owner cannot be renamed. */
  updateUser(
    site: string,
    name: string,
    changes: UserOptions & { name?: string; enabled?: boolean },
  ): Promise<UserDetails>;
  /** Removes a user and its clients. The Owner cannot be removed. */
  removeUser(site: string, name: string): Promise<void>;

  /** Adds a client of `user` (by default 'Owner'), or a guest with an account of its own. */
  addClient(site: string, options?: { user?: string; guest?: boolean; name?: string }): Promise<IssuedAccount>;
  getClient(site: string, id: number): Promise<ClientDetails>;
  /** By id. */
  listClients(site: string, options?: AccountFilter & { user?: string }): Promise<Page<ClientDetails>>;
  updateClient(
    site: string,
    id: number,
    changes: { enabled?: boolean; user?: string; name?: string | null },
  ): Promise<ClientDetails>;
  removeClient(site: string, id: number): Promise<void>;

  /** Gives an account a new password, and ends the login and the links that it has. */
  resetPassword(site: string, account: { service: ServiceRef } | { client: number }): Promise<IssuedAccount>;

  /** Adds a token with which devices register themselves: by default one, within 7 days. Its URI is shown once. */
  addToken(
    site: string,
    options?: { expiresInSeconds?: number; uses?: number; description?: string; tags?: readonly string[] },
  ): Promise<TokenDetails & { uri: string }>;
  listTokens(site: string, options?: PageOptions): Promise<Page<TokenDetails>>;
  /** Devices that have enrolled keep their accounts. */
  removeToken(site: string, id: number): Promise<void>;

  /** Who reached which service, newest first. Entries outlive their user and their service, which can still be named. */
  listLinks(site: string, options?: PageOptions & { service?: ServiceRef; user?: string }): Promise<Page<LinkEntry>>;
  /** The last 100 outages of each service, newest first. */
  listOutages(site: string, options?: PageOptions & { service?: ServiceRef }): Promise<Page<OutageEntry>>;

  /** Adds an admin token. Only a hash is kept, so it cannot be shown again. */
  addAdminToken(name: string, options: { role: AdminRole }): Promise<AdminTokenDetails & IssuedAdminToken>;
  /** By name. The built-in token is not among them. */
  listAdminTokens(options?: PageOptions): Promise<Page<AdminTokenDetails>>;
  /** The token stops working at once on every node, and each `watch` that it has open ends. */
  removeAdminToken(name: string): Promise<void>;
  /** Replaces the built-in admin token, which is the one in `adminUri`. Named ones stay. */
  resetAdminToken(): Promise<IssuedAdminToken>;

  /** Adds a webhook for one site, or for all. Its `secret`, which signs each message, is shown once. */
  addWebhook(
    url: string,
    options?: { site?: string; offlineSeconds?: number },
  ): Promise<WebhookDetails & { secret: string }>;
  /** By id. */
  listWebhooks(options?: PageOptions): Promise<Page<WebhookDetails>>;
  /** The messages that wait for it are dropped. */
  removeWebhook(id: number): Promise<void>;
}

/** Why an admin call failed. */
export type AdminErrorCode =
  /** An argument is malformed, or names a role, or in a scope a service or tag, that the site does not have. */
  | 'InvalidInput'
  | 'NotFound'
  | 'AlreadyExists'
  /** The call is well-formed, but the site's state forbids it. */
  | 'Conflict'
  /** The admin token is missing or wrong. */
  | 'Unauthorized'
  /** The admin token's role does not allow this. */
  | 'Forbidden'
  /** The broker's key is not the pinned one. The token was not sent. */
  | 'KeyMismatch'
  /** No broker answered. */
  | 'Unreachable'
  /** The broker is closed, or its store failed. */
  | 'Unavailable'
  /** The reader of a `watch` fell so far behind that changes were lost. */
  | 'TooSlow'
  /** The broker is of a release that does not have this method. */
  | 'Unsupported';
