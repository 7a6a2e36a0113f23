import type { IncomingMessage } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import type { HttpBindings } from '@hono/node-server';
import type { MiddlewareHandler } from 'hono';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { FailureLimit, PENALTY_MS } from '../wire/failure-limit.js';
import type { Visitor } from '../wire/listener.js';
import type { Lobby } from '../wire/lobby.js';

/** Adds the limits to a check of the admin token: a right one leaves the lobby, and wrong ones are counted. */
export function guardToken(
  check: MiddlewareHandler,
  visitors: WeakMap<IncomingMessage, Visitor>,
  { limits, lobby, monitor }: { readonly limits: BrokerLimits; readonly lobby: Lobby; readonly monitor: Monitor },
): MiddlewareHandler<{ Bindings: HttpBindings }> {
  const failures = new FailureLimit(limits.wrongTokensPerMinute);
  return async (context, next) => {
    const visitor = visitors.get(context.env.incoming);
    if (!visitor) throw new Error('a request did not come through the listener');
    let passed = false;
    const answer = await check(context, () => {
      passed = true;
      lobby.leave(visitor.tcp);
      return next();
    });
    // A request without a token guesses nothing.
    if (passed || !context.req.header('authorization')) return answer;
    const { address } = visitor;
    if (failures.allows(address)) {
      monitor.throttled.warn({ address }, 'wrong admin token');
      return answer;
    }
    monitor.hit('wrongTokensPerMinute', { address });
    await delay(PENALTY_MS, undefined, { ref: false });
    const error = { code: 'Unavailable', message: 'too many wrong admin tokens from this address; check the token' };
    return context.json({ error }, 429, { 'Retry-After': '60' });
  };
}
