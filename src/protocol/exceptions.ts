import type { SequenceDecoder } from '../codec/index.js';
import { keepNames } from '../codec/names.js';

/** The base of every failure that softnet reports. Tell them apart by class or by `code`, never by message. */
export class SoftnetException extends Error {
  /** The class name without its suffix; stable across releases. */
  readonly code: string = 'Softnet';

  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    Object.defineProperty(this, 'name', { value: new.target.name, configurable: true, writable: true });
  }
}

/** The service is not online. */
export class ServiceOfflineSoftnetException extends SoftnetException {
  override readonly code = 'ServiceOffline';
}

/** No connection could be made; the message says why. */
export class ConnectionAttemptFailedSoftnetException extends SoftnetException {
  override readonly code = 'ConnectionAttemptFailed';
}

/** The client's user may not do this. */
export class AccessDeniedSoftnetException extends SoftnetException {
  override readonly code = 'AccessDenied';
}

/** Nothing listens on that virtual port. */
export class PortUnreachableSoftnetException extends SoftnetException {
  override readonly code = 'PortUnreachable';
}

/** The backlog or a concurrency limit is full; try again later. */
export class ServiceBusySoftnetException extends SoftnetException {
  override readonly code = 'ServiceBusy';
}

/** No answer came within `waitSeconds`. */
export class TimeoutExpiredSoftnetException extends SoftnetException {
  override readonly code = 'TimeoutExpired';
}

/** The client itself is not online. */
export class ClientOfflineSoftnetException extends SoftnetException {
  override readonly code = 'ClientOffline';
}

/** The caller's signal fired, or the endpoint was stopped first. */
export class RequestCancelledSoftnetException extends SoftnetException {
  override readonly code = 'RequestCancelled';
}

/** A peer's key is not among the trusted ones. */
export class KeyMismatchSoftnetException extends SoftnetException {
  override readonly code = 'KeyMismatch';
}

/** The service has no procedure of that name. */
export class MissingProcedureSoftnetException extends SoftnetException {
  override readonly code = 'MissingProcedure';
}

/** The site structure declares no such event, or declares it in another category. */
export class IllegalNameSoftnetException extends SoftnetException {
  override readonly code = 'IllegalName';
}

/** The state folder could not be read or written. */
export class PersistenceIOSoftnetException extends SoftnetException {
  override readonly code = 'PersistenceIO';
}

/** The event outbox is full. */
export class PersistenceStorageFullSoftnetException extends SoftnetException {
  override readonly code = 'PersistenceStorageFull';
}

/** The link under a socket is gone. */
export class ConnectionLostSoftnetException extends SoftnetException {
  override readonly code = 'ConnectionLost';
}

/** The peer aborted the connection. */
export class ConnectionResetSoftnetException extends SoftnetException {
  override readonly code = 'ConnectionReset';
}

/** The broker could not be reached, or could not serve; the endpoint tries again. */
export class NetworkErrorSoftnetException extends SoftnetException {
  override readonly code = 'NetworkError';
}

/** The broker knows the account, but not by this password. */
export class PasswordNotMatchedSoftnetException extends SoftnetException {
  override readonly code = 'PasswordNotMatched';
}

/** The broker has no such client. */
export class ClientNotRegisteredSoftnetException extends SoftnetException {
  override readonly code = 'ClientNotRegistered';
}

/** The broker has no such service. */
export class ServiceNotRegisteredSoftnetException extends SoftnetException {
  override readonly code = 'ServiceNotRegistered';
}

/** Another process logged in on the same account. */
export class DuplicateLoginSoftnetException extends SoftnetException {
  override readonly code = 'DuplicateLogin';
}

/** The two parties share no protocol version. */
export class IncompatibleProtocolVersionSoftnetException extends SoftnetException {
  override readonly code = 'IncompatibleProtocolVersion';
}

/** The site belongs to another service type or contract author. */
export class ServiceTypeConflictSoftnetException extends SoftnetException {
  override readonly code = 'ServiceTypeConflict';
}

/** The service's structure differs from the site's. */
export class SiteStructureMismatchSoftnetException extends SoftnetException {
  override readonly code = 'SiteStructureMismatch';
}

/** An administrator disabled the site. */
export class SiteDisabledSoftnetException extends SoftnetException {
  override readonly code = 'SiteDisabled';
}

/** An administrator disabled this account. */
export class DisabledSoftnetException extends SoftnetException {
  override readonly code = 'Disabled';
}

/** The procedure ran and reported a failure. `errorCode` is -1 if it threw. */
export class RemoteProcedureSoftnetException extends SoftnetException {
  override readonly code = 'RemoteProcedure';
  readonly errorCode: number;
  readonly errorData: SequenceDecoder;

  constructor(message: string, errorCode: number, errorData: SequenceDecoder) {
    super(message);
    this.errorCode = errorCode;
    this.errorData = errorData;
  }
}

// An error's `name` is its class's, and programs print and compare it.
keepNames({
  SoftnetException,
  ServiceOfflineSoftnetException,
  ConnectionAttemptFailedSoftnetException,
  AccessDeniedSoftnetException,
  PortUnreachableSoftnetException,
  ServiceBusySoftnetException,
  TimeoutExpiredSoftnetException,
  ClientOfflineSoftnetException,
  RequestCancelledSoftnetException,
  KeyMismatchSoftnetException,
  MissingProcedureSoftnetException,
  IllegalNameSoftnetException,
  PersistenceIOSoftnetException,
  PersistenceStorageFullSoftnetException,
  ConnectionLostSoftnetException,
  ConnectionResetSoftnetException,
  NetworkErrorSoftnetException,
  PasswordNotMatchedSoftnetException,
  ClientNotRegisteredSoftnetException,
  ServiceNotRegisteredSoftnetException,
  DuplicateLoginSoftnetException,
  IncompatibleProtocolVersionSoftnetException,
  ServiceTypeConflictSoftnetException,
  SiteStructureMismatchSoftnetException,
  SiteDisabledSoftnetException,
  DisabledSoftnetException,
  RemoteProcedureSoftnetException,
});
