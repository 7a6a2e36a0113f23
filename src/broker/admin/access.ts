import type { Caller } from './admin-tokens.js';
import { AdminError } from './error.js';
import type { Admin, SiteDetails } from './types.js';

/** Nothing, all, or what is left of the result when its secrets are taken out. */
type ViewerGets<Result> = 'nothing' | 'all' | ((result: Result) => Result);

const withoutGuestUri = (site: SiteDetails): SiteDetails => ({ ...site, guestUri: '' });

/** What a viewer gets from each method. An admin may call them all, and a metrics token none. */
const VIEWER_GETS: { readonly [Name in keyof Admin]: ViewerGets<Awaited<ReturnType<Admin[Name]>>> } = {
  getBroker: 'nothing',
  getCaller: 'all',
  listAudit: 'all',
  watch: 'all',
  addSite: 'nothing',
  getSite: withoutGuestUri,
  listSites: (page) => ({ ...page, items: page.items.map(withoutGuestUri) }),
  resetGuestUri: 'nothing',
  updateSite: 'nothing',
  removeSite: 'nothing',
  applyStructure: 'nothing',
  addService: 'nothing',
  getService: 'all',
  listServices: 'all',
  updateService: 'nothing',
  removeService: 'nothing',
  addUser: 'nothing',
  getUser: 'all',
  listUsers: 'all',
  updateUser: 'nothing',
  removeUser: 'nothing',
  addClient: 'nothing',
  getClient: 'all',
  listClients: 'all',
  updateClient: 'nothing',
  removeClient: 'nothing',
  resetPassword: 'nothing',
  addToken: 'nothing',
  listTokens: 'all',
  removeToken: 'nothing',
  listLinks: 'all',
  listOutages: 'all',
  addAdminToken: 'nothing',
  listAdminTokens: 'all',
  removeAdminToken: 'nothing',
  resetAdminToken: 'nothing',
  addWebhook: 'nothing',
  listWebhooks: (page) => ({ ...page, items: page.items.map((hook) => ({ ...hook, url: new URL(hook.url).origin })) }),
  removeWebhook: 'nothing',
};

const BY_NAME = new Map(Object.entries(VIEWER_GETS)) as Map<string, ViewerGets<unknown>>;

/** Throws `Forbidden` unless the caller's role may call this method. */
export function checkAccess({ role }: Caller, method: string): void {
  if (role === 'admin' || (role === 'viewer' && (BY_NAME.get(method) ?? 'nothing') !== 'nothing')) return;
  throw new AdminError('Forbidden', `a token with the role ${role} may not call ${method}`);
}

/** The part of a method's result that the caller may see. */
export function visibleTo({ role }: Caller, method: string, result: unknown): unknown {
  const rule = BY_NAME.get(method);
  return role !== 'admin' && typeof rule === 'function' ? rule(result) : result;
}
