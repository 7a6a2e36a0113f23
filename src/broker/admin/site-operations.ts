import { randomBytes } from 'node:crypto';
import { type RawBuilder, type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { formatUri } from '../../protocol/broker-address.js';
import { CLIENT_SCHEMES } from '../../protocol/uri.js';
import { newSecret } from '../core/secrets.js';
import { withLedger } from '../events/ledger.js';
import type { Change } from '../store/store.js';
import { type Db, flag, type SiteRow, type Tables } from '../store/tables.js';
import { AdminError } from './error.js';
import { findService, findSite, needService, needSite, noSuchSite, OWNER, quote, structureOf } from './lookup.js';
import { type AdminContext, input, type Operations } from './operation.js';
import { countOf, pageFields, rowsFor, toPage } from './paging.js';
import type { SiteDetails } from './types.js';

type CountedSite = SiteRow & { services: number; online: number; clients: number };

/** Sites with their counts. */
function selectSites(db: Db): SelectQueryBuilder<Tables, 'sites', CountedSite> {
  const count = (table: string, condition = sql``): RawBuilder<number> =>
    sql`(select cast(count(*) as integer) from ${sql.table(table)} where site_id = sites.id ${condition})`;
  // By way of the services, so that one that was just removed does not count.
  const isOnline = sql`and exists (select 1 from presence where account_key = services.account_key and status = 'Online')`;
  return db
    .selectFrom('sites')
    .selectAll()
    .select([
      count('services').as('services'),
      count('services', isOnline).as('online'),
      count('clients').as('clients'),
    ]);
}

async function getSite(context: AdminContext, name: string): Promise<SiteDetails> {
  await context.sites.flush();
  const site = await selectSites(context.store.db).where('name', '=', name).executeTakeFirst();
  if (!site) throw noSuchSite(name);
  return describe(context, site);
}

function describe({ address }: AdminContext, site: CountedSite): SiteDetails {
  const structure = structureOf(site);
  const guestScheme = CLIENT_SCHEMES[site.multi_service ? 'MultiServiceStateless' : 'SingleServiceStateless'];
  return {
    name: site.name,
    multiService: site.multi_service === 1,
    enabled: site.enabled === 1,
    guestsAllowed: site.guests_allowed === 1,
    guestUri: formatUri(guestScheme, site.guest_key, undefined, address),
    createdAt: new Date(site.created_at).toISOString(),
    services: site.services,
    servicesOnline: site.online,
    clients: site.clients,
    structure: structure
      ? {
          ...structure.contract,
          roles: [...structure.roles],
          ownerRole: structure.ownerRole ?? null,
          guestSupport: structure.guestSupport,
          statelessGuestSupport: structure.statelessGuestSupport,
          events: structure.events.map(({ name, category, lifetimeSeconds, maxQueueSize }) => {
            return { name, category, lifetimeSeconds, maxQueueSize };
          }),
        }
      : null,
  };
}

async function update(change: Change, site: SiteRow, columns: Partial<SiteRow>): Promise<void> {
  await change.db.updateTable('sites').set(columns).where('id', '=', site.id).execute();
  await change.touch(site.id, 'site');
}

async function refuseTakenName(db: Db, name: string): Promise<void> {
  if (await findSite(db, name)) throw new AdminError('AlreadyExists', `the site ${quote(name)} already exists`);
}

/** The columns that change when a site is told whether to have several services. */
async function growth(db: Db, site: SiteRow, multiService: boolean | undefined): Promise<Partial<SiteRow>> {
  if (multiService === undefined || flag(multiService) === site.multi_service) return {};
  if (!multiService)
    throw new AdminError('Conflict', `the site ${quote(site.name)} cannot go back to a single service`);
  return { multi_service: 1, first_service: (await findService(db, site, 0)) ? 'added' : 'awaited' };
}

/** The admin methods for sites. */
export const siteOperations: Operations<
  `${'add' | 'get' | 'update' | 'remove'}Site` | 'listSites' | 'resetGuestUri' | 'applyStructure'
> = {
  addSite: {
    params: { name: input.name, options: z.strictObject({ multiService: input.flag }).optional() },
    run: (context, name, { multiService = false } = {}) =>
      context.sites.change(async (change) => {
        const { db } = change;
        await refuseTakenName(db, name);
        const id = randomBytes(16).toString('hex');
        const site = await db
          .insertInto('sites')
          .values({ id, name, multi_service: flag(multiService), guest_key: newSecret(), created_at: Date.now() })
          .returningAll()
          .executeTakeFirstOrThrow();
        await db.insertInto('event_sites').values({ site_id: id }).execute();
        const owner = { site_id: id, id: await change.newId(), name: OWNER, is_owner: flag(true), roles: '[]' };
        await db.insertInto('users').values(owner).execute();
        await change.touch(id, 'site');
        return describe(context, { ...site, services: 0, online: 0, clients: 0 });
      }),
  },

  getSite: { params: { site: input.name }, run: getSite },

  listSites: {
    params: { options: z.strictObject(pageFields).optional() },
    async run(context, { limit, after } = {}) {
      const { db } = context.store;
      await context.sites.flush();
      const query = selectSites(db).orderBy('name').limit(rowsFor(limit));
      const rows = await (after === undefined ? query : query.where('name', '>', after)).execute();
      const items = rows.map((site) => describe(context, site));
      return toPage(items, limit, await countOf(db.selectFrom('sites')), ({ name }) => name);
    },
  },

  updateSite: {
    params: {
      site: input.name,
      changes: z.strictObject({
        name: input.name.optional(),
        enabled: input.flag,
        guestsAllowed: input.flag,
        multiService: input.flag,
      }),
    },
    async run(context, oldName, { name = oldName, enabled, guestsAllowed, multiService }) {
      await context.sites.change(async (change) => {
        const site = await needSite(change.db, oldName);
        if (name !== oldName) await refuseTakenName(change.db, name);
        await update(change, site, {
          name,
          enabled: flag(enabled ?? site.enabled === 1),
          guests_allowed: flag(guestsAllowed ?? site.guests_allowed === 1),
          ...(await growth(change.db, site, multiService)),
        });
      });
      return getSite(context, name);
    },
  },

  resetGuestUri: {
    params: { site: input.name },
    async run(context, name) {
      await context.sites.change(async (change) => {
        const columns = { guest_key: newSecret(), guest_generation: change.revision };
        await update(change, await needSite(change.db, name), columns);
      });
      return getSite(context, name);
    },
  },

  removeSite: {
    params: { site: input.name },
    run: ({ sites }, name) =>
      sites.change(async (change) => {
        const { id } = await needSite(change.db, name);
        await withLedger(change.db, id, ({ db }) => db.deleteFrom('sites').where('id', '=', id).execute());
        await change.db.deleteFrom('changes').where('site_id', '=', id).execute();
        await change.touch(id, 'site');
      }),
  },

  applyStructure: {
    params: { site: input.name, service: input.service },
    async run(context, name, service) {
      await context.sites.change(async (change) => {
        const site = await needSite(change.db, name);
        const { structure, hostname } = await needService(change.db, site, service);
        if (!structure) throw new AdminError('Conflict', `the service ${quote(hostname)} has never logged in`);
        await update(change, site, { structure });
        await withLedger(change.db, site.id, (ledger) => ledger.restructure());
      });
      return getSite(context, name);
    },
  },
};
