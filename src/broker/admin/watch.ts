import { PRESENCE_LOG_LENGTH, presenceAfter, presenceHead } from '../store/presence.js';
import { AdminError } from './error.js';
import { needSite } from './lookup.js';
import type { AdminContext } from './operation.js';
import type { PresenceChange } from './types.js';

/** How soon the commits of other nodes are found. This node's own wake a reader at once. */
const POLL_MS = 500;

/** Runs queries so that closing waits for them, and so that their failure is an `AdminError`. */
export type Guard = <T>(queries: () => Promise<T>) => Promise<T>;

/**
 * Resolves, once no later change can be missed, to the changes. A reader is only a position in the store's log,
 * so one that is slow holds no memory, and nothing depends on the bus.
 */
export async function openWatch(
  { store: { db }, sites: { presence } }: Pick<AdminContext, 'store' | 'sites'>,
  guard: Guard,
  siteName: string | undefined,
  signals: readonly AbortSignal[],
): Promise<AsyncIterable<PresenceChange>> {
  const site = siteName === undefined ? undefined : await guard(() => needSite(db, siteName));
  let position = await guard(() => presence.save().then(() => presenceHead(db)));
  const ended = (): boolean => signals.some(({ aborted }) => aborted);

  const news = (): Promise<void> =>
    new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        presence.listeners.delete(wake);
        for (const signal of signals) signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = setTimeout(wake, POLL_MS);
      presence.listeners.add(wake);
      for (const signal of signals) signal.addEventListener('abort', wake);
    });

  return (async function* (): AsyncGenerator<PresenceChange> {
    while (!ended()) {
      const entries = await guard(() => presenceAfter(db, position));
      if (entries.length === 0 && !ended()) await news();
      if (entries.length === 0 && !ended() && (await guard(() => presenceHead(db))) < position) {
        throw new AdminError('TooSlow', "the broker's store has gone back in time; list and watch again");
      }
      for (const entry of entries) {
        if (ended()) return;
        if (entry.position !== ++position) {
          const message = `the reader fell more than ${PRESENCE_LOG_LENGTH} changes behind; list and watch again`;
          throw new AdminError('TooSlow', message);
        }
        if (site && entry.site_id !== site.id) continue;
        const { site_name, kind, id, name, status, at } = entry;
        const change = {
          site: site_name,
          kind,
          id,
          name,
          online: status === 'Online',
          status,
          at: new Date(at).toISOString(),
        };
        yield entry.contested ? { ...change, contested: true } : change;
      }
    }
  })();
}
