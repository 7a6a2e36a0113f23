import type { Logger } from '../../protocol/logger.js';
import type { BrokerLimits } from './limits.js';
import { ThrottledLogger } from './throttled-logger.js';

/** The limits whose hits are counted. */
export type CountedLimit = Exclude<keyof BrokerLimits, 'eventBytesPerSite'>;

/** What a node counts and logs about its work. Counting is plain addition; a scrape reads the sums. */
export class Monitor {
  relayedBytes = 0;
  eventsDelivered = 0;
  // Every series starts at 0, or Prometheus would miss its first increase.
  readonly logins = { accepted: 0, refused: 0, limited: 0, retry: 0, error: 0 };
  readonly limitHits: Record<CountedLimit, number> = {
    loginSeconds: 0,
    failedLoginsPerMinute: 0,
    wrongTokensPerMinute: 0,
    pendingConnections: 0,
    pendingConnectionsPerAddress: 0,
    messageBytes: 0,
    linksPerClient: 0,
    guestsPerSite: 0,
    loginsPerClient: 0,
    controlBytesPerConnection: 0,
    relayBytesPerConnection: 0,
    relayBytes: 0,
    relayBytesPerSecondPerSite: 0,
  };
  /** For the lines that a stranger can cause. */
  readonly throttled: ThrottledLogger;
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
    this.throttled = new ThrottledLogger(logger);
  }

  /** Every accepted login is logged, however many there are. */
  loggedIn(fields: object): void {
    this.logins.accepted++;
    this.#logger.info(fields, 'logged in');
  }

  hit(limit: CountedLimit, fields: object = {}): void {
    this.limitHits[limit]++;
    this.throttled.warn({ limit, ...fields }, `the limit ${limit} was reached`);
  }
}
