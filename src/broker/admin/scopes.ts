import { type Expression, sql } from 'kysely';
import { z } from 'zod';
import { Scope, type Scoped, type StoredScope } from '../sites/scope.js';
import type { Db, SiteRow, UserRow } from '../store/tables.js';
import { AdminError } from './error.js';
import { findService, quote } from './lookup.js';
import { input } from './operation.js';
import type { ScopeOptions, UserDetails } from './types.js';

const MAX_TAGS = 64;
const MAX_SCOPE = 1000;
const MAX_SECONDS = 100 * 365 * 24 * 3600;

/** Tags are shown and typed as lists with commas. Without quotation marks, one can be found in their JSON as text. */
const tag = input.name.regex(
  /^[^\s,"]{1,64}$/u,
  'must have at most 64 characters, and no space, comma or quotation mark',
);

/** The schemas of tags, scopes and expiry. */
export const scopeInput = {
  tag,
  tags: z.array(tag).max(MAX_TAGS).optional(),
  scope: z.strictObject({
    services: z.array(input.service).max(MAX_SCOPE).optional(),
    tags: z.array(tag).max(MAX_SCOPE).optional(),
  }),
  seconds: z
    .number()
    .positive('must be more than 0, since that time has passed')
    .max(MAX_SECONDS, 'must be at most 100 years'),
} as const;

const sorted = (texts: Iterable<string>): string[] => [...new Set(texts)].sort();

/** Tags as they are stored. */
export function toStoredTags(tags: readonly string[]): string {
  return JSON.stringify(sorted(tags));
}

/** The time that lies so many seconds ahead. */
export function timeIn(seconds: number, now = Date.now()): number {
  return now + Math.ceil(seconds * 1000);
}

/** Whether the row of a service or a token has this tag. `like` would ignore case on SQLite only. */
export function hasTag(tag: string): Expression<boolean> {
  return sql<boolean>`replace(tags, ${JSON.stringify(tag)}, '') <> tags`;
}

/**
 * A scope as it is stored. A name that matches nothing is more likely a slip than a wish, so it is an `InvalidInput` of
 * `field`, unless it is a tag that the scope had `before`.
 */
export async function toStoredScope(
  db: Db,
  site: SiteRow,
  { services = [], tags = [] }: ScopeOptions,
  field: string,
  before: string | null = null,
): Promise<string> {
  const unknown = (where: string, what: string): AdminError =>
    new AdminError('InvalidInput', `invalid ${field}.${where}: the site ${quote(site.name)} has no ${what}`);
  const keys: string[] = [];
  for (const [index, service] of services.entries()) {
    const row = await findService(db, site, service);
    if (!row) throw unknown(`services.${index}`, `service ${quote(service)}`);
    keys.push(row.account_key);
  }
  const known = new Set(before === null ? [] : new Scope(before).tags);
  for (const table of tags.length > 0 ? (['services', 'tokens'] as const) : []) {
    const rows = await db.selectFrom(table).select('tags').distinct().where('site_id', '=', site.id).execute();
    for (const row of rows) for (const tag of JSON.parse(row.tags)) known.add(tag);
  }
  for (const [index, tag] of tags.entries()) {
    if (!known.has(tag)) throw unknown(`tags.${index}`, `service or enrolment token with the tag ${quote(tag)}`);
  }
  return JSON.stringify({ services: sorted(keys), tags: sorted(tags) } satisfies StoredScope);
}

/** What the details of a user say about the services that it reaches. */
export type Reach = Pick<UserDetails, 'scope' | 'servicesInScope'>;

/** Gives a function that describes the scope of any of these users. The site's services are read once at most. */
export async function readReach(db: Db, site: SiteRow, users: readonly UserRow[]): Promise<(user: UserRow) => Reach> {
  const query = db.selectFrom('services').select(['account_key', 'hostname', 'tags']).where('site_id', '=', site.id);
  const rows = users.some(({ scope }) => scope !== null) ? await query.orderBy('hostname').execute() : [];
  const services = rows.map(({ account_key, hostname, tags }): Scoped & { hostname: string } => {
    return { key: account_key, hostname, tags: JSON.parse(tags) };
  });
  return (user) => {
    if (user.scope === null) return {};
    const scope = new Scope(user.scope);
    const admitted = services.filter((service) => scope.admits(service));
    const named = admitted.filter(({ key }) => scope.services.has(key)).map(({ hostname }) => hostname);
    return { scope: { services: named, tags: [...scope.tags] }, servicesInScope: admitted.length };
  };
}
