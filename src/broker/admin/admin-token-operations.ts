import { z } from 'zod';
import { type BrokerAddress, formatUri } from '../../protocol/broker-address.js';
import { hashSecret, newSecret } from '../core/secrets.js';
import type { Tables } from '../store/tables.js';
import { BUILT_IN_SETTING } from './admin-tokens.js';
import { AdminError } from './error.js';
import { quote } from './lookup.js';
import { ADMIN_SCHEME } from './methods.js';
import { input, type Operations } from './operation.js';
import { countOf, pageFields, rowsFor, toPage } from './paging.js';
import type { AdminTokenDetails, IssuedAdminToken } from './types.js';

/** Every node holds them all. */
const MAX_TOKENS = 1000;

function detailsOf({ name, role, created_at }: Tables['admin_tokens']): AdminTokenDetails {
  return { name, role, createdAt: new Date(created_at).toISOString() };
}

function newToken(address: BrokerAddress): IssuedAdminToken {
  const token = newSecret();
  return { token, uri: formatUri(ADMIN_SCHEME, token, undefined, address) };
}

/** The admin methods for admin tokens. */
export const adminTokenOperations: Operations<`${'add' | 'remove' | 'reset'}AdminToken` | 'listAdminTokens'> = {
  addAdminToken: {
    params: { name: input.name, options: z.strictObject({ role: z.enum(['admin', 'viewer', 'metrics']) }) },
    audit: (...args) => ({ site: null, arguments: args }),
    run: ({ sites, address }, name, { role }) =>
      sites.change(async ({ db }) => {
        if (await countOf(db.selectFrom('admin_tokens').where('name', '=', name))) {
          throw new AdminError('AlreadyExists', `the admin token ${quote(name)} already exists`);
        }
        if ((await countOf(db.selectFrom('admin_tokens'))) >= MAX_TOKENS) {
          throw new AdminError('Conflict', `the broker has ${MAX_TOKENS} admin tokens; remove one first`);
        }
        const issued = newToken(address);
        const row = { name, role, token_hash: hashSecret(issued.token), created_at: Date.now() };
        await db.insertInto('admin_tokens').values(row).execute();
        return { ...detailsOf(row), ...issued };
      }),
  },

  listAdminTokens: {
    params: { options: z.strictObject(pageFields).optional() },
    async run({ store: { db } }, { limit, after = '' } = {}) {
      const tokens = db.selectFrom('admin_tokens');
      const rows = await tokens.selectAll().where('name', '>', after).orderBy('name').limit(rowsFor(limit)).execute();
      return toPage(rows.map(detailsOf), limit, await countOf(tokens), ({ name }) => name);
    },
  },

  removeAdminToken: {
    params: { name: input.name },
    audit: (...args) => ({ site: null, arguments: args }),
    run: ({ sites }, name) =>
      sites.change(async ({ db }) => {
        const removed = await db.deleteFrom('admin_tokens').where('name', '=', name).executeTakeFirst();
        if (!removed.numDeletedRows) throw new AdminError('NotFound', `there is no admin token ${quote(name)}`);
      }),
  },

  resetAdminToken: {
    params: {},
    run: ({ sites, address }) =>
      sites.change(async ({ db }) => {
        const issued = newToken(address);
        await db.updateTable('settings').set({ value: issued.token }).where('name', '=', BUILT_IN_SETTING).execute();
        return issued;
      }),
  },
};
