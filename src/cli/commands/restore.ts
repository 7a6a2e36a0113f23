import type { Command } from 'commander';
import { failure, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { safeLine } from '../terminal/text.js';

const EXAMPLES = `
Stop the broker first. The backup is checked before anything changes, and the data that it replaces
is kept in the folder under another name.

Example:
  softnet restore --data /var/lib/softnet /backups/softnet-monday.db`;

/** `softnet restore`: puts a backup in the place of a broker's data. */
export function addRestoreCommand(program: Command): void {
  program
    .command('restore')
    .description("replace a stopped broker's data with a backup")
    .argument('<file>', "a file that 'softnet backup' wrote")
    .requiredOption('--data <dir>', "the broker's data folder; made if missing")
    .addHelpText('after', EXAMPLES)
    .action(runRestore);
}

async function runRestore(file: string, { data }: { data: string }, command: Command): Promise<void> {
  if (data === '') throw new UsageError('--data takes the name of a folder');
  if (file === '') throw new UsageError('the name of the file is empty');
  const { restoreFolder } = await import('../../broker/folder-tools.js');
  const kept = await restoreFolder(data, file).catch((error: unknown) =>
    Promise.reject(failure('cannot restore', error)),
  );
  const lines = [
    `Restored ${file} to ${data}.`,
    ...(kept ? [`The data that it replaced is kept as ${kept}.`] : []),
    'Start the broker, and repeat any revocations that were made after the backup.',
  ];
  new Output(command).print({ event: 'restored', file, kept: kept ?? null }, lines.map(safeLine).join('\n'));
}
