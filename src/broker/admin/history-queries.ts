import { z } from 'zod';
import { ORDERED_ID } from '../core/ordered-id.js';
import { findService, findUser, found, needService, needSite, quote } from './lookup.js';
import { input, type Operations } from './operation.js';
import { afterId, countOf, pageFields, rowsFor, toPage } from './paging.js';

const iso = (time: number): string => new Date(time).toISOString();

/** The admin methods that read the logs of links and outages. */
export const historyQueries: Operations<'listLinks' | 'listOutages'> = {
  listLinks: {
    params: {
      site: input.name,
      options: z
        .strictObject({
          ...pageFields,
          after: z.string().regex(ORDERED_ID, "it is no page's next").optional(),
          service: input.service.optional(),
          user: input.name.optional(),
        })
        .optional(),
    },
    async run({ store: { db }, sites }, siteName, { limit, after, service, user } = {}) {
      const site = await needSite(db, siteName);
      await sites.flush();
      const links = db.selectFrom('links').where('site_id', '=', site.id);
      let query = links;
      // One that exists is found under its earlier names too, and one that is gone by the name that it had.
      if (service !== undefined) {
        const key = (await findService(db, site, service))?.account_key;
        const column = typeof service === 'number' ? 'service_id' : 'hostname';
        if (key) query = query.where('service_key', '=', key);
        else {
          query = query.where(column, '=', service);
          found(await query.select('id').limit(1).executeTakeFirst(), site, `service ${quote(service)}`);
        }
      }
      if (user !== undefined) {
        const id = (await findUser(db, site, user))?.id;
        const named = links.select('id').where('user_name', '=', user).limit(1);
        if (id === undefined) found(await named.executeTakeFirst(), site, `user ${quote(user)}`);
        query = query.where((row) => row.or([row('user_name', '=', user), row('user_id', '=', id ?? -1)]));
      }
      const total = await countOf(query);
      if (after !== undefined) query = query.where('id', '<', after);
      const rows = await query.selectAll().orderBy('id', 'desc').limit(rowsFor(limit)).execute();
      const page = toPage(rows, limit, total, ({ id }) => id);
      const items = page.items.map((row) => ({
        user: row.user_name,
        clientId: row.client_id,
        serviceId: row.service_id,
        hostname: row.hostname,
        address: row.address,
        openedAt: iso(row.opened_at),
        closedAt: row.closed_at === null ? null : iso(row.closed_at),
      }));
      return { ...page, items };
    },
  },

  listOutages: {
    params: {
      site: input.name,
      options: z.strictObject({ ...pageFields, service: input.service.optional() }).optional(),
    },
    async run({ store: { db }, sites }, siteName, { limit, after, service } = {}) {
      const site = await needSite(db, siteName);
      await sites.flush();
      const key = service === undefined ? undefined : (await needService(db, site, service)).account_key;
      const outages = db.selectFrom('outages');
      const query = key ? outages.where('service_key', '=', key) : outages.where('outages.site_id', '=', site.id);
      const rows = await query
        .innerJoin('services', 'services.account_key', 'service_key')
        .selectAll('outages')
        .select(['services.id as service_id', 'hostname'])
        .where('outages.id', '<', afterId(after) ?? Number.MAX_SAFE_INTEGER)
        .orderBy('outages.id', 'desc')
        .limit(rowsFor(limit))
        .execute();
      const page = toPage(rows, limit, await countOf(query), ({ id }) => String(id));
      const items = page.items.map((row) => ({
        serviceId: row.service_id,
        hostname: row.hostname,
        cause: row.cause,
        startedAt: iso(row.started_at),
        endedAt: row.ended_at === null ? null : iso(row.ended_at),
      }));
      return { ...page, items };
    },
  },
};
