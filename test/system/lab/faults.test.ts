import { describe, test, vi } from 'vitest';
import { FAULTS, KINDS, pair } from './scenarios.js';

// Each scenario has a lab of its own, and mostly waits.
vi.setConfig({ maxConcurrency: 8 });

describe.concurrent('an open socket', () => {
  for (const [name, scenario] of FAULTS) test(name, scenario);
});

describe.concurrent('gets the best path', () => {
  for (const service of KINDS) {
    for (const client of KINDS) test(`from ${client} to a service on ${service}`, pair(service, client));
  }
});
