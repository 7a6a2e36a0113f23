import { z } from 'zod';
import { authorityOf, formatUri } from '../../protocol/broker-address.js';
import { findSite } from './lookup.js';
import { ADMIN_SCHEME } from './methods.js';
import { input, type Operations } from './operation.js';
import { afterId, countOf, pageFields, rowsFor, toPage } from './paging.js';

/** The admin methods for the broker as a whole. */
export const brokerOperations: Operations<'getBroker' | 'getCaller' | 'listAudit'> = {
  getBroker: {
    params: {},
    run: async ({ address, caller }) => ({
      adminUri: formatUri(ADMIN_SCHEME, caller.token, undefined, address),
      consoleUrl: new URL(`${address.tls ? 'https' : 'http'}://${authorityOf(address)}${address.path}/console`).href,
    }),
  },

  getCaller: { params: {}, run: async ({ caller: { name, role } }) => ({ name, role }) },

  listAudit: {
    params: { options: z.strictObject({ ...pageFields, site: input.name.optional() }).optional() },
    async run({ store: { db } }, { limit, after, site } = {}) {
      let query = db.selectFrom('audit');
      if (site !== undefined) {
        // By name for a site that is gone, and by id for what was done under its earlier names.
        const id = (await findSite(db, site))?.id ?? '';
        query = query.where((row) => row.or([row('site', '=', site), row('site_id', '=', id)]));
      }
      const total = await countOf(query);
      const before = afterId(after);
      if (before !== undefined) query = query.where('id', '<', before);
      const rows = await query.selectAll().orderBy('id', 'desc').limit(rowsFor(limit)).execute();
      const items = rows.map(({ id, at, actor, action, site, arguments: json }) => {
        return { id, at: new Date(at).toISOString(), actor, action, site, arguments: JSON.parse(json) };
      });
      return toPage(items, limit, total, ({ id }) => String(id));
    },
  },
};
