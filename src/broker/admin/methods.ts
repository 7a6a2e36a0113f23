import { AdminError } from './error.js';
import type { Admin, PresenceChange, WatchOptions } from './types.js';

/** The scheme of an admin URI: `softnet-admin://<token>@<host>…`. */
export const ADMIN_SCHEME = 'softnet-admin';

/** The methods that are one call and one answer. */
export type Method = Exclude<keyof Admin, 'watch'>;

/** A way to a broker's operations, for arguments that nobody has checked yet. */
export interface AdminLine {
  invoke(method: string, args: unknown[]): Promise<unknown>;
  /** Resolves once no later change can be missed. The changes end when `signal` aborts. */
  watch(args: unknown[], signal: AbortSignal): Promise<AsyncIterable<PresenceChange>>;
}

/** Kept apart from the operations, so that a remote caller need not load them. */
const METHODS: Record<Method, true> = {
  getBroker: true,
  getCaller: true,
  listAudit: true,
  addSite: true,
  getSite: true,
  listSites: true,
  resetGuestUri: true,
  updateSite: true,
  removeSite: true,
  applyStructure: true,
  addService: true,
  getService: true,
  listServices: true,
  updateService: true,
  removeService: true,
  addUser: true,
  getUser: true,
  listUsers: true,
  updateUser: true,
  removeUser: true,
  addClient: true,
  getClient: true,
  listClients: true,
  updateClient: true,
  removeClient: true,
  resetPassword: true,
  addToken: true,
  listTokens: true,
  removeToken: true,
  listLinks: true,
  listOutages: true,
  addAdminToken: true,
  listAdminTokens: true,
  removeAdminToken: true,
  resetAdminToken: true,
  addWebhook: true,
  listWebhooks: true,
  removeWebhook: true,
};

/** An `Admin` whose every method goes over `line`. */
export function adminOver(line: AdminLine): Admin {
  const methods = Object.keys(METHODS).map((method) => [
    method,
    (...args: unknown[]) => line.invoke(method, args.slice(0, args.findLastIndex((arg) => arg !== undefined) + 1)),
  ]);
  return Object.freeze({ ...Object.fromEntries(methods), watch: (options?: WatchOptions) => watch(line, options) });
}

async function* watch(line: AdminLine, options: WatchOptions = {}): AsyncGenerator<PresenceChange> {
  if (typeof options !== 'object' || options === null) throw invalid('options: expected object');
  const { signal, onReady = () => {}, ...filter } = options;
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw invalid('options.signal: expected AbortSignal');
  if (typeof onReady !== 'function') throw invalid('options.onReady: expected function');
  if (signal?.aborted) return;
  const ending = new AbortController();
  const end = (): void => ending.abort();
  signal?.addEventListener('abort', end);
  try {
    const changes = await line.watch([filter], ending.signal);
    onReady();
    for await (const change of changes) {
      if (signal?.aborted) return;
      yield change;
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    signal?.removeEventListener('abort', end);
    end();
  }
}

function invalid(problem: string): AdminError {
  return new AdminError('InvalidInput', `invalid ${problem}`);
}
