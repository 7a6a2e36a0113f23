import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { formatUri } from '../../protocol/broker-address.js';
import { CLIENT_SCHEMES, SERVICE_SCHEME } from '../../protocol/uri.js';
import type { AccountKind } from '../core/accounts.js';
import { hashSecret, newClientKey, newSecret } from '../core/secrets.js';
import { withLedger } from '../events/ledger.js';
import type { Change } from '../store/store.js';
import {
  ACCOUNT_TABLE,
  type AccountRow,
  type ClientRow,
  flag,
  type ServiceRow,
  type SiteRow,
} from '../store/tables.js';
import { getClient, getService } from './account-queries.js';
import { AdminError } from './error.js';
import { findService, needClient, needService, needSite, needUser, OWNER, quote } from './lookup.js';
import { type AdminContext, input, type Operations } from './operation.js';
import { scopeInput, toStoredTags } from './scopes.js';
import type { IssuedAccount } from './types.js';

const ENROLLED =
  'This device enrolled with a token, and is now locked out. To let it in again as the same service, start it with a new enrolment token, or with the new URI.';

type AccountName = Pick<AccountRow, 'id' | 'account_key'>;

function issue(
  context: AdminContext,
  site: SiteRow,
  kind: AccountKind,
  row: AccountName,
  password: string,
): IssuedAccount {
  const clientScheme = CLIENT_SCHEMES[site.multi_service ? 'MultiService' : 'SingleService'];
  const scheme = kind === 'service' ? SERVICE_SCHEME : clientScheme;
  return { id: row.id, uri: formatUri(scheme, row.account_key, password, context.address) };
}

/** The columns that every new account needs. Generations are revisions, so they also grow when an id is reused. */
function newAccount(
  change: Change,
  site: SiteRow,
  password: string,
): Pick<AccountRow, 'site_id' | 'password_hash' | 'generation' | 'created_at'> {
  return { site_id: site.id, password_hash: hashSecret(password), generation: change.revision, created_at: Date.now() };
}

/** Adds a service whose hostname is known to be free. `tags` are as stored. */
export async function insertService(
  change: Change,
  site: SiteRow,
  hostname: string,
  password: string,
  tags = '[]',
): Promise<AccountName & { hostname: string }> {
  const awaited = site.first_service === 'awaited';
  if (awaited) await change.db.updateTable('sites').set({ first_service: 'added' }).where('id', '=', site.id).execute();
  const id = site.multi_service && !awaited ? await change.newId() : 0;
  const row = { ...newAccount(change, site, password), id, account_key: randomUUID(), hostname, tags };
  await change.db.insertInto('services').values(row).execute();
  await change.touch(site.id, 'service', id);
  return row;
}

async function update(
  change: Change,
  kind: AccountKind,
  row: AccountRow,
  columns: Partial<ServiceRow> | Partial<ClientRow>,
): Promise<void> {
  await change.db.updateTable(ACCOUNT_TABLE[kind]).set(columns).where('account_key', '=', row.account_key).execute();
  await change.touch(row.site_id, kind, row.id);
}

async function remove(change: Change, kind: AccountKind, row: AccountRow): Promise<void> {
  await withLedger(change.db, row.site_id, (ledger) => ledger.dropAccount(kind, row.account_key));
  await change.db.deleteFrom(ACCOUNT_TABLE[kind]).where('account_key', '=', row.account_key).execute();
  await change.touch(row.site_id, kind, row.id);
}

/** Keeps the tokens made so far from undoing a reset of this account. Returns whether it is an enrolled device's. */
async function lockOutEnrolled({ db }: Change, row: AccountRow): Promise<boolean> {
  const { last_id } = await db.selectFrom('counters').select('last_id').executeTakeFirstOrThrow();
  const enrolments = db.updateTable('enrolments').where('account_key', '=', row.account_key);
  // After a second reset, the account's password is no longer the device's own.
  await enrolments.set({ password_hash: row.password_hash }).where('password_hash', 'is', null).execute();
  return (await enrolments.set({ token_id: last_id }).returning('site_id').execute()).length > 0;
}

async function refuseTakenHostname(change: Change, site: SiteRow, hostname: string): Promise<void> {
  if (await findService(change.db, site, hostname)) {
    throw new AdminError('AlreadyExists', `the site ${quote(site.name)} already has a service ${quote(hostname)}`);
  }
}

