import { UsageError } from '../terminal/errors.js';
import { readUri } from './uri-source.js';

/** How the broker's help describes `--nats`. */
export const NATS_SOURCES = 'nats://[USER:PASSWORD@]HOST[:PORT], or @FILE that holds it (default: $SOFTNET_NATS)';

/** The broker options that `--nats` and `--hand-off-seconds` stand for. */
export async function readClusterFlags(flags: {
  nats?: string;
  handOffSeconds: string;
}): Promise<{ nats: string | undefined; handOffSeconds: number }> {
  const source = flags.nats ?? (process.env.SOFTNET_NATS || undefined);
  if (!/^\d+(\.\d+)?$/.test(flags.handOffSeconds)) throw new UsageError('--hand-off-seconds takes a number');
  return {
    nats: source?.startsWith('@') ? await readUri(source, 'NATS URL') : source,
    handOffSeconds: Number(flags.handOffSeconds),
  };
}
