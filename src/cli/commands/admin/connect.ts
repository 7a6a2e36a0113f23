import type { Command } from 'commander';
import type { Admin } from '../../../broker/index.js';
import { readUri } from '../../flags/uri-source.js';
import { fromUserInput, UsageError } from '../../terminal/errors.js';

/** The administration of the broker that a subcommand's `--data` or `--uri` names. */
export async function adminOf(command: Command): Promise<Admin> {
  const { data, uri } = command.optsWithGlobals<{ data?: string; uri?: string }>();
  if (!data && uri === undefined && !process.env.SOFTNET_URI) {
    throw new UsageError('no broker: give --data DIR on its machine, or --uri ADMIN_URI');
  }
  const broker = data ? { data } : await readUri(uri, 'admin URI');
  const { connectAdmin } = await import('../../../broker/index.js');
  return fromUserInput(() => connectAdmin(broker));
}
