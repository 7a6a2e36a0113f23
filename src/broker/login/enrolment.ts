import { Limits } from '../../protocol/limits.js';
import type { Enrolment, Goodbye, Login } from '../../protocol/login-messages.js';
import { insertService } from '../admin/account-operations.js';
import { recordAudit } from '../admin/audit.js';
import { findService } from '../admin/lookup.js';
import { hashSecret, matchesHash } from '../core/secrets.js';
import type { Sites } from '../sites/sites.js';
import { type Credentials, findAccount } from '../store/accounts.js';
import type { Change } from '../store/store.js';
import type { Db, ServiceRow, SiteRow, TokenRow } from '../store/tables.js';
import { announce } from '../store/webhook-queue.js';

/** A device's account, or why it gets none. The usual reason is `ServiceNotRegistered`. */
export type Enrolled = { readonly uuid: string } | { readonly refused: string; readonly reason?: Goodbye['reason'] };

/** A token that is to be used: for a new account, or to give the device back the one that it has. */
interface Claim {
  readonly token: TokenRow;
  readonly account?: Credentials & { readonly key: string };
}

const NEEDS_TOKEN = {
  reason: 'PasswordNotMatched',
  refused: "the device's password was reset, or its key has changed; a new enrolment token lets it in again",
} as const;

/** Finds or makes the account of a device that logs in with a token. The caller still checks its password. */
export async function enrol(
  db: Db,
  sites: Sites,
  login: Enrolment,
  { publicKey, instanceId }: Login,
): Promise<Enrolled> {
  // Judged once without the lock on changes, so that wrong tokens and repeats cost no write.
  const judged = await judge(db, login, publicKey);
  if (!('token' in judged)) return judged;
  if (judged.account && (await isInUse(sites, judged.account, instanceId))) {
    return { reason: 'Retry', refused: 'the account is in use by a device with another key' };
  }
  return sites.change(async (change) => {
    const claim = await judge(change.db, login, publicKey);
    return 'token' in claim ? redeem(change, claim, login, publicKey) : claim;
  });
}

async function judge(db: Db, login: Enrolment, publicKey: Uint8Array): Promise<Enrolled | Claim> {
  const find = async (key: string | undefined): Promise<Claim['account']> => {
    const found = key && (await findAccount(db, 'service', key));
    return found ? { ...found, key } : undefined;
  };
  const opens = (hash: string | null | undefined): boolean => Boolean(hash && matchesHash(login.password, hash));
  const named = await find(login.uuid?.toLowerCase());
  if (named && opens(named.account?.passwordHash)) return { uuid: named.key };
  const token = await db
    .selectFrom('tokens')
    .selectAll()
    .where('token_hash', '=', hashSecret(login.token))
    .executeTakeFirst();
  if (!token) return named ? NEEDS_TOKEN : { refused: 'the broker has no such enrolment token' };
  const enrolments = db.selectFrom('enrolments').selectAll().where('site_id', '=', token.site_id);
  const earlier = await enrolments.where('public_key', '=', publicKey).executeTakeFirst();
  const account = named ?? (await find(earlier?.account_key));
  if (!account) {
    if (earlier && earlier.token_id >= token.id) return { refused: 'this device was removed; it needs a newer token' };
    const problem = problemOf(token);
    return problem ? { refused: problem } : { token };
  }
  if (opens(account.account?.passwordHash)) return { uuid: account.key };
  // Every client knows a device's public key. Only the device knows its account's id, or the password from its key.
  if (!named && !opens(earlier?.password_hash)) return NEEDS_TOKEN;
  const history = await enrolments.where('account_key', '=', account.key).execute();
  // The token of a whole fleet is on every device, and must not let one take another's place or undo a reset.
  const isNewer = history.every(({ token_id }) => token.id > token_id);
  // The key of another account, even a removed one, stays with that.
  const keyIsFree = !earlier || earlier.account_key === account.key;
  return history.length > 0 && isNewer && keyIsFree && !problemOf(token) ? { token, account } : NEEDS_TOKEN;
}

function problemOf(token: TokenRow): string | undefined {
  if (token.expires_at <= Date.now()) return 'the enrolment token has expired';
  return token.used < token.uses ? undefined : 'the enrolment token is used up';
}

function isInUse(
  sites: Sites,
  { siteId, siteRevision, account }: Credentials,
  instanceId: Uint8Array,
): Promise<boolean> {
  return sites.use(siteId, siteRevision, async (site) => {
    await site.callRoll();
    return account !== undefined && site.isHeldAgainst('service', account.id, instanceId);
  });
}

async function redeem(
  change: Change,
  { token, account }: Claim,
  login: Enrolment,
  publicKey: Uint8Array,
): Promise<Enrolled> {
  const { db } = change;
  const site = await db.selectFrom('sites').selectAll().where('id', '=', token.site_id).executeTakeFirstOrThrow();
  if (!account && !site.multi_service && (await findService(db, site, 0))) {
    return { refused: 'the single-service site already has its service' };
  }
  const { account_key, hostname } = account
    ? await readmit(change, account.key, login.password)
    : await insertService(
        change,
        site,
        await freeHostname(db, site, login.hostname, publicKey),
        login.password,
        token.tags,
      );
  await recordAudit(change, {
    actor: `token ${token.id}`,
    action: 'enrol',
    site: site.name,
    arguments: [site.name, hostname],
  });
  await announce(db, 'service.enrolled', account_key);
  await db
    .updateTable('tokens')
    .set({ used: token.used + 1 })
    .where('token_hash', '=', token.token_hash)
    .execute();
  await db
    .insertInto('enrolments')
    .values({ site_id: site.id, public_key: publicKey, account_key, token_id: token.id })
    .onConflict((conflict) =>
      conflict.columns(['site_id', 'public_key']).doUpdateSet({ account_key, token_id: token.id, password_hash: null }),
    )
    .execute();
  return { uuid: account_key };
}

/** Gives an account the device's password. Links that were made with its former holder end. */
async function readmit(change: Change, key: string, password: string): Promise<ServiceRow> {
  const row = await change.db
    .updateTable('services')
    .set({ password_hash: hashSecret(password), generation: change.revision })
    .where('account_key', '=', key)
    .returningAll()
    .executeTakeFirstOrThrow();
  await change.touch(row.site_id, 'service', row.id);
  return row;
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
