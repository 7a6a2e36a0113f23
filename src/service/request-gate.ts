import type { LinkMessage } from '../protocol/link-messages.js';
import { Claim } from '../transport/link/budget.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import type { RequestServer } from './request-server.js';

const REQUEST_OVERHEAD = 1024;

type Request = Extract<LinkMessage, { type: 'request' }>;

/**
 * Keeps a link's requests waiting while the broker is asked whether its client still has access. A request waits only
 * for the questions from before it arrived, so a run of changes starves nobody.
 */
export class RequestGate {
  /** By id, in the order of arrival, with how many answers each waits for. */
  readonly #waiting = new Map<number, { request: Request; answers: number }>();
  #asked = 0;
  #answered = 0;
  #shut = false;
  #link: { channels: Multiplexer; server: RequestServer; claim: Claim } | undefined;

  open(channels: Multiplexer, server: RequestServer): void {
    this.#link = { channels, server, claim: new Claim(channels.spare) };
  }

  /** A question is on its way. Returns what to call when it has been answered. */
  hold(): () => void {
    const number = ++this.#asked;
    return () => {
      this.#answered = Math.max(this.#answered, number);
      // By the link's clock, so that what a request throws ends only its link.
      if (this.#waiting.size > 0) this.#link?.channels.clock.soon(() => this.#release());
    };
  }

  /** Keeps all requests waiting for good. */
  shut(): void {
    this.#shut = true;
    this.hold();
  }

  receive(message: LinkMessage): void {
    if (!this.#link) return;
    const { channels, server, claim } = this.#link;
    if (message.type === 'cancel') this.#remove(message.value);
    if (message.type !== 'request' || (this.#answered === this.#asked && this.#waiting.size === 0)) {
      server.receive(message);
      return;
    }
    const { id } = message.value;
    this.#remove(id);
    if (claim.add(costOf(message))) this.#waiting.set(id, { request: message, answers: this.#asked });
    else channels.send({ type: 'response', value: { id, body: { type: 'refused', value: 'ServiceBusy' } } });
  }

  close(): void {
    this.#link?.claim.release();
    this.#link = undefined;
    this.#waiting.clear();
  }

  #release(): void {
    for (const [id, { request, answers }] of this.#waiting) {
      if (this.#shut || answers > this.#answered) return;
      this.#remove(id);
      this.#link?.server.receive(request);
    }
  }

  #remove(id: number): void {
    const entry = this.#waiting.get(id);
    if (entry) this.#link?.claim.subtract(costOf(entry.request));
    this.#waiting.delete(id);
  }
}

function costOf({ value: { body } }: Request): number {
  return REQUEST_OVERHEAD + (body.type === 'call' ? body.value.arguments.length : 0);
}
