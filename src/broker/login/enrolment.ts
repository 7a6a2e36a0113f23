import { Limits } from '../../protocol/limits.js';
import type { Enrolment } from '../../protocol/login-messages.js';
import { insertService } from '../admin/account-operations.js';
import { recordAudit } from '../admin/audit.js';
import { findService } from '../admin/lookup.js';
import { hashSecret } from '../core/secrets.js';
import type { Sites } from '../sites/sites.js';
import { findAccount } from '../store/accounts.js';
import type { Change } from '../store/store.js';
import type { Db, SiteRow, TokenRow } from '../store/tables.js';

/** A device's account, or why it gets none. */
export type Enrolled = { readonly uuid: string } | { readonly refused: string };

/**
 * Finds or makes the account of a device that logs in with a token. The caller still checks its password, which only
 * the holder of the device's secret key can derive: knowing the token and a public key is not enough.
 */
export async function enrol(db: Db, sites: Sites, login: Enrolment, publicKey: Uint8Array): Promise<Enrolled> {
  const uuid = login.uuid?.toLowerCase();
  if (uuid && (await findAccount(db, 'service', uuid))) return { uuid };
  // Judged once without the lock on changes, so that wrong tokens and repeats cost no write.
  const judged = await judge(db, login.token, publicKey);
  if (!('token_hash' in judged)) return judged;
  return sites.change(async (change) => {
    const token = await judge(change.db, login.token, publicKey);
    return 'token_hash' in token ? redeem(change, token, login, publicKey) : token;
  });
}

/** The token, if it is to be redeemed; else the outcome. */
async function judge(db: Db, secret: string, publicKey: Uint8Array): Promise<Enrolled | TokenRow> {
  const token = await db
    .selectFrom('tokens')
    .selectAll()
    .where('token_hash', '=', hashSecret(secret))
    .executeTakeFirst();
  if (!token) return { refused: 'the broker has no such enrolment token' };
  const earlier = await db
    .selectFrom('enrolments')
    .select(['account_key', 'token_id'])
    .where('site_id', '=', token.site_id)
    .where('public_key', '=', publicKey)
    .executeTakeFirst();
  if (earlier && (await findAccount(db, 'service', earlier.account_key))) return { uuid: earlier.account_key };
  if (earlier && earlier.token_id >= token.id) return { refused: 'this device was removed; it needs a newer token' };
  if (token.expires_at <= Date.now()) return { refused: 'the enrolment token has expired' };
  return token.used < token.uses ? token : { refused: 'the enrolment token is used up' };
}

async function redeem(change: Change, token: TokenRow, login: Enrolment, publicKey: Uint8Array): Promise<Enrolled> {
  const { db } = change;
  const site = await db.selectFrom('sites').selectAll().where('id', '=', token.site_id).executeTakeFirstOrThrow();
  if (!site.multi_service && (await findService(db, site, 0))) {
    return { refused: 'the single-service site already has its service' };
  }
  const hostname = await freeHostname(db, site, login.hostname, publicKey);
  const { account_key } = await insertService(change, site, hostname, login.password);
  await recordAudit(change, {
    actor: `token ${token.id}`,
    action: 'enrol',
    site: site.name,
    arguments: [site.name, hostname],
  });
  await db
    .updateTable('tokens')
    .set({ used: token.used + 1 })
    .where('token_hash', '=', token.token_hash)
    .execute();
  await db
    .insertInto('enrolments')
    .values({ site_id: site.id, public_key: publicKey, account_key, token_id: token.id })
    .onConflict((conflict) =>
      conflict.columns(['site_id', 'public_key']).doUpdateSet({ account_key, token_id: token.id }),
    )
    .execute();
  return { uuid: account_key };
}

/** Devices from one disk image all ask for the same name; the later ones get a piece of their key behind it. */
async function freeHostname(db: Db, site: SiteRow, wanted: string, publicKey: Uint8Array): Promise<string> {
  const stem = wanted.slice(0, Limits.nameLength - 32).replace(/\p{Cs}$/u, '');
  const suffix = Buffer.from(publicKey).toString('hex', 0, 3);
  let hostname = wanted;
  for (let count = 1; await findService(db, site, hostname); count++) {
    hostname = `${stem}-${suffix}${count > 1 ? `-${count}` : ''}`;
  }
  return hostname;
}
