import { nameProblem } from '../../protocol/checks.js';
import type { RaisedEvent } from '../../protocol/event-messages.js';
import type { QueuedEvent } from './batches.js';
import type { Ledger, Sender } from './ledger.js';

/** A state folder that is restored from an old copy sends its runs again, and they must still be known. */
const RUNS_KEPT = 1024;

/** Stores those of a run's events that are new. Returns the run's serial; undefined if the service is gone. */
export async function commitRun(
  ledger: Ledger,
  sender: Sender,
  run: Uint8Array,
  raised: readonly RaisedEvent[],
): Promise<number | undefined> {
  const before = await serialOf(ledger, sender, run);
  if (before === undefined) return undefined;
  let serial = before;
  const queues = new Map<string, { name: string; clientId: number; events: QueuedEvent[] }>();
  for (const event of raised) {
    if (event.serial <= serial) continue;
    serial = event.serial;
    const { name, clientId, waitedMs, data } = event;
    const key = `${clientId} ${name}`;
    const queue = queues.get(key) ?? { name, clientId, events: [] };
    queues.set(key, queue);
    queue.events.push({ createdAt: Math.max(0, ledger.now - waitedMs), data });
  }
  if (serial === before) return serial;
  for (const { name, clientId, events } of queues.values()) {
    // Such a name is never declared, and PostgreSQL refuses some of them.
    if (!nameProblem(name)) await ledger.append(sender, name, clientId, events);
  }
  await ledger.db
    .updateTable('event_runs')
    .set({ serial })
    .where('service_key', '=', sender.key)
    .where('run', '=', run)
    .execute();
  return serial;
}

/** A run that is new begins at -1, and may push out the oldest. */
async function serialOf({ db }: Ledger, { key }: Sender, run: Uint8Array): Promise<number | undefined> {
  const runs = db.selectFrom('event_runs').where('service_key', '=', key);
  const known = await runs.select('serial').where('run', '=', run).executeTakeFirst();
  if (known) return known.serial;
  if (!(await db.selectFrom('services').select('id').where('account_key', '=', key).executeTakeFirst())) {
    return undefined;
  }
  const last = await runs.select('ordinal').orderBy('ordinal', 'desc').limit(1).executeTakeFirst();
  const ordinal = (last?.ordinal ?? 0) + 1;
  await db.insertInto('event_runs').values({ service_key: key, run, ordinal, serial: -1 }).execute();
  await db
    .deleteFrom('event_runs')
    .where('service_key', '=', key)
    .where('ordinal', '<=', ordinal - RUNS_KEPT)
    .execute();
  return -1;
}
