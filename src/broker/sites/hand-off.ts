import { setTimeout as delay } from 'node:timers/promises';
import type { Session } from './session.js';
import type { Site } from './site.js';

/** A node with few endpoints need not take the whole period. */
const MAX_GAP_MS = 250;
/** How long the last endpoints have to arrive elsewhere before this node's share of presence is written off. */
const ARRIVAL_MS = 3000;
const ARRIVAL_POLL_MS = 50;

/** Sends sessions to the other nodes, evenly and within `periodMs`, so that their logins do not all come at once. */
export async function handOff(sites: readonly Site[], periodMs: number): Promise<void> {
  const sessions = sites.flatMap((site) => site.sessions().map((session) => ({ site, session })));
  const start = performance.now();
  const arrivalMs = Math.min(ARRIVAL_MS, periodMs / 2);
  const gap = Math.min((periodMs - arrivalMs) / sessions.length, MAX_GAP_MS);
  let moving: { site: Site; session: Session }[] = [];
  for (const [index, { site, session }] of sessions.entries()) {
    if (session.connection.ended) continue;
    const wait = start + index * gap - performance.now();
    if (wait >= 1) await delay(wait);
    if (site.handOff(session) && session.identity.account) moving.push({ site, session });
  }
  const deadline = performance.now() + arrivalMs;
  while (moving.length > 0 && performance.now() < deadline) {
    await delay(ARRIVAL_POLL_MS);
    moving = moving.filter(({ site, session }) => !site.isSucceeded(session));
  }
}
