import type { AccountStatus } from '../core/accounts.js';
import type { ServiceRow } from '../store/tables.js';
import { hourlyTraffic } from '../store/traffic.js';
import type { ServiceOrder } from './types.js';

/** The columns that each order looks at. Every service of a site is read for a sort, so it reads no others. */
export const SORTED_COLUMNS = {
  hostname: [],
  status: ['status', 'enabled', 'contested_until', 'last_seen_at'],
  tags: ['tags'],
  version: ['version'],
  lastSeen: ['status', 'last_seen_at'],
  traffic: ['traffic', 'traffic_hour'],
} as const satisfies Record<ServiceOrder, readonly (keyof Sortable)[]>;

type Sortable = Pick<
  ServiceRow,
  'id' | 'hostname' | 'enabled' | 'contested_until' | 'last_seen_at' | 'tags' | 'version' | 'traffic' | 'traffic_hour'
> & {
  status: AccountStatus | null;
};

interface SortOptions {
  descending?: boolean;
  /** The bytes relayed for a service that are not in its row yet. */
  unsaved(id: number): number;
}

/** Puts 2 before 10, which SQLite and PostgreSQL have no common way to do. */
const natural = new Intl.Collator('en', { numeric: true });

/** Lower is more urgent. What the owner has switched off needs no attention. */
function urgencyOf({ enabled, status, contested_until, last_seen_at }: Sortable, now: number): number {
  if (!enabled || status === 'SiteDisabled') return 4;
  if (contested_until > now || (status !== null && status !== 'Online')) return 0;
  if (status === 'Online') return 3;
  return last_seen_at === null ? 2 : 1;
}

/** Null stands for no value, which comes last in both directions. */
const KEYS: Record<ServiceOrder, (service: Sortable, now: number, options: SortOptions) => string | number | null> = {
  hostname: ({ hostname }) => hostname,
  status: urgencyOf,
  tags: ({ tags }) => JSON.parse(tags).join(' ') || null,
  version: ({ version }) => version || null,
  lastSeen: ({ status, last_seen_at }, now) => (status ? now : last_seen_at),
  traffic: (service, now, { unsaved }) =>
    hourlyTraffic(service, now, unsaved(service.id)).reduce((sum, bytes) => sum + bytes),
};

/** The names of the orders. */
export const SERVICE_ORDERS = Object.keys(KEYS) as ServiceOrder[];

function compare(a: string | number, b: string | number): number {
  return typeof a === 'number' && typeof b === 'number' ? a - b : natural.compare(String(a), String(b));
}

/** The ids of services in an order. Those that are equal in it go by hostname. */
export function sortedIds(services: readonly Sortable[], order: ServiceOrder, options: SortOptions): number[] {
  const now = Date.now();
  const keyed = services.map((service) => ({ service, key: KEYS[order](service, now, options) }));
  keyed.sort((a, b) => {
    const byKey =
      a.key === null || b.key === null
        ? Number(a.key === null) - Number(b.key === null)
        : compare(a.key, b.key) * (options.descending ? -1 : 1);
    return byKey || natural.compare(a.service.hostname, b.service.hostname) || a.service.id - b.service.id;
  });
  return keyed.map(({ service }) => service.id);
}
