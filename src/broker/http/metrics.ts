import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { Monitor } from '../core/monitor.js';
import type { Census } from '../login/gateway.js';

/** The state of a node at one moment. */
export interface Readings extends Census {
  readonly monitor: Monitor;
  readonly connections: number;
  readonly pendingConnections: number;
  readonly eventsCommitted: number;
}

/** These watch the event loop and cannot be stopped, so all the brokers of a process share one set. */
let processMetrics: Registry | undefined;

/** The body and content type of an answer to a scrape. prom-client's global registry is left to the host program. */
export async function renderMetrics(readings: Readings): Promise<{ text: string; type: string }> {
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics });
  }
  const registry = Registry.merge([processMetrics]);
  const add = (name: string, help: string, values: number | Record<string, number>, label?: string): void => {
    const options = { name: `softnet_${name}`, help, labelNames: label ? [label] : [], registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    if (typeof values === 'number') metric.inc(values);
    else for (const [key, value] of Object.entries(values)) metric.labels(key).inc(value);
  };
  const { monitor } = readings;
  add('connections', 'Open TCP connections.', readings.connections);
  add('pending_connections', 'Connections that have not logged in yet.', readings.pendingConnections);
  add('sessions', 'Endpoints that are logged in.', readings.sessions, 'kind');
  add('routes', 'Open relay routes, one for each link.', readings.routes);
  add('logins_total', 'Logins, by how they ended.', monitor.logins, 'result');
  add('relayed_bytes_total', 'Bytes of relay frames taken from senders.', monitor.relayedBytes);
  add('events_committed_total', 'Events stored by this node.', readings.eventsCommitted);
  add('events_delivered_total', 'Events sent to subscribers.', monitor.eventsDelivered);
  add('limit_hits_total', 'Times that a limit took effect.', monitor.limitHits, 'limit');
  return { text: await registry.metrics(), type: registry.contentType };
}
