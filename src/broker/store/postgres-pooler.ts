import { BrokerError } from '../core/errors.js';
import { Connections, type Session } from './postgres-server.js';
import type { DatabaseUrl } from './postgres-url.js';

/**
 * Refuses a pooler that lends out the server's sessions by the transaction. An advisory lock belongs to a session, so
 * behind one, every broker would seem to hold the lock that keeps the others away.
 *
 * Two connections ask in turns which process serves them. A pooler that reuses its latest session gives both the same
 * one, and a pooler that rotates gives one of them two.
 */
export async function requireOwnSessions(url: DatabaseUrl): Promise<void> {
  const connections = await Connections.to(url, { size: 2 });
  const sessions: Session[] = [];
  try {
    while (sessions.length < 2) sessions.push(await connections.connect());
    const processes = new Set<unknown>();
    const pairs = new Set<string>();
    for (const turn of [0, 0, 1, 1, 0, 1, 1, 0]) {
      const answer = await sessions[turn]?.query<{ pid: number }>('select pg_backend_pid() as pid', []);
      processes.add(answer?.rows[0]?.pid);
      pairs.add(`${turn} ${answer?.rows[0]?.pid}`);
    }
    if (processes.size === 2 && pairs.size === 2) return;
    const problem = 'a pooler such as PgBouncer shares its sessions in transaction mode, where locks do not hold';
    const remedy = 'set pool_mode = session for this database, or name PostgreSQL itself in the URL';
    throw new BrokerError('DatabaseUnusable', `cannot use ${url.label}: ${problem}; ${remedy}`);
  } finally {
    for (const session of sessions) session.release(true);
    await connections.end();
  }
}
