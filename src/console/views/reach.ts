// What a user can reach, in words.
import type { UserDetails } from '../../broker/admin/types.js';
import { dateTime, someOf } from '../format.js';
import type { SiteContext } from '../view.js';

/** The user that every site has. */
export const OWNER = 'Owner';

/** The devices that a scope admits, in a few words. */
export function scopeText(scope: UserDetails['scope']): string {
  if (!scope) return 'every device';
  const tagged = scope.tags.length > 0 && `devices tagged ${scope.tags.join(' or ')}`;
  return [someOf(scope.services), tagged].filter(Boolean).join(', plus ') || 'no device';
}

/** A sentence that says what `who` can reach, and until when. */
export function limitsSentence(who: string, scope: UserDetails['scope'], expiresAt: string | undefined): string {
  if (expiresAt && Date.parse(expiresAt) <= Date.now()) {
    return `${who} can reach nothing: their access ended on ${dateTime(expiresAt)}.`;
  }
  const until = expiresAt ? `until ${dateTime(expiresAt)}` : 'with no time limit';
  if (!scope) return `${who} can reach every device of this site, present and future, ${until}.`;
  if (scope.services.length + scope.tags.length === 0) return `${who} can reach no device.`;
  return `${who} can reach only ${scopeText(scope)}, ${until}.`;
}

/** The same, of a user that exists. */
export function reachSentence({ name, enabled, scope, expiresAt }: UserDetails): string {
  return enabled ? limitsSentence(name, scope, expiresAt) : `${name} is disabled, and can reach nothing.`;
}

/** A hostname for a client's command, where the site needs one. The command is sent to `user`, so it is one of theirs. */
export async function sampleHostname({ api, site }: SiteContext, user?: UserDetails): Promise<string | undefined> {
  if (!site().multiService) return undefined;
  if (user?.scope?.services[0]) return user.scope.services[0];
  for (const tag of user?.scope ? user.scope.tags : [undefined]) {
    const page = await api.call('listServices', site().name, { limit: 1, tag }).catch(() => undefined);
    if (page?.items[0]) return page.items[0].hostname;
  }
  return '';
}
