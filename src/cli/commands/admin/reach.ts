import type { Admin, UserDetails } from '../../../broker/index.js';
import { shown } from '../../terminal/table.js';
import { shellCommand } from '../../terminal/text.js';
import { time } from './report.js';

/** The services that a user reaches, in a few words. */
export function scopeText({ scope }: UserDetails): string {
  if (!scope) return 'every service';
  const tagged = scope.tags.length > 0 ? [`services tagged ${scope.tags.join(' or ')}`] : [];
  return [...scope.services, ...tagged].join(', ') || 'no service';
}

/** A sentence that says what a user can reach, and until when. */
export function reachSentence(user: UserDetails): string {
  const { name, scope, servicesInScope, expiresAt = null } = user;
  if (!user.enabled) return shown(`The user ${name} is disabled, and can reach nothing.`);
  if (user.expired) return shown(`The user ${name} expired at ${time(expiresAt)}, and can reach nothing.`);
  const until = expiresAt ? `until ${time(expiresAt)}` : 'with no time limit';
  if (!scope) return shown(`The user ${name} can reach EVERY service of the site, present and future, ${until}.`);
  if (scope.services.length + scope.tags.length === 0) return shown(`The user ${name} can reach no service.`);
  const count = scope.tags.length > 0 ? ` (${servicesInScope} at present)` : '';
  return shown(`The user ${name} can reach only ${scopeText(user)}${count}, ${until}.`);
}

/**
 * Gives a function that makes the `forward` command for a client's URI. The command names a service that the user can
 * reach, since it is sent to them. Call this first: once a URI is issued, nothing may fail before it is shown.
 */
export async function forwardCommand(admin: Admin, site: string, user?: UserDetails): Promise<(uri: string) => string> {
  const words = ['--tcp', '2222=22'];
  if ((await admin.getSite(site)).multiService) {
    const hostname = await someHostname(admin, site, user?.scope);
    // A name that would reorder the line cannot be both shown and pasted.
    words.push(`--service=${hostname && shown(hostname) === hostname ? hostname : 'HOSTNAME'}`);
  }
  return (uri) => shellCommand('softnet', 'forward', uri, ...words);
}

async function someHostname(admin: Admin, site: string, scope?: UserDetails['scope']): Promise<string | undefined> {
  if (scope?.services[0]) return scope.services[0];
  for (const tag of scope ? scope.tags : [undefined]) {
    const [first] = (await admin.listServices(site, { limit: 1, tag })).items;
    if (first) return first.hostname;
  }
  return undefined;
}
