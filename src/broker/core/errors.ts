/** Why a broker could not start. */
export type BrokerErrorCode =
  | 'FolderInUse'
  | 'FolderUnusable'
  | 'NewerData'
  | 'ListenFailed'
  | 'MissingPackage'
  | 'DatabaseUnreachable'
  | 'DatabaseUnusable'
  | 'DatabaseInUse'
  | 'BusUnreachable'
  | 'BusUnusable';

/** A broker could not start. Tell causes apart by `code`, never by message. */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';
  readonly code: BrokerErrorCode;

  constructor(code: BrokerErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
