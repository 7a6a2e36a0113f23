/** The two kinds of account. */
export type AccountKind = 'service' | 'client';

/** The name of a `ServiceStatus` or a `ClientStatus`. `Offline` is that of an account that is not connected. */
export type AccountStatus =
  'Offline' | 'Online' | 'ServiceTypeConflict' | 'SiteStructureMismatch' | 'AccessDenied' | 'Disabled' | 'SiteDisabled';

/** Why a service stopped being online. */
export type OutageCause = Exclude<AccountStatus, 'Online'> | 'BrokerStopped';

/** What an admin token may do: everything; read all but secrets; or only fetch the metrics. */
export type AdminRole = 'admin' | 'viewer' | 'metrics';
