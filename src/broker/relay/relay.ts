import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { Pacer } from './pacer.js';
import { QueueBudget } from './queue-budget.js';
import { type RelayConnection, RouteTable } from './route-table.js';

/** The same object for all the connections of a site. */
interface RelaySite {
  readonly id: string;
}

/** A node's relay: it gives each connection a route table, and holds the budgets that they share. */
export class Relay {
  readonly #limits: BrokerLimits;
  readonly #monitor: Monitor;
  readonly #total: QueueBudget;
  readonly #pacers = new WeakMap<RelaySite, Pacer>();

  constructor(limits: BrokerLimits, monitor: Monitor) {
    this.#limits = limits;
    this.#monitor = monitor;
    this.#total = new QueueBudget(limits.relayBytes, () => monitor.hit('relayBytes'));
  }

  attach(connection: RelayConnection, site: RelaySite): RouteTable {
    const monitor = this.#monitor;
    const { relayBytesPerConnection, linksPerClient } = this.#limits;
    return new RouteTable(connection, {
      own: new QueueBudget(relayBytesPerConnection, () => monitor.hit('relayBytesPerConnection', { site: site.id })),
      total: this.#total,
      maxRoutes: linksPerClient,
      pacer: this.#pacerOf(site),
      monitor,
    });
  }

  #pacerOf(site: RelaySite): Pacer | undefined {
    const rate = this.#limits.relayBytesPerSecondPerSite;
    if (!rate) return undefined;
    // A site that runs at its rate is no fault, so it is counted but not logged.
    const pacer = this.#pacers.get(site) ?? new Pacer(rate, () => this.#monitor.limitHits.relayBytesPerSecondPerSite++);
    this.#pacers.set(site, pacer);
    return pacer;
  }
}
