export { AdminError } from './admin/error.js';
export { type ConnectAdminOptions, connectAdmin } from './admin/remote.js';
export type {
  AccountFilter,
  AccountStatus,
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
export { BrokerError, type BrokerErrorCode } from './core/errors.js';
export type { BrokerCertificate, BrokerLimits, BrokerOptions } from './options.js';
