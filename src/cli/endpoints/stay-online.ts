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
  readonly triesAgain: boolean;
  connect(): Promise<void>;
  on(event: 'statusChanged', listener: (status: string) => void): unknown;
  on(event: 'connectivityChanged', listener: (change: Connectivity) => void): unknown;
}

/**
 * Connects a long-running command's endpoint and reports what becomes of it. `onReady` runs when it is first online.
 * Outages and blocks are waited out, and so is a service's refusal at a later login, which may come from a broker on the
 * wrong folder. The promise only ever rejects, when the broker refuses for good or `onReady` throws.
 */
export function stayOnline(endpoint: Endpoint, output: Output, onReady: () => void): Promise<never> {
  return new Promise((_, reject) => {
    let ready = false;
    let lastProblem: string | undefined;
    let connected = false;
    let holdOpen: NodeJS.Timeout | undefined;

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
      // Only the administrator, or a second copy, ends a session that is under way.
      if (status === 'Down' && (connected || !ready || !endpoint.triesAgain)) return reject(error);
      connected = status === 'Connected';
      // The timer of a refused endpoint lets the process end.
      clearInterval(holdOpen);
      if (status === 'Down') holdOpen = setInterval(() => {}, 2 ** 30);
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
