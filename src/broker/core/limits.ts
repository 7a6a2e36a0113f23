import { checkInteger, checkNumber, checkOptions } from '../../protocol/checks.js';
import { Limits } from '../../protocol/limits.js';

const MiB = 1024 * 1024;

/** What the broker lets endpoints use. */
export interface BrokerLimits {
  /** How long a connection may take to open, and then to log in. Default 20. */
  loginSeconds: number;
  /** Failed logins from one address, after which further failures are told to retry. A right one always passes. Default 60. */
  failedLoginsPerMinute: number;
  /** The same for wrong admin tokens. Default 300. */
  wrongTokensPerMinute: number;
  /** Connections that have not logged in yet. Default 16,384. */
  pendingConnections: number;
  /** Those of them that come from one IPv4 address or IPv6 /64. Default 8,192. */
  pendingConnectionsPerAddress: number;
  /** The largest WebSocket message that an endpoint may send, from 256 KiB to the default of 1 MiB. */
  messageBytes: number;
  /** Links that one client may have through the broker at a time. Default 16,384. */
  linksPerClient: number;
  /** Stateless guests that may be logged in to one site on one node. Further ones are told to retry. Default 4,096. */
  guestsPerSite: number;
  /** Concurrent logins that one client account may have on one node. Further ones are told to retry. Default 256. */
  loginsPerClient: number;
  /** Unread control messages at which a connection is dropped. Default 8 MiB. */
  controlBytesPerConnection: number;
  /** Relayed data that may wait for one slow receiver. Default 64 MiB. */
  relayBytesPerConnection: number;
  /** Relayed data that may wait for all receivers together. Default 512 MiB. */
  relayBytes: number;
  /** The rate at which one site's routes together may send through the relay. Default 0, which is no limit. */
  relayBytesPerSecondPerSite: number;
  /** The events that one site may keep. Beyond it, the oldest of its largest queues overflow. Default 256 MiB. */
  eventBytesPerSite: number;
}

const DEFAULT_LIMITS: BrokerLimits = {
  loginSeconds: 20,
  failedLoginsPerMinute: 60,
  wrongTokensPerMinute: 300,
  pendingConnections: 16_384,
  pendingConnectionsPerAddress: 8192,
  messageBytes: Limits.brokerMessage,
  linksPerClient: 16_384,
  guestsPerSite: 4096,
  loginsPerClient: 256,
  controlBytesPerConnection: 8 * MiB,
  relayBytesPerConnection: 64 * MiB,
  relayBytes: 512 * MiB,
  relayBytesPerSecondPerSite: 0,
  eventBytesPerSite: 256 * MiB,
};

/** Fills in the defaults. Throws a `TypeError` or `RangeError` that names the limit at fault. */
export function checkLimits(given: Partial<BrokerLimits>): BrokerLimits {
  checkOptions(given, 'limits', Object.keys(DEFAULT_LIMITS));
  const count = (name: keyof BrokerLimits, min: number, max = Number.MAX_SAFE_INTEGER): number =>
    checkInteger(given[name] ?? DEFAULT_LIMITS[name], `limits.${name}`, min, max);
  return {
    loginSeconds: checkNumber(given.loginSeconds ?? DEFAULT_LIMITS.loginSeconds, 'limits.loginSeconds', 0.1, 3600),
    failedLoginsPerMinute: count('failedLoginsPerMinute', 1),
    wrongTokensPerMinute: count('wrongTokensPerMinute', 1),
    pendingConnections: count('pendingConnections', 1),
    pendingConnectionsPerAddress: count('pendingConnectionsPerAddress', 1),
    // Endpoints send batches of events that a lower limit would refuse for ever.
    messageBytes: count('messageBytes', MiB / 4, Limits.brokerMessage),
    linksPerClient: count('linksPerClient', 1),
    guestsPerSite: count('guestsPerSite', 1),
    loginsPerClient: count('loginsPerClient', 1),
    controlBytesPerConnection: count('controlBytesPerConnection', MiB / 16),
    relayBytesPerConnection: count('relayBytesPerConnection', MiB),
    relayBytes: count('relayBytes', MiB),
    relayBytesPerSecondPerSite: count('relayBytesPerSecondPerSite', given.relayBytesPerSecondPerSite ? 64_000 : 0),
    eventBytesPerSite: count('eventBytesPerSite', MiB / 16),
  };
}
