import type { Admin, AdminErrorCode, IssuedAdminToken, Page, PageOptions } from '../broker/admin/types.js';

const CALL_TIMEOUT_MS = 20_000;

type Method = Exclude<keyof Admin, 'watch'>;

/** A call that failed. Its message is a sentence for the page. */
export class CallError extends Error {
  readonly code: AdminErrorCode;

  constructor(code: AdminErrorCode, message: string) {
    super(`${message.charAt(0).toUpperCase()}${message.slice(1)}.`);
    this.code = code;
  }
}

/** The sentence to show for a failure. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function unreachable(): never {
  throw new CallError('Unreachable', 'the broker does not answer');
}

/** Hears what becomes of the token. */
export interface TokenKeeper {
  refused(): void;
  replaced(token: string): void;
}

/** The broker's admin interface, over HTTP. */
export class Api {
  readonly #keeper: TokenKeeper | undefined;
  #token: string;
  /** Settles when a replacement of the token that is under way has ended. */
  #replacing: Promise<unknown> | undefined;

  constructor(token: string, keeper?: TokenKeeper) {
    this.#token = token;
    this.#keeper = keeper;
  }

  /** Replaces the built-in token, which must be the one in use, and goes on with the new one. */
  replaceOwnToken(): Promise<IssuedAdminToken> {
    const replacing = this.call('resetAdminToken').then((issued) => {
      this.#token = issued.token;
      this.#keeper?.replaced(issued.token);
      return issued;
    });
    this.#replacing = replacing.catch(() => {});
    return replacing;
  }

  /** Calls an admin method. */
  async call<M extends Method>(method: M, ...args: Parameters<Admin[M]>): Promise<Awaited<ReturnType<Admin[M]>>> {
    const response = await this.post(method, args, AbortSignal.timeout(CALL_TIMEOUT_MS));
    return (await response.json().catch(unreachable)).result;
  }

  /** Sends a request, and rejects with a `CallError` unless the broker accepts it. */
  async post(method: keyof Admin, args: unknown[], signal: AbortSignal): Promise<Response> {
    const token = this.#token;
    // Relative, because only the browser knows the prefix that a reverse proxy adds.
    const response = await fetch(`../api/${method}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify(args),
      redirect: 'error',
      signal,
    }).catch(unreachable);
    if (response.ok) return response;
    if (response.status === 401) {
      // The refusal of the old token can overtake the new one, and signing out then would lose it.
      void Promise.resolve(this.#replacing).then(() => token === this.#token && this.#keeper?.refused());
    }
    const error = (await response.json().catch(() => null))?.error;
    if (typeof error?.message === 'string') throw new CallError(error.code, error.message);
    throw new CallError('Unavailable', `the broker is not available (HTTP ${response.status})`);
  }
}

/** Every item of a paged list. */
export async function allOf<T>(load: (options: PageOptions) => Promise<Page<T>>): Promise<T[]> {
  const items: T[] = [];
  let after: string | undefined;
  do {
    const page = await load({ limit: 1000, after });
    items.push(...page.items);
    after = page.next ?? undefined;
  } while (after !== undefined);
  return items;
}
