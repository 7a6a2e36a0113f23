import { ASNDecoder, type SequenceDecoder } from '../codec/index.js';
import type { MembershipUser } from '../endpoint/user.js';
import type { ServiceEndpoint } from './service-endpoint.js';

/** Who made a request. */
export interface Caller {
  readonly serviceEndpoint: ServiceEndpoint;
  readonly user: MembershipUser;
  /** The client's id on the site. That of a stateless guest or a concurrent login lasts as long as its endpoint. */
  readonly clientId: number;
  /** The id under which the administrator knows the client. It differs from `clientId` only for a concurrent login. */
  readonly accountId: number;
  /** The client's key, in base64url. The link's handshake has proved it. */
  readonly publicKey: string;
}

/** The first argument of a service's handlers. */
export interface RequestContext extends Caller {
  /** What the client put into its `RequestParams`, or null if nothing. */
  readonly sessionTag: SequenceDecoder | null;
  /** Fires when the connection has closed, or when the caller of a procedure no longer waits for it. */
  readonly signal: AbortSignal;
}

/** A `RequestContext` that can be aborted. Signals are costly, so one is made only for a handler that asks. */
export class LiveRequest implements RequestContext {
  readonly serviceEndpoint: ServiceEndpoint;
  readonly user: MembershipUser;
  readonly clientId: number;
  readonly accountId: number;
  readonly publicKey: string;
  readonly sessionTag: SequenceDecoder | null;
  #controller: AbortController | undefined;
  #abortedBy: (() => Error) | undefined;

  /** Throws `AsnException` if the tag is no SEQUENCE. */
  constructor(caller: Caller, sessionTag: Uint8Array | undefined) {
    this.serviceEndpoint = caller.serviceEndpoint;
    this.user = caller.user;
    this.clientId = caller.clientId;
    this.accountId = caller.accountId;
    this.publicKey = caller.publicKey;
    this.sessionTag = sessionTag ? ASNDecoder.Sequence(Buffer.from(sessionTag)) : null;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortedBy && !this.#controller.signal.aborted) this.#controller.abort(this.#abortedBy());
    return this.#controller.signal;
  }

  abort(reason: () => Error): void {
    this.#abortedBy ??= reason;
    if (!this.#controller?.signal.aborted) this.#controller?.abort(this.#abortedBy());
  }
}
