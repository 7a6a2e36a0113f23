import { ASNEncoder, type SequenceEncoder } from '../codec/index.js';
import { checkSignal } from '../endpoint/waiters.js';
import { checkNumber, checkOptions, checkSize } from '../protocol/checks.js';
import { Limits } from '../protocol/limits.js';
import { checkTcpOptions, type TCPOptions } from '../transport/sockets/tcp-options.js';

const DEFAULT_WAIT_SECONDS = 30;
const MAX_WAIT_SECONDS = 24 * 24 * 3600;
const EMPTY_SEQUENCE_SIZE = 2;

/** The optional parts of a request. A plain object serves where no session tag is needed. */
export interface RequestOptions<Attachment = unknown> {
  /** Comes back in the `ResponseContext`; never leaves this process. */
  readonly attachment?: Attachment;
  /** The request fails with `TimeoutExpired` after this long. 0, the default, means 30. */
  readonly waitSeconds?: number;
  /** Cancels the request. It has no effect on a socket that was already handed out. */
  readonly signal?: AbortSignal;
  readonly tcpOptions?: TCPOptions;
}

/** `RequestOptions` with a session tag. */
export class RequestParams<Attachment = unknown> implements RequestOptions<Attachment> {
  readonly attachment: Attachment;
  readonly waitSeconds: number;
  readonly signal: AbortSignal | undefined;
  readonly tcpOptions: TCPOptions | undefined;
  /** Fill it with up to 128 bytes, encoded, for the service to read from its `RequestContext`. */
  readonly sessionTag: SequenceEncoder;
  readonly #encoder = new ASNEncoder();

  constructor(options: RequestOptions<Attachment> = {}) {
    checkRequestOptions(options);
    this.attachment = options.attachment as Attachment;
    this.waitSeconds = options.waitSeconds ?? 0;
    this.signal = options.signal;
    this.tcpOptions = options.tcpOptions;
    this.sessionTag = this.#encoder.Sequence();
  }

  /** @internal Nothing if the tag was left empty. */
  encodeSessionTag(): Uint8Array | undefined {
    const encoding = checkSize(this.#encoder.getEncoding(), 'the sessionTag', Limits.sessionTag);
    return encoding.length > EMPTY_SEQUENCE_SIZE ? encoding : undefined;
  }
}

/** A request's options, checked and with their defaults. */
export interface RequestSettings {
  readonly attachment: unknown;
  readonly waitMs: number;
  readonly signal: AbortSignal | undefined;
  readonly tcpOptions: TCPOptions;
  readonly sessionTag: Uint8Array | undefined;
}

/** Checks what a caller passed as `requestParams`. */
export function checkRequestOptions(options: RequestOptions): RequestSettings {
  const full = options instanceof RequestParams;
  if (!full) checkOptions(options, 'requestParams', ['attachment', 'waitSeconds', 'signal', 'tcpOptions']);
  return {
    attachment: options.attachment,
    waitMs: (checkNumber(options.waitSeconds ?? 0, 'waitSeconds', 0, MAX_WAIT_SECONDS) || DEFAULT_WAIT_SECONDS) * 1000,
    signal: checkSignal(options.signal),
    tcpOptions: checkTcpOptions(options.tcpOptions),
    sessionTag: full ? options.encodeSessionTag() : undefined,
  };
}
