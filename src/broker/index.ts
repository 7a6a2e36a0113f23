export { AdminError } from './admin/error.js';
export { type ConnectAdminOptions, connectAdmin } from './admin/remote.js';
export type {
  AccountFilter,
  Admin,
  AdminErrorCode,
  AdminTokenDetails,
  AuditEntry,
  BrokerDetails,
  CallerDetails,
  ClientDetails,
  IssuedAccount,
  IssuedAdminToken,
  LinkEntry,
  OutageEntry,
  Page,
  PageOptions,
  PresenceChange,
  ScopeOptions,
  ServiceDetails,
  ServiceFilter,
  ServiceOrder,
  ServiceRef,
  SiteDetails,
  StructureDetails,
  TokenDetails,
  UserDetails,
  UserOptions,
  WatchOptions,
  WebhookDetails,
} from './admin/types.js';
export { type Broker, startBroker } from './broker.js';
export type { AccountStatus, AdminRole, OutageCause } from './core/accounts.js';
export { BrokerError, type BrokerErrorCode } from './core/errors.js';
export type { BrokerLimits } from './core/limits.js';
export type { BrokerOptions } from './options.js';
export type { BrokerCertificate } from './wire/pem.js';
