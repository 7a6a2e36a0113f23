export { AdminError } from './admin/error.js';
export { type ConnectAdminOptions, connectAdmin } from './admin/remote.js';
export type {
  AccountFilter,
  Admin,
  AdminErrorCode,
  AuditEntry,
  BrokerDetails,
  ClientDetails,
  IssuedAccount,
  Page,
  PageOptions,
  PresenceChange,
  ServiceDetails,
  ServiceRef,
  SiteDetails,
  StructureDetails,
  TokenDetails,
  UserDetails,
  WatchOptions,
} from './admin/types.js';
export { type Broker, startBroker } from './broker.js';
export type { AccountStatus } from './core/accounts.js';
export { BrokerError, type BrokerErrorCode } from './core/errors.js';
export type { BrokerLimits } from './core/limits.js';
export type { BrokerOptions } from './options.js';
export type { BrokerCertificate } from './wire/pem.js';
