import { messageOf } from '../../protocol/violation.js';
import type { AdminErrorCode } from './types.js';

/** The HTTP status of each code. */
export const HTTP_STATUS = {
  InvalidInput: 400,
  Unauthorized: 401,
  Forbidden: 403,
  NotFound: 404,
  AlreadyExists: 409,
  Conflict: 409,
  Unsupported: 501,
  KeyMismatch: 502,
  Unreachable: 502,
  Unavailable: 503,
  TooSlow: 503,
} as const satisfies Record<AdminErrorCode, number>;

/** An admin call failed. Tell causes apart by `code`, never by message. */
export class AdminError extends Error {
  override readonly name = 'AdminError';
  readonly code: AdminErrorCode;

  constructor(code: AdminErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** What a caller is told when a query has failed. */
export function storeFailure(cause: unknown): AdminError {
  return new AdminError('Unavailable', `the broker's store failed: ${messageOf(cause)}`, { cause });
}
