import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { ClientEndpoint, PingResult, RemoteService } from '../../index.js';
import { chosenService, connectWithin, createClient, parseSeconds } from '../endpoints/client.js';
import { addDiagnosticCommand, type DiagnosticFlags, formatMs, roundMs } from '../endpoints/diagnostic.js';
import { PingTally } from '../endpoints/ping-tally.js';
import { codeOf, explain, failure, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { shown } from '../terminal/table.js';

interface PingFlags extends DiagnosticFlags {
  count: string;
  interval: string;
}

interface Schedule {
  readonly count: number;
  readonly intervalMs: number;
  readonly waitSeconds: number;
}

const MIN_INTERVAL_SECONDS = 0.01;

const EXAMPLES = `
Exit status: 0 if any ping was answered.

Examples:
  softnet ping @client.uri
  softnet ping @client.uri --count 0 --interval 0.2    watch the path until Ctrl-C`;

/** `softnet ping`: the path and the round trip to a service, live. */
export function addPingCommand(program: Command): void {
  addDiagnosticCommand(program, 'ping', 'show the path and the round trip to a service, live')
    .option('--count <number>', 'how many pings to send; 0 goes on until interrupted', '5')
    .option('--interval <seconds>', 'the time between pings', '1')
    .addHelpText('after', EXAMPLES)
    .action(ping);
}

async function ping(uriArgument: string | undefined, flags: PingFlags, command: Command): Promise<void> {
  const output = new Output(command);
  if (!/^\d+$/.test(flags.count)) throw new UsageError('--count must be a whole number, or 0 for no end');
  const interval = parseSeconds(flags.interval, '--interval');
  if (interval < MIN_INTERVAL_SECONDS) throw new UsageError(`--interval must be at least ${MIN_INTERVAL_SECONDS}`);
  const waitSeconds = parseSeconds(flags.timeout, '--timeout');
  const schedule = { count: Number(flags.count) || Infinity, intervalMs: interval * 1000, waitSeconds };
  const client = await createClient(uriArgument, flags, output);
  try {
    await connectWithin(client, waitSeconds);
    await pingService(client, chosenService(client, flags), schedule, output);
  } finally {
    await client.close();
  }
}

async function pingService(
  client: ClientEndpoint,
  service: RemoteService,
  { count, intervalMs, waitSeconds }: Schedule,
  output: Output,
): Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  setMaxListeners(0, signal);
  void stopRequested().then(() => stop.abort());
  process.stdout.once('error', () => stop.abort());
  client.on('connectivityChanged', ({ status }) => status === 'Down' && stop.abort());

  const tally = new PingTally();
  let lastPath: string | undefined;
  let lastError: unknown = 'it was stopped first';
  const answered = (seq: number, result: PingResult): void => {
    const { path, mode, rttMs } = result;
    if (lastPath && lastPath !== path) {
      output.print({ event: 'pathChanged', from: lastPath, path, mode }, `path changed from ${lastPath} to ${path}`);
    }
    lastPath = path;
    tally.addAnswer(result);
    output.print(
      { event: 'reply', seq, path, mode, rttMs: roundMs(rttMs) },
      `${seq}: ${path} (${mode}) ${formatMs(rttMs)}`,
    );
  };
  const failed = (seq: number, error: Error): void => {
    // A ping that was cut short says nothing about the network.
    if (signal.aborted) return;
    lastError = error;
    tally.addFailure();
    output.print(
      { event: 'noReply', seq, code: codeOf(error), message: explain(error) },
      `${seq}: ${shown(error.message)}`,
    );
  };

  output.print(undefined, `Pinging ${shown(service.getHostname()) || 'the service'}`);
  // Pings leave on time whether or not earlier ones are back, so that a stall shows its whole length.
  const pending = new Set<Promise<unknown>>();
  for (let seq = 1; seq <= count && !signal.aborted; seq++) {
    const settled: Promise<unknown> = client
      .ping(service, { waitSeconds, signal })
      .then(
        (result) => answered(seq, result),
        (error: Error) => failed(seq, error),
      )
      .finally(() => pending.delete(settled));
    pending.add(settled);
    if (seq < count) await sleep(intervalMs, undefined, { signal }).catch(() => {});
  }
  await Promise.all(pending);

  output.print(...tally.summary());
  const { status, error } = client.getConnectivity();
  if (status === 'Down') throw error;
  if (tally.answered === 0) throw failure('no ping was answered', lastError);
}
