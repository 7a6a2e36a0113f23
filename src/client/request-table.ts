import { ServiceBusySoftnetException, type SoftnetException } from '../protocol/exceptions.js';
import type { Response } from '../protocol/link-messages.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import type { Request } from './request.js';

/** The requests to one service that have no outcome yet. */
export class RequestTable {
  readonly #unsent = new Set<Request>();
  readonly #sent = new Map<number, Request>();
  readonly #onSettled: () => void;
  #lastId = 0;

  constructor(onSettled: () => void) {
    this.#onSettled = onSettled;
  }

  get isEmpty(): boolean {
    return this.#unsent.size === 0 && this.#sent.size === 0;
  }

  /** Keeps a request until the link is ready for it. */
  hold(request: Request): void {
    this.#unsent.add(request);
    request.onSettled = () => {
      this.#unsent.delete(request);
      this.#onSettled();
    };
  }

  send(request: Request, channels: Multiplexer): void {
    if (request.isConnection ? channels.isBusy : channels.isBacklogged) {
      request.fail(new ServiceBusySoftnetException('too many connections or requests are open to this service'));
      return;
    }
    const id = ++this.#lastId;
    this.#sent.set(id, request);
    request.onSettled = () => {
      this.#sent.delete(id);
      this.#onSettled();
    };
    request.send(channels, id);
  }

  /** Sends the held requests that are `ready`. */
  release(channels: Multiplexer, ready: (request: Request) => boolean): void {
    for (const request of this.#unsent) {
      if (!ready(request)) continue;
      this.#unsent.delete(request);
      this.send(request, channels);
    }
  }

  /** An answer for a request that has timed out or was cancelled is of no interest. */
  answer(response: Response): void {
    this.#sent.get(response.id)?.answer(response);
  }

  failUnsent(error: SoftnetException): void {
    for (const request of this.#unsent) request.fail(error);
  }

  /** Fails the sent requests for which `errorFor` has an error. */
  failSent(errorFor: (request: Request) => SoftnetException | undefined): void {
    for (const request of this.#sent.values()) {
      const error = errorFor(request);
      if (error) request.fail(error);
    }
  }
}
