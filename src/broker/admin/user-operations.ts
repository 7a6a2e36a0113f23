import { type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { toRoleList } from '../../protocol/access.js';
import type { Structure } from '../../protocol/structure.js';
import { withLedger } from '../events/ledger.js';
import { hasExpired } from '../sites/mirror.js';
import { allowsRole, rolesInForce } from '../sites/roles.js';
import { type Db, flag, type SiteRow, type Tables, type UserRow } from '../store/tables.js';
import { AdminError } from './error.js';
import { findUser, found, needSite, needUser, quote, structureOf } from './lookup.js';
import { input, type Operations } from './operation.js';
import { countOf, pageFields, rowsFor, toPage } from './paging.js';
import { type Reach, readReach, scopeInput, timeIn, toStoredScope } from './scopes.js';
import type { UserDetails } from './types.js';

type CountedUser = UserRow & { clients: number };

/** A site's users, each with the number of its clients. */
function selectUsers(db: Db, site: SiteRow): SelectQueryBuilder<Tables, 'users', CountedUser> {
  const clients = sql<number>`(select cast(count(*) as integer) from clients where site_id = users.site_id and user_id = users.id)`;
  return db.selectFrom('users').selectAll().select(clients.as('clients')).where('site_id', '=', site.id);
}

function describe(structure: Structure | undefined, user: CountedUser, reach: Reach): UserDetails {
  const { id, name, clients, expires_at } = user;
  const expiry = expires_at !== null && { expiresAt: new Date(expires_at).toISOString(), expired: hasExpired(user) };
  return { id, name, enabled: user.enabled === 1, roles: rolesInForce(user, structure), clients, ...reach, ...expiry };
}

async function getUser(db: Db, site: SiteRow, name: string): Promise<UserDetails> {
  const row = await selectUsers(db, site).where('name', '=', name).executeTakeFirst();
  const user = found(row, site, `user ${quote(name)}`);
  return describe(structureOf(site), user, (await readReach(db, site, [user]))(user));
}

async function refuseTakenName(db: Db, site: SiteRow, name: string): Promise<void> {
  if (await findUser(db, site, name)) {
    throw new AdminError('AlreadyExists', `the site ${quote(site.name)} already has a user ${quote(name)}`);
  }
}

function toStoredRoles(site: SiteRow, roles: readonly string[]): string {
  const structure = structureOf(site);
  const undeclared = roles.find((role) => !allowsRole(structure, role));
  if (undeclared !== undefined) {
    const declared = structure?.roles.map(quote).join(', ');
    const message = `the site ${quote(site.name)} has no role ${quote(undeclared)}; its roles are ${declared}`;
    throw new AdminError('InvalidInput', message);
  }
  return JSON.stringify(toRoleList(roles, 'roles'));
}

const limitFields = { scope: scopeInput.scope.nullish(), expiresInSeconds: scopeInput.seconds.nullish() };

/** The admin methods for users. */
export const userOperations: Operations<'addUser' | 'getUser' | 'listUsers' | 'updateUser' | 'removeUser'> = {
  addUser: {
    params: {
      site: input.name,
      name: input.name,
      options: z.strictObject({ roles: input.roles, ...limitFields }).optional(),
    },
    run: ({ sites }, siteName, name, { roles = [], scope, expiresInSeconds } = {}) =>
      sites.change(async (change) => {
        const site = await needSite(change.db, siteName);
        await refuseTakenName(change.db, site, name);
        const user = {
          site_id: site.id,
          id: await change.newId(),
          name,
          roles: toStoredRoles(site, roles),
          scope: scope ? await toStoredScope(change.db, site, scope, 'options.scope') : null,
          expires_at: expiresInSeconds ? timeIn(expiresInSeconds) : null,
        };
        await change.db.insertInto('users').values(user).execute();
        await change.touch(site.id, 'user', user.id);
        return getUser(change.db, site, name);
      }),
  },

  getUser: {
    params: { site: input.name, name: input.name },
    run: async ({ store: { db } }, siteName, name) => getUser(db, await needSite(db, siteName), name),
  },

  listUsers: {
    params: { site: input.name, options: z.strictObject(pageFields).optional() },
    async run({ store: { db } }, siteName, { limit, after } = {}) {
      const site = await needSite(db, siteName);
      const structure = structureOf(site);
      const query = selectUsers(db, site).orderBy('name').limit(rowsFor(limit));
      const rows = await (after === undefined ? query : query.where('name', '>', after)).execute();
      const total = await countOf(db.selectFrom('users').where('site_id', '=', site.id));
      const reachOf = await readReach(db, site, rows);
      return toPage(
        rows.map((user) => describe(structure, user, reachOf(user))),
        limit,
        total,
        ({ name }) => name,
      );
    },
  },

  updateUser: {
    params: {
      site: input.name,
      name: input.name,
      changes: z.strictObject({ name: input.name.optional(), roles: input.roles, enabled: input.flag, ...limitFields }),
    },
    run: ({ sites }, siteName, oldName, { name = oldName, roles, enabled, scope, expiresInSeconds }) =>
      sites.change(async (change) => {
        const site = await needSite(change.db, siteName);
        const user = await needUser(change.db, site, oldName);
        if (name !== oldName) {
          if (user.is_owner) throw new AdminError('Conflict', "a site's owner cannot be renamed");
          await refuseTakenName(change.db, site, name);
        }
        const columns = {
          name,
          roles: roles ? toStoredRoles(site, roles) : user.roles,
          enabled: flag(enabled ?? user.enabled === 1),
          // Null removes either, and undefined leaves its column as it is.
          scope: scope && (await toStoredScope(change.db, site, scope, 'changes.scope', user.scope)),
          expires_at: expiresInSeconds && timeIn(expiresInSeconds),
        };
        await change.db
          .updateTable('users')
          .set(columns)
          .where('site_id', '=', site.id)
          .where('id', '=', user.id)
          .execute();
        await change.touch(site.id, 'user', user.id);
        return getUser(change.db, site, name);
      }),
  },

  removeUser: {
    params: { site: input.name, name: input.name },
    run: ({ sites }, siteName, name) =>
      sites.change(async (change) => {
        const site = await needSite(change.db, siteName);
        const user = await needUser(change.db, site, name);
        if (user.is_owner) throw new AdminError('Conflict', "a site's owner cannot be removed; disable it instead");
        await withLedger(change.db, site.id, async (ledger) => {
          const own = ledger.db.selectFrom('clients').where('site_id', '=', site.id).where('user_id', '=', user.id);
          for (const row of await own.select('account_key').execute())
            await ledger.dropAccount('client', row.account_key);
        });
        const clients = await change.db
          .deleteFrom('clients')
          .where('site_id', '=', site.id)
          .where('user_id', '=', user.id)
          .returning('id')
          .execute();
        for (const { id } of clients) await change.touch(site.id, 'client', id);
        await change.db.deleteFrom('users').where('site_id', '=', site.id).where('id', '=', user.id).execute();
        await change.touch(site.id, 'user', user.id);
      }),
  },
};
