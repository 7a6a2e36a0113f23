import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { printable } from '../../protocol/checks.js';
import type { Logger } from '../../protocol/logger.js';
import type { Store } from '../store/store.js';
import { checkAccess, visibleTo } from './access.js';
import { accountOperations } from './account-operations.js';
import { accountQueries } from './account-queries.js';
import { adminTokenOperations } from './admin-token-operations.js';
import type { AdminTokens, Caller } from './admin-tokens.js';
import { recordAudit } from './audit.js';
import { brokerOperations } from './broker-operations.js';
import { AdminError, storeFailure } from './error.js';
import { historyQueries } from './history-queries.js';
import { quote } from './lookup.js';
import type { AdminLine, Method } from './methods.js';
import { type AdminContext, input, type Operations } from './operation.js';
import { siteOperations } from './site-operations.js';
import { tokenOperations } from './token-operations.js';
import type { AuditEntry, PresenceChange } from './types.js';
import { userOperations } from './user-operations.js';
import { type Guard, openWatch } from './watch.js';
import { webhookOperations } from './webhook-operations.js';

const OPERATIONS: Operations<Method> = {
  ...brokerOperations,
  ...siteOperations,
  ...userOperations,
  ...accountOperations,
  ...accountQueries,
  ...tokenOperations,
  ...historyQueries,
  ...adminTokenOperations,
  ...webhookOperations,
};

type Params = Readonly<Record<string, z.ZodType>>;

interface AnyOperation {
  readonly params: Params;
  audit?(...args: unknown[]): Pick<AuditEntry, 'site' | 'arguments'>;
  run(context: AdminContext, ...args: unknown[]): Promise<unknown>;
}

const BY_NAME = new Map<string, AnyOperation>(Object.entries(OPERATIONS));
const WATCH_OPTIONS = z.strictObject({ site: input.name.optional() }).optional();

/** The one door to the operations, for callers in this process and over HTTP alike. */
export class Dispatcher {
  readonly #context: Omit<AdminContext, 'caller'>;
  readonly #tokens: AdminTokens;
  readonly #logger: Logger;
  readonly #running = new Set<Promise<unknown>>();
  readonly #closing = new AbortController();

  constructor(context: Omit<AdminContext, 'caller'>, tokens: AdminTokens, logger: Logger) {
    this.#context = context;
    this.#tokens = tokens;
    this.#logger = logger;
    setMaxListeners(0, this.#closing.signal);
  }

  /** The line of a caller from `origin`, by default with the built-in token. It fails only with an `AdminError`. */
  lineFor(origin: string, caller?: Caller): AdminLine {
    const actor = caller?.name ? `${origin} as ${caller.name}` : origin;
    return {
      invoke: (method, args) => this.#invoke(actor, caller, method, args),
      watch: (args, signal) => this.#watch(caller, args, signal),
    };
  }

  /** Refuses new calls, ends every `watch`, and waits for the calls under way. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#running);
    // Lets the last bytes of each HTTP answer leave: a server that closes destroys sockets whose answer has ended.
    await nextTurn();
  }

  async #invoke(actor: string, caller: Caller | undefined, action: string, unchecked: unknown[]): Promise<unknown> {
    const operation = BY_NAME.get(action);
    if (!operation) throw new AdminError('Unsupported', `this broker has no admin method ${quote(action)}`);
    if (caller) checkAccess(caller, action);
    const args = checkArguments(action, operation.params, unchecked);
    const { sites } = this.#context;
    // This is an operation's only way to write, so none can leave the audit log out.
    const change: Store['change'] = (work) =>
      sites.change(async (transaction) => {
        const result = await work(transaction);
        const site = typeof args[0] === 'string' ? args[0] : null;
        const given = args.slice(0, unchecked.length);
        await recordAudit(transaction, {
          actor,
          action,
          ...(operation.audit?.(...given) ?? { site, arguments: given }),
        });
        return result;
      });
    const audited: AdminContext['sites'] = {
      change,
      presence: sites.presence,
      flush: () => sites.flush(),
      unsavedBytes: (kind, row) => sites.unsavedBytes(kind, row),
    };
    return this.#guard(action, async () => {
      // A request's body may come long after its token was checked, and another node may have replaced the built-in one.
      const known = await this.#tokens.confirm(caller);
      const result = await operation.run({ ...this.#context, sites: audited, caller: known }, ...args);
      if (action.endsWith('AdminToken')) await this.#tokens.refresh().catch(() => {});
      return visibleTo(known, action, result);
    });
  }

  async #watch(
    caller: Caller | undefined,
    args: unknown[],
    signal: AbortSignal,
  ): Promise<AsyncIterable<PresenceChange>> {
    if (caller) checkAccess(caller, 'watch');
    const [options] = checkArguments('watch', { options: WATCH_OPTIONS }, args);
    const signals = [this.#closing.signal, signal];
    // Each read confirms the token again, so that a watch does not outlive it.
    const guard: Guard = (run) => this.#guard('watch', () => this.#tokens.confirm(caller).then(run));
    return openWatch(this.#context, guard, WATCH_OPTIONS.parse(options)?.site, signals);
  }

  async #guard<T>(method: string, run: () => Promise<T>): Promise<T> {
    if (this.#closing.signal.aborted) throw new AdminError('Unavailable', 'the broker is closed');
    const running = (async () => run())();
    this.#running.add(running);
    try {
      return await running;
    } catch (cause) {
      if (cause instanceof AdminError) throw cause;
      this.#logger.error({ err: cause, method }, 'an admin call failed');
      throw storeFailure(cause);
    } finally {
      this.#running.delete(running);
    }
  }
}

function checkArguments(method: string, params: Params, args: unknown[]): unknown[] {
  const schemas = Object.entries(params);
  if (args.length > schemas.length) {
    const names = Object.keys(params).join(', ') || 'none';
    throw new AdminError('InvalidInput', `too many arguments: ${method} takes ${names}`);
  }
  return schemas.map(([name, schema], index) => {
    const { success, data, error } = schema.safeParse(args[index]);
    if (success) return data;
    const [issue] = error.issues;
    const where = [name, ...(issue?.path ?? [])].map(String).join('.');
    const problem = issue?.message.replace(/^Invalid input: /, '');
    throw new AdminError('InvalidInput', printable(`invalid ${where}: ${problem}`));
  });
}
