import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from '../../protocol/logger.js';
import type { OpenRoute } from '../../protocol/route-messages.js';
import { orderedId } from '../core/ordered-id.js';
import { type RouteRecord, recordLinks, trimLinks } from '../store/links.js';
import type { Db } from '../store/tables.js';
import type { Session } from './session.js';

/** All the links of this time share one commit. */
const SAVE_DELAY_MS = 1000;
/** Unless they are so many that their commit would hold up the relay. */
const SAVE_COUNT = 250;
/** While the store fails, further links go unrecorded. */
const MAX_UNSAVED = 20_000;
/** The log is shortened at a node's first write, and then after so many more. */
const TRIM_COUNT = 1000;

/** Carries the links of this node's clients to the store, now and then. Nothing waits for it, or fails with it. */
export class LinkLog {
  readonly #db: Db;
  readonly #nodeId: string;
  readonly #logger: Logger;
  readonly #unsaved = new Set<RouteRecord>();
  /** How many records the write under way tries again. It may wait long for a store that is down. */
  #retrying = 0;
  #failed = false;
  #saved = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #untrimmed = TRIM_COUNT;
  #closed = false;

  constructor(db: Db, nodeId: string, logger: Logger) {
    this.#db = db;
    this.#nodeId = nodeId;
    this.#logger = logger;
  }

  /** Records a route that a client has opened. Returns what to call when it ends. */
  open(client: Session, { serviceId, linkId, resume }: Omit<OpenRoute, 'route'>): (() => void) | undefined {
    const { site, identity, connection } = client;
    const service = site.mirror.services.get(serviceId);
    if (!service) return undefined;
    if (this.#unsaved.size + this.#retrying >= MAX_UNSAVED) {
      this.#logger.error(client.logFields(), 'the store is behind; a link is left out of the log');
      return undefined;
    }
    const clientId = identity.account?.id ?? null;
    const user = site.mirror.userOf(clientId === null ? undefined : site.mirror.clients.get(clientId));
    const id = orderedId();
    const record: RouteRecord = {
      resumes: resume,
      row: {
        id,
        site_id: site.id,
        link_id: Buffer.from(linkId).toString('hex'),
        route_id: id,
        node_id: this.#nodeId,
        user_id: user.id,
        user_name: user.id ? user.name : null,
        client_id: clientId,
        service_key: service.key,
        service_id: serviceId,
        hostname: service.hostname,
        address: connection.address,
        opened_at: Date.now(),
        closed_at: null,
      },
    };
    this.#add(record);
    return () => {
      record.row.closed_at ??= Math.max(Date.now(), record.row.opened_at);
      this.#add(record);
    };
  }

  /** Resolves when all that is known is stored. Never rejects: what fails is kept for the next time. */
  save(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saved = this.#saved.then(() => this.#write());
    return this.#saved;
  }

  /** Call it after the connections have ended. */
  close(): Promise<void> {
    this.#closed = true;
    return this.save();
  }

  #add(record: RouteRecord): void {
    if (this.#closed || this.#unsaved.has(record)) return;
    this.#unsaved.add(record);
    if (this.#unsaved.size === SAVE_COUNT) void this.save();
    else this.#saveSoon();
  }

  #saveSoon(): void {
    if (!this.#closed) this.#timer ??= setTimeout(() => this.save(), SAVE_DELAY_MS);
  }

  async #write(): Promise<void> {
    const records = [...this.#unsaved];
    this.#retrying = this.#failed ? records.length : 0;
    this.#unsaved.clear();
    try {
      while (records.length > 0) {
        await recordLinks(this.#db, records.slice(0, SAVE_COUNT));
        this.#untrimmed += records.splice(0, SAVE_COUNT).length;
        if (this.#untrimmed >= TRIM_COUNT) {
          await this.#db.transaction().execute((db) => trimLinks(db));
          this.#untrimmed = 0;
        }
        // SQLite's queries never yield by themselves.
        if (records.length > 0) await nextTurn();
      }
    } catch (error) {
      this.#logger.error({ err: error }, 'failed to store links');
      // In their order, since a route that resumes a link must come after the one that began it.
      const later = [...this.#unsaved];
      this.#unsaved.clear();
      for (const record of [...records, ...later]) this.#unsaved.add(record);
      this.#saveSoon();
    }
    this.#failed = records.length > 0;
    this.#retrying = 0;
  }
}
