import { type Migration, Migrator, PostgresAdapter, sql } from 'kysely';
import { BrokerError } from '../core/errors.js';
import type { Db } from './tables.js';

// Append only: a released migration never changes. Each statement must run as it is on SQLite and on PostgreSQL.

const ACCOUNT_COLUMNS_1 = `
  site_id text not null references sites (id) on delete cascade,
  id bigint not null,
  account_key text not null unique,
  password_hash text not null,
  enabled smallint not null default 1,
  generation bigint not null,
  login_serial bigint not null default 0,
  instance_id bytea,
  attempt bigint not null default 0,
  public_key bytea,
  last_seen_at bigint,
  relayed_bytes bigint not null default 0,
  created_at bigint not null`;

const PRESENCE_COLUMNS_4 = `
  site_id text not null,
  site_name text not null,
  kind text not null,
  id bigint not null,
  name text not null,
  status text not null,
  at bigint not null`;

const MIGRATIONS: Readonly<Record<string, readonly string[]>> = {
  '0001_accounts': [
    'create table counters (revision bigint not null, last_id bigint not null)',
    'insert into counters (revision, last_id) values (0, 0)',
    'create table settings (name text not null primary key, value text not null)',
    `create table sites (
      id text not null primary key,
      name text not null unique,
      multi_service smallint not null,
      enabled smallint not null default 1,
      guests_allowed smallint not null default 0,
      guest_key text not null unique,
      structure bytea,
      revision bigint not null default 0,
      guest_relayed_bytes bigint not null default 0,
      created_at bigint not null)`,
    `create table users (
      site_id text not null references sites (id) on delete cascade,
      id bigint not null,
      name text not null,
      is_owner smallint not null default 0,
      enabled smallint not null default 1,
      roles text not null,
      primary key (site_id, id),
      unique (site_id, name))`,
    `create table services (${ACCOUNT_COLUMNS_1},
      hostname text not null,
      version text,
      structure bytea,
      primary key (site_id, id),
      unique (site_id, hostname))`,
    `create table clients (${ACCOUNT_COLUMNS_1},
      user_id bigint,
      description text,
      primary key (site_id, id))`,
    'create index clients_by_user on clients (site_id, user_id)',
    `create table changes (
      site_id text not null,
      kind text not null,
      id bigint not null,
      revision bigint not null,
      primary key (site_id, kind, id))`,
    'create index changes_by_site on changes (site_id, revision)',
    'create index changes_by_revision on changes (revision)',
  ],
  '0002_events': [
    `create table event_sites (
      site_id text not null primary key references sites (id) on delete cascade,
      version bigint not null default 0,
      bytes bigint not null default 0)`,
    'insert into event_sites (site_id) select id from sites',
    `create table event_runs (
      service_key text not null references services (account_key) on delete cascade,
      run bytea not null,
      ordinal bigint not null,
      serial bigint not null,
      primary key (service_key, run))`,
    `create table event_queues (
      id bigint not null primary key,
      site_id text not null,
      service_key text not null references services (account_key) on delete cascade,
      service_id bigint not null,
      name text not null,
      client_key text references clients (account_key) on delete cascade,
      client_id bigint not null,
      category text not null,
      max_size bigint not null,
      lifetime_ms bigint not null,
      head bigint not null default 0,
      tail bigint not null default 0,
      bytes bigint not null default 0,
      version bigint not null,
      sweep_at bigint,
      unique (service_key, name, client_id))`,
    'create index event_queues_by_name on event_queues (site_id, name, client_id)',
    'create index event_queues_by_version on event_queues (site_id, version)',
    'create index event_queues_by_size on event_queues (site_id, bytes) where lifetime_ms > 0',
    'create index event_queues_by_client on event_queues (client_key) where client_key is not null',
    'create index event_queues_by_sweep on event_queues (sweep_at)',
    `create table event_batches (
      queue_id bigint not null references event_queues (id) on delete cascade,
      start bigint not null,
      stop bigint not null,
      committed_at bigint not null,
      bytes bigint not null,
      events bytea not null,
      primary key (queue_id, stop))`,
    `create table event_subscriptions (
      client_key text not null references clients (account_key) on delete cascade,
      name text not null,
      primary key (client_key, name))`,
    `create table event_cursors (
      client_key text not null,
      name text not null,
      queue_id bigint not null references event_queues (id) on delete cascade,
      acknowledged bigint not null,
      primary key (client_key, queue_id),
      foreign key (client_key, name) references event_subscriptions (client_key, name) on delete cascade)`,
    'create index event_cursors_by_queue on event_cursors (queue_id)',
  ],
  '0003_enrolment': [
    `create table tokens (
      site_id text not null references sites (id) on delete cascade,
      id bigint not null,
      token_hash text not null unique,
      description text,
      uses bigint not null,
      used bigint not null,
      expires_at bigint not null,
      created_at bigint not null,
      primary key (site_id, id))`,
    `create table enrolments (
      site_id text not null references sites (id) on delete cascade,
      public_key bytea not null,
      account_key text not null,
      token_id bigint not null,
      primary key (site_id, public_key))`,
  ],
  '0004_administration': [
    'alter table sites add column guest_generation bigint not null default 0',
    ...['services', 'clients'].flatMap((table) => [
      `alter table ${table} add column traffic text not null default '[]'`,
      `alter table ${table} add column traffic_hour bigint not null default 0`,
    ]),
    'create table nodes (id text not null primary key, beat bigint not null)',
    `create table presence (
      account_key text not null primary key,
      node_id text not null,
      serial bigint not null,${PRESENCE_COLUMNS_4})`,
    'create index presence_by_node on presence (node_id)',
    `create table presence_log (position bigint not null primary key,${PRESENCE_COLUMNS_4})`,
    'create table presence_head (position bigint not null)',
    'insert into presence_head (position) values (0)',
    `create table audit (
      id bigint not null primary key,
      at bigint not null,
      actor text not null,
      action text not null,
      site_id text,
      site text,
      arguments text not null)`,
    'create index audit_by_site_id on audit (site_id, id)',
    'create index audit_by_site on audit (site, id)',
  ],
  '0005_recovery': [
    "alter table event_queues add column epochs text not null default '[[0,0]]'",
    'alter table audit add column ordinal bigint not null default 0',
    'update audit set ordinal = id',
    'create index audit_by_ordinal on audit (ordinal)',
    'alter table services add column clashed_at bigint not null default 0',
    'alter table services add column contested_until bigint not null default 0',
    'alter table presence_log add column contested smallint not null default 0',
    'alter table enrolments add column password_hash text',
    // Earlier resets left no mark on their device, and none may be undone by a token that was there before it.
    `update enrolments set token_id = (select last_id from counters)
      where site_id in (select site_id from audit where action = 'resetPassword')`,
    'create index enrolments_by_account on enrolments (account_key)',
  ],
  '0006_access': [
    'create index presence_by_id on presence (kind, id)',
    ...['services', 'tokens'].map((table) => `alter table ${table} add column tags text not null default '[]'`),
    'alter table users add column scope text',
    'alter table users add column expires_at bigint',
    'alter table clients add column name text',
    'alter table sites add column first_service text',
  ],
  '0007_oversight': [
    ...['services', 'clients'].map((table) => `alter table ${table} add column address text`),
    'alter table services add column platform text',
    `create table admin_tokens (
      name text not null primary key,
      role text not null,
      token_hash text not null unique,
      created_at bigint not null)`,
    `create table links (
      id text not null primary key,
      site_id text not null references sites (id) on delete cascade,
      link_id text not null,
      route_id text not null,
      node_id text not null,
      user_id bigint not null,
      user_name text,
      client_id bigint,
      service_key text not null,
      service_id bigint not null,
      hostname text not null,
      address text not null,
      opened_at bigint not null,
      closed_at bigint)`,
    'create index links_by_site on links (site_id, id)',
    'create index links_by_service on links (service_key, site_id, id)',
    'create index links_by_link on links (link_id)',
    'create index open_links on links (node_id) where closed_at is null',
    'create index closed_links on links (site_id, user_id, id, closed_at) where closed_at is not null',
    `create table outages (
      id bigint not null,
      site_id text not null,
      service_key text not null references services (account_key) on delete cascade,
      slot bigint not null,
      cause text not null,
      started_at bigint not null,
      ended_at bigint,
      primary key (service_key, slot))`,
    'create index outages_by_id on outages (id)',
    'create index outages_by_site on outages (site_id, id)',
    'create index outages_by_service on outages (service_key, id)',
    'create index open_outages on outages (started_at) where ended_at is null',
    // A service that is away at the upgrade has been so since it was last seen.
    `insert into outages (id, site_id, service_key, slot, cause, started_at)
      select row_number() over (order by last_seen_at), site_id, account_key, 0, 'Offline', last_seen_at from services
      where last_seen_at is not null and account_key not in (select account_key from presence)`,
    `create table webhooks (
      id bigint not null primary key,
      url text not null,
      secret text not null,
      site_id text references sites (id) on delete cascade,
      offline_ms bigint not null,
      enabled smallint not null default 1,
      last_delivered_at bigint,
      last_error text,
      created_at bigint not null)`,
    `create table webhook_messages (
      webhook_id bigint not null references webhooks (id) on delete cascade,
      id text not null,
      service_key text not null,
      body text not null,
      attempts bigint not null default 0,
      due_at bigint not null default 0,
      primary key (webhook_id, id))`,
    'create index webhook_messages_by_time on webhook_messages (webhook_id, due_at, id)',
    'create index webhook_messages_by_service on webhook_messages (webhook_id, service_key, id)',
    `create table webhook_alerts (
      service_key text not null references services (account_key) on delete cascade,
      webhook_id bigint not null references webhooks (id) on delete cascade,
      offline_since bigint not null,
      primary key (service_key, webhook_id))`,
    'create index webhook_alerts_by_webhook on webhook_alerts (webhook_id)',
    'create table webhook_sender (node_id text not null)',
    "insert into webhook_sender (node_id) values ('')",
  ],
};