/** The admin methods that change services and clients. */
export const accountOperations: Operations<`${'add' | 'update' | 'remove'}${'Service' | 'Client'}` | 'resetPassword'> =
  {
    addService: {
      params: { site: input.name, hostname: input.name },
      run: (context, siteName, hostname) =>
        context.sites.change(async (change) => {
          const site = await needSite(change.db, siteName);
          await refuseTakenHostname(change, site, hostname);
          if (!site.multi_service && (await findService(change.db, site, 0))) {
            const problem = `the single-service site ${quote(siteName)} already has its service`;
            throw new AdminError('Conflict', `${problem}; update the site to multi-service first`);
          }
          const password = newSecret();
          return issue(context, site, 'service', await insertService(change, site, hostname, password), password);
        }),
    },

    updateService: {
      params: {
        site: input.name,
        service: input.service,
        changes: z.strictObject({ enabled: input.flag, hostname: input.name.optional(), tags: scopeInput.tags }),
      },
      async run(context, siteName, service, changes) {
        const id = await context.sites.change(async (change) => {
          const site = await needSite(change.db, siteName);
          const row = await needService(change.db, site, service);
          const { enabled = row.enabled === 1, hostname = row.hostname } = changes;
          if (hostname !== row.hostname) await refuseTakenHostname(change, site, hostname);
          const generation = row.enabled && !enabled ? change.revision : row.generation;
          const tags = changes.tags ? toStoredTags(changes.tags) : row.tags;
          await update(change, 'service', row, { enabled: flag(enabled), hostname, tags, generation });
          return row.id;
        });
        return getService(context, siteName, id);
      },
    },

    removeService: {
      params: { site: input.name, service: input.service },
      run: ({ sites }, siteName, service) =>
        sites.change(async (change) => {
          await remove(change, 'service', await needService(change.db, await needSite(change.db, siteName), service));
        }),
    },

    addClient: {
      params: {
        site: input.name,
        options: z
          .strictObject({ user: input.name.optional(), guest: input.flag, name: input.name.optional() })
          .refine(({ user, guest }) => !(guest && user !== undefined), 'a guest has no user')
          .optional(),
      },
      run: (context, siteName, { user = OWNER, guest = false, name = null } = {}) =>
        context.sites.change(async (change) => {
          const site = await needSite(change.db, siteName);
          const user_id = guest ? null : (await needUser(change.db, site, user)).id;
          const password = newSecret();
          const id = await change.newId();
          const row = { ...newAccount(change, site, password), id, account_key: newClientKey(), user_id, name };
          await change.db.insertInto('clients').values(row).execute();
          await change.touch(site.id, 'client', id);
          return issue(context, site, 'client', row, password);
        }),
    },

    updateClient: {
      params: {
        site: input.name,
        id: input.id,
        changes: z.strictObject({ enabled: input.flag, user: input.name.optional(), name: input.name.nullish() }),
      },
      async run(context, siteName, id, changes) {
        await context.sites.change(async (change) => {
          const site = await needSite(change.db, siteName);
          const row = await needClient(change.db, site, id);
          const { enabled = row.enabled === 1, user, name = row.name } = changes;
          const user_id = user === undefined ? row.user_id : (await needUser(change.db, site, user)).id;
          const generation = (row.enabled && !enabled) || user_id !== row.user_id ? change.revision : row.generation;
          await update(change, 'client', row, { enabled: flag(enabled), user_id, name, generation });
        });
        return getClient(context, siteName, id);
      },
    },

    removeClient: {
      params: { site: input.name, id: input.id },
      run: ({ sites }, siteName, id) =>
        sites.change(async (change) => {
          await remove(change, 'client', await needClient(change.db, await needSite(change.db, siteName), id));
        }),
    },

    resetPassword: {
      params: {
        site: input.name,
        account: z.union([z.strictObject({ service: input.service }), z.strictObject({ client: input.id })], {
          error: 'must be { service: id or hostname } or { client: id }',
        }),
      },
      run: (context, siteName, account) =>
        context.sites.change(async (change) => {
          const site = await needSite(change.db, siteName);
          const [kind, row] =
            'service' in account
              ? (['service', await needService(change.db, site, account.service)] as const)
              : (['client', await needClient(change.db, site, account.client)] as const);
          const password = newSecret();
          const columns = { password_hash: hashSecret(password), generation: change.revision };
          await update(
            change,
            kind,
            row,
            kind === 'service' ? { ...columns, clashed_at: 0, contested_until: 0 } : columns,
          );
          const issued = issue(context, site, kind, row, password);
          return kind === 'service' && (await lockOutEnrolled(change, row)) ? { ...issued, warning: ENROLLED } : issued;
        }),
    },
  };
