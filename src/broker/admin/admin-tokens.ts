import type { AdminRole } from '../core/accounts.js';
import { hashSecret, newSecret } from '../core/secrets.js';
import { latestRevision } from '../store/site-changes.js';
import type { Store } from '../store/store.js';
import type { Db } from '../store/tables.js';
import { AdminError } from './error.js';
import type { CallerDetails } from './types.js';

/** The setting that holds the built-in token. It is kept as it is, since the broker must be able to print its URI. */
export const BUILT_IN_SETTING = 'admin_token';
/** How long a request waits for the store before the tokens that were last read judge it. */
const PATIENCE_MS = 1000;
const FOLLOW_MS = 5000;

/** The holder of an admin token. */
export interface Caller extends Readonly<CallerDetails> {
  readonly token: string;
}

/** The refusal of a token that is not, or no longer, known. */
export function wrongToken(): AdminError {
  return new AdminError('Unauthorized', 'the admin token is missing or wrong');
}

/** A node's copy of the admin tokens. It is checked against the store at each use, so a removal holds on every node. */
export class AdminTokens {
  readonly #db: Db;
  #builtIn: string;
  /** By hash, so that the time of a look-up says nothing about a token. */
  #holders = new Map<string, { name: string | null; role: AdminRole }>();
  #revision: number | undefined;
  #reading: Promise<unknown> = Promise.resolve();
  #nextReading: Promise<void> | undefined;
  #onReplaced: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  private constructor(db: Db, builtIn: string) {
    this.#db = db;
    this.#builtIn = builtIn;
  }

  /** Reads the tokens, and makes the built-in one at the first start. */
  static async load(store: Store): Promise<AdminTokens> {
    const tokens = new AdminTokens(store.db, await store.setting(BUILT_IN_SETTING, newSecret));
    await tokens.refresh();
    return tokens;
  }

  get builtIn(): string {
    return this.#builtIn;
  }

  /** Tells of each replacement of the built-in token. `shared` says whether another node can make one. */
  follow(shared: boolean, onReplaced: () => void): void {
    this.#onReplaced = onReplaced;
    if (shared) this.#timer = setInterval(() => this.refresh().catch(() => {}), FOLLOW_MS);
  }

  unfollow(): void {
    this.#onReplaced = undefined;
    clearInterval(this.#timer);
  }

  /** Who holds this token. It answers also while the store is down, which is when the metrics are needed most. */
  async identify(token: string): Promise<Caller | undefined> {
    await new Promise<void>((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(done, PATIENCE_MS);
      this.refresh().then(done, done);
    });
    const holder = this.#holders.get(hashSecret(token));
    return holder && { ...holder, token };
  }

  /** Rejects unless the store has this caller's token now. Without a caller, gives the holder of the built-in one. */
  async confirm(caller: Caller | undefined): Promise<Caller> {
    await this.refresh();
    if (caller && !this.#holders.has(hashSecret(caller.token))) throw wrongToken();
    return caller ?? { name: null, role: 'admin', token: this.#builtIn };
  }

  /** Resolves after a reading that began after this call. Callers share it, so a flood costs one query at a time. */
  refresh(): Promise<void> {
    if (!this.#nextReading) {
      this.#nextReading = this.#reading.then(() => {
        this.#nextReading = undefined;
        return this.#read();
      });
      this.#reading = this.#nextReading.catch(() => {});
    }
    return this.#nextReading;
  }

  async #read(): Promise<void> {
    const db = this.#db;
    const revision = await latestRevision(db);
    if (revision === this.#revision) return;
    const named = await db.selectFrom('admin_tokens').selectAll().execute();
    const setting = db.selectFrom('settings').select('value').where('name', '=', BUILT_IN_SETTING);
    const { value } = await setting.executeTakeFirstOrThrow();
    this.#holders = new Map(named.map(({ token_hash, name, role }) => [token_hash, { name, role }]));
    this.#holders.set(hashSecret(value), { name: null, role: 'admin' });
    this.#revision = revision;
    if (value === this.#builtIn) return;
    this.#builtIn = value;
    this.#onReplaced?.();
  }
}
