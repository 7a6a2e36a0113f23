import { type Expression, sql } from 'kysely';
import { z } from 'zod';
import type { AccountKind, AccountStatus } from '../core/accounts.js';
import { loginsOfClients, statusOfLogins } from '../store/presence.js';
import type { AccountRow, Flag, SiteRow } from '../store/tables.js';
import { hourlyTraffic } from '../store/traffic.js';
import { found, needService, needSite, needUser, quote } from './lookup.js';
import { type AdminContext, input, type Operations } from './operation.js';
import { afterId, countOf, pageFields, rowsFor, toPage } from './paging.js';
import { hasTag, scopeInput } from './scopes.js';
import { contains } from './search.js';
import { SERVICE_ORDERS, SORTED_COLUMNS, sortedIds } from './service-order.js';
import type {
  AccountDetails,
  AccountFilter,
  ClientDetails,
  Page,
  ServiceDetails,
  ServiceFilter,
  ServiceRef,
} from './types.js';

const filterFields = { ...pageFields, search: z.union([z.literal(''), input.name]).optional(), online: input.flag };

/** Tags are stored as JSON, whose own characters every service would match. */
const TAG_SYNTAX = /[[\]",]/;

const ENROLLED = sql<Flag>`case when exists (
  select 1 from enrolments where enrolments.account_key = services.account_key) then 1 else 0 end`;

const HAS_ONLINE_LOGIN = sql<boolean>`exists (
  select 1 from presence where kind = 'client' and presence.id = clients.id and status = 'Online')`;

function isOnline(online: boolean): Expression<boolean> {
  return sql<boolean>`coalesce(presence.status, 'Offline') ${sql.raw(online ? '=' : '<>')} 'Online'`;
}

function describe(
  { sites }: AdminContext,
  kind: AccountKind,
  row: AccountRow & { status: AccountStatus | null },
): AccountDetails {
  const now = Date.now();
  const unsaved = sites.unsavedBytes(kind, row);
  const lastSeen = row.status ? now : row.last_seen_at;
  return {
    id: row.id,
    enabled: row.enabled === 1,
    online: row.status === 'Online',
    status: row.status ?? 'Offline',
    createdAt: new Date(row.created_at).toISOString(),
    lastSeen: lastSeen === null ? null : new Date(lastSeen).toISOString(),
    publicKey: row.public_key && Buffer.from(row.public_key).toString('base64url'),
    address: row.address,
    relayedBytes: row.relayed_bytes + unsaved,
    traffic: hourlyTraffic(row, now, unsaved),
  };
}

async function readServices(
  context: AdminContext,
  site: SiteRow,
  { limit, after, search, online, tag, sort, descending, id }: ServiceFilter & { id?: number },
): Promise<Page<ServiceDetails>> {
  await context.sites.flush();
  let query = context.store.db
    .selectFrom('services')
    .leftJoin('presence', 'presence.account_key', 'services.account_key')
    .where('services.site_id', '=', site.id);
  if (id !== undefined) query = query.where('services.id', '=', id);
  if (search)
    query = query.where(contains(['hostname', 'version', ...(TAG_SYNTAX.test(search) ? [] : ['tags'])], search));
  if (online !== undefined) query = query.where(isOnline(online));
  if (tag !== undefined) query = query.where(hasTag(tag));
  const read = async (chosen: typeof query): Promise<ServiceDetails[]> => {
    const rows = await chosen.selectAll('services').select('status').select(ENROLLED.as('enrolled')).execute();
    return rows.map((row) => ({
      ...describe(context, 'service', row),
      hostname: row.hostname,
      tags: JSON.parse(row.tags),
      version: row.version,
      platform: row.platform,
      enrolled: row.enrolled === 1,
      contested: row.contested_until > Date.now(),
    }));
  };
  if (sort === undefined && !descending) {
    const total = await countOf(query);
    if (after !== undefined) query = query.where('hostname', '>', after);
    return toPage(
      await read(query.orderBy('hostname').limit(rowsFor(limit))),
      limit,
      total,
      ({ hostname }) => hostname,
    );
  }

  const order = sort ?? 'hostname';
  const start = afterId(after) ?? 0;
  const end = start + rowsFor(limit) - 1;
  const all = await query.select(['services.id', 'hostname', ...SORTED_COLUMNS[order]]).execute();
  const unsaved = (id: number): number => context.sites.unsavedBytes('service', { site_id: site.id, id });
  const ids = sortedIds(all, order, { descending, unsaved }).slice(start, end);
  const items = ids.length > 0 ? await read(query.where('services.id', 'in', ids)) : [];
  items.sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id));
  return { items, next: end < all.length ? String(end) : null, total: all.length };
}

