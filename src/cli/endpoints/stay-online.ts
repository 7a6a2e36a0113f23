import type { Connectivity } from '../../index.js';
import { explain } from '../terminal/errors.js';
import type { Output } from '../terminal/output.js';

/** What each blocking status means. */
const BLOCKS: Readonly<Record<string, string>> = {
  ServiceTypeConflict: 'the site belongs to another service type',
  SiteStructureMismatch: "the site's structure differs from this service's",
  AccessDenied: 'the site does not admit this client',
  SiteDisabled: 'the site is disabled',
  Disabled: 'this account is disabled',
};

/** The part of both kinds of endpoint that is needed here. */
interface Endpoint {
  connect(): Promise<void>;
  on(event: 'statusChanged', listener: (status: string) => void): unknown;
  on(event: 'connectivityChanged', listener: (change: Connectivity) => void): unknown;
}

/**
 * Connects a long-running command's endpoint and reports what becomes of it. `onReady` runs when it is first online.
 * Outages and blocks are waited out; the promise only ever rejects, when the broker refuses for good or `onReady` throws.
 */
export function stayOnline(endpoint: Endpoint, output: Output, onReady: () => void): Promise<never> {
  return new Promise((_, reject) => {
    let ready = false;
    let lastProblem: string | undefined;

    endpoint.on('statusChanged', (status) => {
      const block = BLOCKS[status];
      if (block) output.warn(`${block} (${status}); waiting for the broker's administrator to lift the block`);
      if (block || ready) output.print({ event: 'statusChanged', status });
      if (status !== 'Online') return;
      lastProblem = undefined;
      if (ready) return output.info('online again');
      ready = true;
      try {
        onReady();
      } catch (error) {
        reject(error);
      }
    });

    endpoint.on('connectivityChanged', ({ status, error }) => {
      if (status === 'Down') return reject(error);
      // An outage of days is one line, unless its cause changes.
      if (!error || error.message === lastProblem) return;
      lastProblem = error.message;
      output.warn(`${explain(error)}; retrying`);
    });

    endpoint.connect().catch((error: Error & { code?: string }) => {
      if (!BLOCKS[error.code ?? '']) reject(error);
    });
  });
}
