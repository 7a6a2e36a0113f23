import { readFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import type { Logger } from 'pino';
import type { Broker } from '../../broker/index.js';
import { formatAddress, isLoopback, parseListenAddress } from '../flags/addresses.js';
import { NATS_SOURCES, readClusterFlags } from '../flags/cluster-flags.js';
import { DATABASE_SOURCES, readDatabaseUrl } from '../flags/database-source.js';
import { parseLimits } from '../flags/limit-flags.js';
import { failure, fromUserInput, UsageError } from '../terminal/errors.js';
import { reloadOnHangup } from '../terminal/hangup.js';
import { type GlobalFlags, Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { shellCommand } from '../terminal/text.js';

interface BrokerFlags {
  data?: string;
  database?: string;
  nats?: string;
  handOffSeconds: string;
  listen: string;
  publicUrl?: string;
  cert?: string;
  key?: string;
  tls: boolean;
  trustProxy?: string[];
  limit?: string[];
  logLevel?: string;
  shutdownSeconds: string;
}

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

/** How long the message of a failed start has to reach its reader. */
const LAST_WORDS_MS = 1000;

const EXAMPLES = `
Without --cert, the broker makes a key of its own and pins it in every URI that it issues.
If --cert is added later, those URIs go on working, and browsers get the certificate.
Open its port for both TCP and UDP: endpoints learn their public address over UDP.
SIGHUP reads --cert and --key again. SIGTERM and SIGINT stop the broker.

Examples:
  softnet broker --data ./broker
  softnet broker --data /var/lib/softnet --listen 0.0.0.0:443 --public-url wss://broker.example.com
  softnet broker --data /var/lib/softnet --no-tls --public-url wss://example.com/softnet    behind a web server
  softnet broker --data ./broker --limit relayBytesPerSecondPerSite=2MB --limit linksPerClient=100`;

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, ...value.split(',').map((part) => part.trim())];
}

/** `softnet broker`: runs a broker until it is told to stop. */
export function addBrokerCommand(program: Command): void {
  program
    .command('broker')
    .description('run the server that devices and clients dial')
    .option('--data <dir>', "the folder for the broker's accounts and keys; made if missing")
    .option('--database <url>', `keep them in PostgreSQL instead: ${DATABASE_SOURCES}`)
    .option('--nats <url>', `run as a node of the cluster on --database: ${NATS_SOURCES}`)
    .option('--hand-off-seconds <seconds>', 'how long a stopped node first takes to move its endpoints to others', '20')
    .option('--listen <host:port>', 'the address to listen on; port 0 takes any free one', '127.0.0.1:7443')
    .option('--public-url <url>', 'where endpoints reach the broker: ws[s]://HOST[:PORT][/PATH]')
    .option('--cert <file>', 'a certificate chain to serve, in PEM or DER')
    .option('--key <file>', "that certificate's private key")
    .addOption(
      new Option('--no-tls', 'serve plain WebSockets, behind a proxy that ends TLS').conflicts(['cert', 'key']),
    )
    .option('--trust-proxy <range>', "believe this address's or range's X-Forwarded-For; may repeat", collect)
    .option('--limit <name=value>', "set one of the broker's limits; may repeat", collect)
    .addOption(new Option('--log-level <level>', 'the least that is logged (default: info)').choices(LOG_LEVELS))
    .option('--shutdown-seconds <seconds>', 'how long a shutdown may take', '8')
    .addHelpText('after', EXAMPLES)
    .action(runBroker);
}

async function runBroker(flags: BrokerFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const { data, publicUrl, trustProxy } = flags;
  if (data === '') throw new UsageError('--data takes the name of a folder');
  const database = await readDatabaseUrl(flags.database);
  if (data === undefined && database === undefined) throw new UsageError('give --data DIR, or --database URL');
  const { host, port } = parseListenAddress(flags.listen, `--listen '${flags.listen}'`);
  const limits = parseLimits(flags.limit ?? []);
  const shutdownSeconds = Number(flags.shutdownSeconds);
  if (!(shutdownSeconds > 0 && shutdownSeconds <= 3600)) {
    throw new UsageError('--shutdown-seconds takes a number above 0, up to 3600');
  }
  const tls = await readTls(flags);
  const cluster = await readClusterFlags(flags);
  const stopped = stopRequested();

  const [{ startBroker }, { pino }] = await Promise.all([import('../../broker/index.js'), import('pino')]);
  const level = flags.logLevel ?? (command.optsWithGlobals<GlobalFlags>().verbose ? 'debug' : 'info');
  const logger = pino({ level }, process.stderr);
  // Node prints the warnings of libraries as plain text, among the lines of JSON.
  process.removeAllListeners('warning').on('warning', ({ name, message }) => logger.warn({ warning: name }, message));
  const starting = fromUserInput(() =>
    startBroker({ host, port, data, database, ...cluster, publicUrl, tls, trustProxy, limits, logger }),
  );
  reloadOnHangup(
    () => reload(starting, flags, logger),
    (error) => logger.error({ err: error }, 'failed to reload the certificate; the old one stays'),
  );
  const broker = await Promise.race([starting, stopped]).catch((error: unknown) => {
    // Whatever a driver has left behind, such as a name that is still being looked up, must not keep the process.
    setTimeout(() => process.exit(), LAST_WORDS_MS).unref();
    throw error;
  });
  if (!broker) {
    // A start may wait long for a server. Each of its writes is a transaction, and its locks end with the process.
    logger.info('stopped before the broker had started');
    process.exit(0);
  }

  if (port === 0) output.print({ event: 'listening', host, port: broker.port });
  const lines = [`The broker is listening on ${formatAddress({ host, port: broker.port })}.`];
  if (publicUrl === undefined && isLoopback(host)) {
    lines.push('Only this machine can reach it; to change that, give --listen and --public-url.');
  }
  if (data === undefined) lines.push("To use 'softnet admin' on this machine, also give the broker --data DIR.");
  else lines.push(`To add a device: ${shellCommand('softnet', 'admin', 'pair', 'NAME', '--data', data)}`);
  output.print({ event: 'ready' }, lines.join('\n'));

  await stopped;
  logger.info('shutting down');
  const handOffSeconds = cluster.nats === undefined ? 0 : cluster.handOffSeconds;
  const deadline = setTimeout(
    () => {
      logger.error({ shutdownSeconds }, 'the shutdown took too long; exiting now');
      process.exit(1);
    },
    (handOffSeconds + shutdownSeconds) * 1000,
  );
  await broker.close();
  clearTimeout(deadline);
  logger.info('the broker has stopped');
}

async function reload(starting: Promise<Broker>, flags: BrokerFlags, logger: Logger): Promise<void> {
  const broker = await starting;
  const tls = await readTls(flags);
  if (tls) await fromUserInput(() => broker.reloadCertificate(tls));
  else logger.warn('nothing to reload without --cert');
}

async function readTls({ tls, cert, key }: BrokerFlags): Promise<{ cert: Buffer; key: Buffer } | false | undefined> {
  if (!tls) return false;
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) throw new UsageError('--cert and --key must be given together');
  const read = (flag: string, file: string): Promise<Buffer> =>
    readFile(file).catch((error: unknown) => Promise.reject(failure(`cannot read ${flag}`, error)));
  return { cert: await read('--cert', cert), key: await read('--key', key) };
}