async function readClients(
  context: AdminContext,
  site: SiteRow,
  { limit, after, search, online, user, id }: AccountFilter & { user?: string; id?: number },
): Promise<Page<ClientDetails>> {
  const { db } = context.store;
  await context.sites.flush();
  let query = db
    .selectFrom('clients')
    .leftJoin('users', (join) => join.onRef('users.site_id', '=', 'clients.site_id').onRef('users.id', '=', 'user_id'))
    .where('clients.site_id', '=', site.id);
  if (id !== undefined) query = query.where('clients.id', '=', id);
  if (user !== undefined) query = query.where('user_id', '=', (await needUser(db, site, user)).id);
  if (search) query = query.where(contains(['clients.name', 'users.name', 'description'], search));
  if (online !== undefined) query = query.where(online ? HAS_ONLINE_LOGIN : sql<boolean>`not ${HAS_ONLINE_LOGIN}`);
  const total = await countOf(query);
  const rows = await query
    .selectAll('clients')
    .select('users.name as user')
    .where('clients.id', '>', afterId(after) ?? 0)
    .orderBy('clients.id')
    .limit(rowsFor(limit))
    .execute();
  const logins = await loginsOfClients(
    db,
    rows.map((row) => row.id),
  );
  const items = rows.map((row) => {
    const own = logins.get(row.id);
    return {
      ...describe(context, 'client', { ...row, status: own.length > 0 ? statusOfLogins(own) : null }),
      name: row.name,
      user: row.user,
      description: row.description,
      logins: own.length,
    };
  });
  return toPage(items, limit, total, (client) => String(client.id));
}

/** A service as it is now. */
export async function getService(context: AdminContext, siteName: string, ref: ServiceRef): Promise<ServiceDetails> {
  const site = await needSite(context.store.db, siteName);
  const { id } = await needService(context.store.db, site, ref);
  return found((await readServices(context, site, { id })).items[0], site, `service ${quote(ref)}`);
}

/** A client as it is now. */
export async function getClient(context: AdminContext, siteName: string, id: number): Promise<ClientDetails> {
  const site = await needSite(context.store.db, siteName);
  return found((await readClients(context, site, { id })).items[0], site, `client ${id}`);
}

/** The admin methods that read services and clients. */
export const accountQueries: Operations<'getService' | 'listServices' | 'getClient' | 'listClients'> = {
  getService: { params: { site: input.name, service: input.service }, run: getService },

  listServices: {
    params: {
      site: input.name,
      options: z
        .strictObject({
          ...filterFields,
          tag: scopeInput.tag.optional(),
          sort: z.enum(SERVICE_ORDERS).optional(),
          descending: input.flag,
        })
        .optional(),
    },
    run: async (context, site, filter = {}) => readServices(context, await needSite(context.store.db, site), filter),
  },

  getClient: { params: { site: input.name, id: input.id }, run: getClient },

  listClients: {
    params: { site: input.name, options: z.strictObject({ ...filterFields, user: input.name.optional() }).optional() },
    run: async (context, site, filter = {}) => readClients(context, await needSite(context.store.db, site), filter),
  },
};
