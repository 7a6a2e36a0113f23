import { AsnException } from '../codec/index.js';
import { cancelledBy } from '../endpoint/waiters.js';
import {
  AccessDeniedSoftnetException,
  ConnectionAttemptFailedSoftnetException,
  MissingProcedureSoftnetException,
  PortUnreachableSoftnetException,
  ServiceBusySoftnetException,
  SoftnetException,
  TimeoutExpiredSoftnetException,
} from '../protocol/exceptions.js';
import type { Refusal, RequestBody, Response, ResponseBody, TargetFailure } from '../protocol/link-messages.js';
import type { QueuedMessage } from '../transport/link/message-lane.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import type { RequestSettings } from './request-params.js';

/** An answer other than a refusal. */
export type Answer = Exclude<ResponseBody, { type: 'refused' }>;

/** What a request has put on a link. */
export interface Exchange<Result> {
  readonly body: RequestBody;
  /** The request has its place in the link's sequence. */
  sealed?(): void;
  /** Makes the result. Throws a `SoftnetException` to fail the request, or `ProtocolViolation` to end the link. */
  finish(answer: Answer): Result;
  /** No result will be made. `inProgress`: the service has the request, or will get it, and has not answered. */
  abandon?(error: Error, inProgress: boolean): void;
}

/** One kind of request with its arguments. */
export interface Operation<Result> {
  /** For messages: "TCP port 22". */
  readonly target: string;
  /** A connection gives direct paths a moment to come up, and is not worth keeping for a service that is offline. */
  readonly isConnection: boolean;
  begin(channels: Multiplexer, id: number, settings: RequestSettings): Exchange<Result>;
}

/** One request, from the call to its one outcome. */
export class Request<Result = unknown> {
  readonly promise: Promise<Result>;
  readonly isConnection: boolean;
  /** Set by the link that holds it. */
  onSettled: (() => void) | undefined;
  readonly #operation: Operation<Result>;
  readonly #settings: RequestSettings;
  readonly #timer: NodeJS.Timeout;
  #outcome: { resolve(result: Result): void; reject(error: Error): void } | undefined;
  #sent: { channels: Multiplexer; exchange: Exchange<Result>; message: QueuedMessage } | undefined;

  constructor(operation: Operation<Result>, settings: RequestSettings) {
    this.#operation = operation;
    this.#settings = settings;
    this.isConnection = operation.isConnection;
    this.promise = new Promise((resolve, reject) => {
      this.#outcome = { resolve, reject };
    });
    this.#timer = setTimeout(expire, settings.waitMs, this, operation.target, settings.waitMs);
    if (settings.signal?.aborted) this.handleEvent();
    else settings.signal?.addEventListener('abort', this);
  }

  get isSettled(): boolean {
    return this.#outcome === undefined;
  }

  send(channels: Multiplexer, id: number): void {
    const exchange = this.#operation.begin(channels, id, this.#settings);
    const message = channels.send({ type: 'request', value: { id, body: exchange.body } }, exchange.sealed);
    this.#sent = { channels, exchange, message };
  }

  /** The service's answer. Throws `ProtocolViolation` if it does not fit the request. */
  answer({ body, target }: Response): void {
    if (!this.#sent) return;
    if (body.type === 'refused') {
      const asked = this.#operation.target;
      this.#reject(
        target && body.value === 'PortUnreachable' ? targetAway(target, asked) : refusal(body.value, asked),
        false,
      );
      return;
    }
    try {
      const result = this.#sent.exchange.finish(body);
      this.#settle()?.resolve(result);
    } catch (error) {
      // A result that its schema refuses is this request's trouble, not the link's.
      if (!(error instanceof SoftnetException || error instanceof AsnException)) throw error;
      this.#reject(error, false);
    }
  }

  fail(error: SoftnetException): void {
    this.#reject(error, this.#sent !== undefined && !this.#sent.channels.withdraw(this.#sent.message));
  }

  /** The signal has fired. */
  handleEvent(): void {
    if (this.#settings.signal) this.fail(cancelledBy(this.#settings.signal));
  }

  #reject(error: Error, inProgress: boolean): void {
    const outcome = this.#settle();
    if (outcome) this.#sent?.exchange.abandon?.(error, inProgress);
    outcome?.reject(error);
  }

  #settle(): { resolve(result: Result): void; reject(error: Error): void } | undefined {
    const outcome = this.#outcome;
    this.#outcome = undefined;
    clearTimeout(this.#timer);
    this.#settings.signal?.removeEventListener('abort', this);
    this.onSettled?.();
    return outcome;
  }
}

function expire(request: Pick<Request, 'fail'>, target: string, waitMs: number): void {
  request.fail(new TimeoutExpiredSoftnetException(`no answer for ${target} within ${waitMs / 1000} s`));
}

const TARGET_CODES: Readonly<Record<TargetFailure, string>> = {
  Refused: 'ECONNREFUSED',
  TimedOut: 'ETIMEDOUT',
  Unreachable: 'EHOSTUNREACH',
};

/** Its `cause` has the code that Node would give for the target. */
function targetAway(failure: TargetFailure, asked: string): SoftnetException {
  const code = TARGET_CODES[failure];
  const cause = Object.assign(new Error(`connect ${code}`), { code });
  const remedy = "check that the target on the device is running, and see the device's log";
  return new PortUnreachableSoftnetException(`the service cannot reach its target for ${asked}: ${code}; ${remedy}`, {
    cause,
  });
}

function refusal(reason: Refusal, target: string): SoftnetException {
  switch (reason) {
    case 'AccessDenied':
      return new AccessDeniedSoftnetException(`this client's user has no access to ${target}`);
    case 'PortUnreachable':
      return new PortUnreachableSoftnetException(`the service is not listening on ${target}`);
    case 'ServiceBusy':
      return new ServiceBusySoftnetException(`the service has too much waiting for ${target}`);
    case 'MissingProcedure':
      return new MissingProcedureSoftnetException(`the service has not registered ${target}`);
    case 'Unsupported':
      return new ConnectionAttemptFailedSoftnetException(`the service's release of softnet does not support ${target}`);
  }
}
