import { z } from 'zod';
import { formatUri } from '../../protocol/broker-address.js';
import { ENROLMENT_SCHEME } from '../../protocol/uri.js';
import { hashSecret, newSecret } from '../core/secrets.js';
import type { TokenRow } from '../store/tables.js';
import { AdminError } from './error.js';
import { needSite, quote } from './lookup.js';
import { input, type Operations } from './operation.js';
import { afterId, pageFields, rowsFor, toPage } from './paging.js';
import { scopeInput, timeIn, toStoredTags } from './scopes.js';
import type { TokenDetails } from './types.js';

const DAY = 24 * 3600;

function detailsOf({ id, description, tags, uses, used, expires_at, created_at }: TokenRow): TokenDetails {
  const [expiresAt, createdAt] = [new Date(expires_at).toISOString(), new Date(created_at).toISOString()];
  return { id, description, tags: JSON.parse(tags), uses, used, expiresAt, createdAt };
}

/** The admin methods for enrolment tokens. */
export const tokenOperations: Operations<'addToken' | 'listTokens' | 'removeToken'> = {
  addToken: {
    params: {
      site: input.name,
      options: z
        .strictObject({
          expiresInSeconds: scopeInput.seconds.optional(),
          tags: scopeInput.tags,
          uses: z.int().min(1).optional(),
          description: input.name.optional(),
        })
        .optional(),
    },
    run: ({ sites, address }, siteName, { expiresInSeconds = 7 * DAY, uses = 1, description, tags = [] } = {}) =>
      sites.change(async (change) => {
        const token = newSecret();
        const now = Date.now();
        const row = {
          site_id: (await needSite(change.db, siteName)).id,
          id: await change.newId(),
          token_hash: hashSecret(token),
          description: description ?? null,
          tags: toStoredTags(tags),
          uses,
          used: 0,
          expires_at: timeIn(expiresInSeconds, now),
          created_at: now,
        };
        await change.db.insertInto('tokens').values(row).execute();
        return { ...detailsOf(row), uri: formatUri(ENROLMENT_SCHEME, token, undefined, address) };
      }),
  },

  listTokens: {
    params: { site: input.name, options: z.strictObject(pageFields).optional() },
    async run({ store: { db } }, siteName, { limit, after } = {}) {
      const tokens = db.selectFrom('tokens').where('site_id', '=', (await needSite(db, siteName)).id);
      const { total } = await tokens.select(db.fn.countAll<number>().as('total')).executeTakeFirstOrThrow();
      const rows = await tokens
        .selectAll()
        .where('id', '>', afterId(after) ?? 0)
        .orderBy('id')
        .limit(rowsFor(limit))
        .execute();
      return toPage(rows.map(detailsOf), limit, total, ({ id }) => String(id));
    },
  },

  removeToken: {
    params: { site: input.name, id: input.id },
    run: ({ sites }, siteName, id) =>
      sites.change(async ({ db }) => {
        const site = await needSite(db, siteName);
        const removed = await db
          .deleteFrom('tokens')
          .where('site_id', '=', site.id)
          .where('id', '=', id)
          .executeTakeFirst();
        if (!removed.numDeletedRows) throw new AdminError('NotFound', `the site ${quote(siteName)} has no token ${id}`);
      }),
  },
};
