import type { Generated, Kysely, Selectable } from 'kysely';
import type { EventDeclaration } from '../../protocol/structure.js';
import type { AccountKind, AccountStatus, AdminRole, OutageCause } from '../core/accounts.js';

/** A boolean, in the one form that SQLite and PostgreSQL both return unchanged. */
export type Flag = 0 | 1;

/** A boolean as it is stored. */
export function flag(value: boolean): Flag {
  return value ? 1 : 0;
}

interface SiteTable {
  /** 16 random bytes, in hex. */
  id: string;
  name: string;
  multi_service: Flag;
  /** Null unless it has grown from a single service. While `awaited`, the next service gets the id 0. */
  first_service: 'awaited' | 'added' | null;
  enabled: Generated<Flag>;
  guests_allowed: Generated<Flag>;
  guest_key: string;
  /** The revision at which `guest_key` was last replaced. Links made under an earlier key are revoked. */
  guest_generation: Generated<number>;
  /** A `Structure` in DER; null until a service shapes the site. */
  structure: Uint8Array | null;
  /** That of the last change to anything in the site. */
  revision: Generated<number>;
  guest_relayed_bytes: Generated<number>;
  created_at: number;
}

interface UserTable {
  site_id: string;
  id: number;
  name: string;
  is_owner: Generated<Flag>;
  enabled: Generated<Flag>;
  /** The assigned roles, as a JSON array. */
  roles: string;
  /** A `StoredScope` in JSON. Null admits every service. */
  scope: string | null;
  expires_at: number | null;
}

interface AccountColumns {
  site_id: string;
  id: number;
  /** The part of the URI before the password. */
  account_key: string;
  password_hash: string;
  enabled: Generated<Flag>;
  generation: number;
  /** Grows with each login, which orders them across nodes. The next three columns describe the last one. */
  login_serial: Generated<number>;
  instance_id: Uint8Array | null;
  attempt: Generated<number>;
  public_key: Uint8Array | null;
  /** That of the last login. */
  address: string | null;
  last_seen_at: number | null;
  relayed_bytes: Generated<number>;
  /** See traffic.ts. */
  traffic: Generated<string>;
  traffic_hour: Generated<number>;
  created_at: number;
}

interface ServiceTable extends AccountColumns {
  hostname: string;
  /** A sorted JSON array. */
  tags: Generated<string>;
  version: string | null;
  platform: string | null;
  /** The `Structure` of the last login, in DER. */
  structure: Uint8Array | null;
  /** When two live processes last wanted this account. See contests.ts. */
  clashed_at: Generated<number>;
  contested_until: Generated<number>;
}

interface ClientTable extends AccountColumns {
  /** Null for a guest. */
  user_id: number | null;
  /** Given by the administrator, whereas the endpoint gives the description. */
  name: string | null;
  description: string | null;
}

interface QueueTable {
  id: number;
  site_id: string;
  service_key: string;
  service_id: number;
  name: string;
  /** The addressee of a private event; otherwise null and 0. */
  client_key: string | null;
  client_id: number;
  category: EventDeclaration['category'];
  max_size: number;
  /** 0 for a replacing event, which is kept for ever. */
  lifetime_ms: number;
  /** The positions of the oldest stored event, and of the next to come. */
  head: Generated<number>;
  tail: Generated<number>;
  bytes: Generated<number>;
  /** That of the site's events when the queue last grew. */
  version: number;
  /** How positions are numbered for clients, as JSON. See events/epochs.ts. */
  epochs: Generated<string>;
  /** No event expires before this. */
  sweep_at: number | null;
}

/** A queue's events from position `start` up to `stop`. */
interface BatchTable {
  queue_id: number;
  start: number;
  stop: number;
  committed_at: number;
  bytes: number;
  events: Uint8Array;
}

/** A stored enrolment token. */
export interface TokenRow {
  site_id: string;
  id: number;
  token_hash: string;
  description: string | null;
  /** For the services that it registers, as those store them. */
  tags: string;
  uses: number;
  used: number;
  expires_at: number;
  created_at: number;
}

/** These rows outlive their account and site, so that a removal can be told of by name. */
interface PresenceColumns {
  site_id: string;
  site_name: string;
  kind: AccountKind;
  id: number;
  name: string;
  status: AccountStatus;
  at: number;
}

/** An account that is connected, with the serial of its login and the node that serves it. */
export interface PresenceRow extends PresenceColumns {
  account_key: string;
  node_id: string;
  serial: number;
}

interface EnrolmentTable {
  site_id: string;
  public_key: Uint8Array;
  account_key: string;
  /** That of the device's token, or the last id in use at a reset. Only a newer token lets the device in again. */
  token_id: number;
  /** After a reset, the hash of the password that the device derives from this key. */
  password_hash: string | null;
}