const MIGRATION_TABLE = 'migrations';
const LOCK_TABLE = 'migration_lock';

/** The tables that describe the schema, and hold none of the broker's data. */
export const MIGRATOR_TABLES: readonly string[] = [MIGRATION_TABLE, LOCK_TABLE];

function toMigration(statements: readonly string[]): Migration {
  return {
    async up(db: Db): Promise<void> {
      // SQLite compares text by its bytes, and PostgreSQL by the server's language unless a column says otherwise.
      const text = db.getExecutor().adapter instanceof PostgresAdapter ? 'text collate "C"' : 'text';
      for (const statement of statements) await sql.raw(statement.replace(/\btext\b/g, text)).execute(db);
    },
  };
}

/** The names of the migrations that a database has had, in order. Refuses data from a newer release. */
export async function appliedMigrations(db: Db): Promise<string[]> {
  const tables = await db.introspection.getTables();
  if (!tables.some(({ name }) => name === MIGRATION_TABLE)) return [];
  const { rows } = await sql<{ name: string }>`select name from ${sql.table(MIGRATION_TABLE)}`.execute(db);
  const unknown = rows.find(({ name }) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown) {
    const message = `the broker's data was written by a newer softnet (schema ${unknown.name}); upgrade softnet`;
    throw new BrokerError('NewerData', message);
  }
  return rows.map(({ name }) => name).sort();
}

/** Brings the schema up to date. Data from a newer release is refused and left as it is. */
export async function migrate(db: Db): Promise<void> {
  await appliedMigrations(db);
  const { error } = await migratorOf(db, false).migrateToLatest();
  if (error) throw error;
}

/** Migrates up to `last`, or all the way, inside a transaction that the caller has begun. */
export async function migrateWithin(db: Db, last?: string): Promise<void> {
  const migrator = migratorOf(db, true);
  const { error } = await (last ? migrator.migrateTo(last) : migrator.migrateToLatest());
  if (error) throw error;
}

function migratorOf(db: Db, disableTransactions: boolean): Migrator {
  const migrations = Object.fromEntries(Object.entries(MIGRATIONS).map(([name, steps]) => [name, toMigration(steps)]));
  return new Migrator({
    db,
    provider: { getMigrations: async () => migrations },
    migrationTableName: MIGRATION_TABLE,
    migrationLockTableName: LOCK_TABLE,
    disableTransactions,
  });
}
