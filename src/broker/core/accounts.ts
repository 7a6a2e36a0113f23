/** The two kinds of account. */
export type AccountKind = 'service' | 'client';

/** The name of a `ServiceStatus` or a `ClientStatus`. `Offline` is that of an account that is not connected. */
export type AccountStatus =
  'Offline' | 'Online' | 'ServiceTypeConflict' | 'SiteStructureMismatch' | 'AccessDenied' | 'Disabled' | 'SiteDisabled';
