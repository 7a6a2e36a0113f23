import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { z } from 'zod';
import { flag, type WebhookRow } from '../store/tables.js';
import { AdminError } from './error.js';
import { needSite } from './lookup.js';
import { input, type Operations } from './operation.js';
import { afterId, countOf, pageFields, rowsFor, toPage } from './paging.js';
import type { WebhookDetails } from './types.js';
import { SECRET_PREFIX } from './webhooks/post.js';

const MAX_WEBHOOKS = 100;
const MAX_OFFLINE_SECONDS = 365 * 24 * 3600;

const httpUrl = z
  .string()
  .max(2048)
  .refine(
    (text) => /^https?:\/\/[^\s\p{C}]+$/iu.test(text) && URL.canParse(text),
    'must be an http:// or https:// URL',
  );

function detailsOf(row: WebhookRow & { site: string | null; pending: number }): WebhookDetails {
  return {
    id: row.id,
    url: row.url,
    site: row.site,
    offlineSeconds: row.offline_ms / 1000,
    enabled: row.enabled === 1,
    pending: row.pending,
    lastDeliveredAt: row.last_delivered_at === null ? null : new Date(row.last_delivered_at).toISOString(),
    lastError: row.last_error,
    createdAt: new Date(row.created_at).toISOString(),
  };
}

/** The admin methods for webhooks. */
export const webhookOperations: Operations<'addWebhook' | 'listWebhooks' | 'removeWebhook'> = {
  addWebhook: {
    params: {
      url: httpUrl,
      options: z
        .strictObject({
          site: input.name.optional(),
          offlineSeconds: z.number().min(0).max(MAX_OFFLINE_SECONDS).optional(),
        })
        .optional(),
    },
    // Many receivers keep a secret in the path.
    audit: (url, ...rest) => ({ site: rest[0]?.site ?? null, arguments: [new URL(url).origin, ...rest] }),
    run: ({ sites }, url, { site, offlineSeconds = 60 } = {}) =>
      sites.change(async (change) => {
        const { db } = change;
        if ((await countOf(db.selectFrom('webhooks'))) >= MAX_WEBHOOKS) {
          throw new AdminError('Conflict', `the broker has ${MAX_WEBHOOKS} webhooks; remove one first`);
        }
        const row = {
          id: await change.newId(),
          url,
          secret: `${SECRET_PREFIX}${randomBytes(32).toString('base64')}`,
          site_id: site === undefined ? null : (await needSite(db, site)).id,
          offline_ms: Math.round(offlineSeconds * 1000),
          enabled: flag(true),
          last_delivered_at: null,
          last_error: null,
          created_at: Date.now(),
        };
        await db.insertInto('webhooks').values(row).execute();
        return { ...detailsOf({ ...row, site: site ?? null, pending: 0 }), secret: row.secret };
      }),
  },

  listWebhooks: {
    params: { options: z.strictObject(pageFields).optional() },
    async run({ store: { db } }, { limit, after } = {}) {
      const pending = sql<number>`(select cast(count(*) as integer) from webhook_messages where webhook_id = webhooks.id)`;
      const rows = await db
        .selectFrom('webhooks')
        .leftJoin('sites', 'sites.id', 'webhooks.site_id')
        .selectAll('webhooks')
        .select(['sites.name as site', pending.as('pending')])
        .where('webhooks.id', '>', afterId(after) ?? 0)
        .orderBy('webhooks.id')
        .limit(rowsFor(limit))
        .execute();
      return toPage(rows.map(detailsOf), limit, await countOf(db.selectFrom('webhooks')), ({ id }) => String(id));
    },
  },

  removeWebhook: {
    params: { id: input.id },
    run: ({ sites }, id) =>
      sites.change(async ({ db }) => {
        const removed = await db.deleteFrom('webhooks').where('id', '=', id).executeTakeFirst();
        if (!removed.numDeletedRows) throw new AdminError('NotFound', `there is no webhook ${id}`);
      }),
  },
};