interface AuditTable {
  id: number;
  /** Counts the entries, which ids do not. */
  ordinal: Generated<number>;
  at: number;
  actor: string;
  action: string;
  site_id: string | null;
  /** The site's name at the time. */
  site: string | null;
  /** A JSON array. */
  arguments: string;
}

/** An entry of the log of links. It outlives its user and its service, and so has their names. */
export interface LinkRow {
  /** An ordered id: that of the link's first route. */
  id: string;
  site_id: string;
  /** As the client chose it, in hex. */
  link_id: string;
  /** The link's latest route, and the node that carries it. */
  route_id: string;
  node_id: string;
  /** 0 and null for a guest. */
  user_id: number;
  user_name: string | null;
  client_id: number | null;
  service_key: string;
  service_id: number;
  hostname: string;
  address: string;
  opened_at: number;
  closed_at: number | null;
}

/** A time for which a service was not online. */
export interface OutageRow {
  id: number;
  site_id: string;
  service_key: string;
  /** A service's outages take its slots in turn, so that a new one replaces the oldest. */
  slot: number;
  cause: OutageCause;
  started_at: number;
  ended_at: number | null;
}

interface WebhookTable {
  id: number;
  url: string;
  secret: string;
  /** Null for every site. */
  site_id: string | null;
  offline_ms: number;
  enabled: Generated<Flag>;
  last_delivered_at: number | null;
  last_error: string | null;
  created_at: number;
}

interface WebhookMessageTable {
  webhook_id: number;
  /** An ordered id. */
  id: string;
  /** Messages about one service are delivered in order. */
  service_key: string;
  body: string;
  attempts: Generated<number>;
  due_at: Generated<number>;
}

/** What a change can be about. */
export type ChangeKind = 'site' | 'user' | 'service' | 'client';

/** The schema. Times are milliseconds since 1970. */
export interface Tables {
  /** One row. Every change updates it first, so changes commit in the order of their revisions. */
  counters: { revision: number; last_id: number };
  settings: { name: string; value: string };
  sites: SiteTable;
  users: UserTable;
  services: ServiceTable;
  clients: ClientTable;
  tokens: TokenRow;
  /** Which account a device's key got. The row outlives the account, so that a removed device cannot just enrol again. */
  enrolments: EnrolmentTable;
  /** The revision at which each thing last changed. The row outlives the thing, which is how nodes learn of removals. */
  changes: { site_id: string; kind: ChangeKind; id: number; revision: number };
  /** One row for each site, which every write to its events updates first. `bytes` is the cost of all that it holds. */
  event_sites: { site_id: string; version: Generated<number>; bytes: Generated<number> };
  /** The last committed serial of a service's recent runs, which `ordinal` counts. */
  event_runs: { service_key: string; run: Uint8Array; ordinal: number; serial: number };
  event_queues: QueueTable;
  event_batches: BatchTable;
  event_subscriptions: { client_key: string; name: string };
  event_cursors: { client_key: string; name: string; queue_id: number; acknowledged: number };
  nodes: { id: string; beat: number };
  presence: PresenceRow;
  presence_log: PresenceColumns & { position: number; contested: Generated<Flag> };
  /** One row, which every write to presence updates first. */
  presence_head: { position: number };
  audit: AuditTable;
  admin_tokens: { name: string; role: AdminRole; token_hash: string; created_at: number };
  links: LinkRow;
  outages: OutageRow;
  webhooks: WebhookTable;
  webhook_messages: WebhookMessageTable;
  /** The services that a webhook was told are offline, until it is told that they are back. */
  webhook_alerts: { webhook_id: number; service_key: string; offline_since: number };
  /** One row: the node of a cluster that sends webhooks. */
  webhook_sender: { node_id: string };
}

/** The database, or a transaction on it. */
export type Db = Kysely<Tables>;

/** A stored site. */
export type SiteRow = Selectable<SiteTable>;
/** A stored user. */
export type UserRow = Selectable<UserTable>;
/** What stored services and clients share. */
export type AccountRow = Selectable<AccountColumns>;
/** A stored service. */
export type ServiceRow = Selectable<ServiceTable>;
/** A stored client. */
export type ClientRow = Selectable<ClientTable>;

/** A stored webhook. */
export type WebhookRow = Selectable<WebhookTable>;
/** A message that waits for a webhook. */
export type WebhookMessageRow = Selectable<WebhookMessageTable>;

/** A stored event queue. */
export type QueueRow = Selectable<QueueTable>;

/** The table of each kind of account. */
export const ACCOUNT_TABLE = { service: 'services', client: 'clients' } as const;
