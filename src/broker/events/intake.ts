import {
  eventCost,
  MAX_BATCH_COST,
  RAISE_WINDOW,
  type RaisedEvent,
  type RaiseEvents,
} from '../../protocol/event-messages.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { Sender } from './ledger.js';
import type { Peer } from './peer.js';
import { commitRun } from './runs.js';
import { FULL_RETRY_MS, type SiteEvents } from './site-events.js';

/** A window and a message, twice: after a status flap the service sends again what may still be here. */
const MAX_UNCOMMITTED = 2 * (RAISE_WINDOW + 2 * MAX_BATCH_COST);

interface Pending {
  readonly run: Buffer;
  readonly events: RaisedEvent[];
  cost: number;
}

/** Takes one service connection's events to the store. One commit is under way at a time, so none can pass another. */
export class Intake {
  readonly #peer: Peer;
  readonly #events: SiteEvents;
  readonly #sender: Sender;
  readonly #pending: Pending[] = [];
  /** The events of the commit that is under way, or that has to be tried again. */
  #taken: Pending | undefined;
  #uncommitted = 0;
  #committing = false;

  constructor(peer: Peer, events: SiteEvents, sender: Sender) {
    this.#peer = peer;
    this.#events = events;
    this.#sender = sender;
  }

  /**
   * What arrives while the service is not Online is held. Were it dropped, a later message that was still in the air at
   * the next step to Online would be committed first, and the resent events would pass for repeats.
   */
  receive({ run, events }: RaiseEvents): void {
    const cost = events.reduce((sum, { data, name }) => sum + eventCost(data, name), 0);
    this.#uncommitted += cost;
    if (this.#uncommitted > MAX_UNCOMMITTED) throw new ProtocolViolation('too many uncommitted events');
    let last = this.#pending.at(-1);
    if (!last?.run.equals(run)) {
      last = { run: Buffer.from(run), events: [], cost: 0 };
      this.#pending.push(last);
    }
    // Copies, since a view keeps a whole receive buffer alive.
    for (const event of events) last.events.push({ ...event, data: Buffer.from(event.data) });
    last.cost += cost;
    this.resume();
  }

  /** Commits what is waiting, if the service is Online. */
  resume(): void {
    if (this.#committing) return;
    this.#committing = true;
    this.#commitAll().catch((error: unknown) => {
      if (!this.#events.mustWait(this.#peer, error)) this.#events.fail(this.#peer, error);
      else setTimeout(() => this.#retry(), FULL_RETRY_MS).unref();
    });
  }

  #retry(): void {
    this.#committing = false;
    this.resume();
  }

  async #commitAll(): Promise<void> {
    const { connection } = this.#peer;
    while (this.#peer.online && (this.#taken || this.#pending.length > 0)) {
      const done = await this.#events.write(async (ledger) => {
        if (!this.#peer.online) return 'held';
        // Taken only now, so that it includes all that came while the job waited.
        this.#taken ??= this.#pending.shift();
        const next = this.#taken;
        if (!next) return 'held';
        return { ...next, serial: await commitRun(ledger, this.#sender, next.run, next.events) };
      });
      if (done === 'held') continue;
      if (done?.serial === undefined) {
        connection.dismiss('Retry', 'the service or its site was removed');
        return;
      }
      this.#taken = undefined;
      this.#uncommitted -= done.cost;
      connection.send({ type: 'eventsCommitted', value: { run: done.run, serial: done.serial } });
    }
    this.#committing = false;
  }
}
