import type { IncomingMessage } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import type { MiddlewareHandler } from 'hono';
import { type AdminTokens, wrongToken } from '../admin/admin-tokens.js';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { FailureLimit, PENALTY_MS } from '../wire/failure-limit.js';
import type { Visitor } from '../wire/listener.js';
import type { Lobby } from '../wire/lobby.js';
import { type GuardedEnv, refuse } from './admin-routes.js';

interface GuardContext {
  readonly tokens: AdminTokens;
  readonly limits: BrokerLimits;
  readonly lobby: Lobby;
  readonly monitor: Monitor;
}

/** Admits an admin token of any role, whose connection then leaves the lobby. Wrong ones are counted and get 401. */
export function guardToken(
  visitors: WeakMap<IncomingMessage, Visitor>,
  { tokens, limits, lobby, monitor }: GuardContext,
): MiddlewareHandler<GuardedEnv> {
  const failures = new FailureLimit(limits.wrongTokensPerMinute);
  return async (context, next) => {
    const visitor = visitors.get(context.env.incoming);
    if (!visitor) throw new Error('a request did not come through the listener');
    context.header('Cache-Control', 'no-store');
    const header = context.req.header('authorization');
    const [, offered] = /^Bearer +(\S+)$/i.exec(header ?? '') ?? [];
    const caller = offered && (await tokens.identify(offered));
    if (caller) {
      lobby.leave(visitor.tcp);
      context.set('caller', caller);
      return next();
    }
    context.header('WWW-Authenticate', 'Bearer');
    // A request without a token guesses nothing.
    if (!header) return refuse(context, wrongToken());
    const { address } = visitor;
    if (failures.allows(address)) {
      monitor.throttled.warn({ address }, 'wrong admin token');
      return refuse(context, wrongToken());
    }
    monitor.hit('wrongTokensPerMinute', { address });
    await delay(PENALTY_MS, undefined, { ref: false });
    const error = { code: 'Unavailable', message: 'too many wrong admin tokens from this address; check the token' };
    return context.json({ error }, 429, { 'Retry-After': '60' });
  };
}
