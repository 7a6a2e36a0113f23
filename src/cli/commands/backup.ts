import type { Command } from 'commander';
import { failure, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { safeLine } from '../terminal/text.js';

const EXAMPLES = `
The broker may be running. The file holds its key and its admin token, so keep it secret.

Example:
  softnet backup --data /var/lib/softnet /backups/softnet-monday.db

'softnet restore' puts it back.`;

/** `softnet backup`: copies a broker's data to one file. */
export function addBackupCommand(program: Command): void {
  program
    .command('backup')
    .description("copy a broker's accounts, keys and events to a new file")
    .argument('<file>', 'the file to write; it must not exist')
    .requiredOption('--data <dir>', "the broker's data folder")
    .addHelpText('after', EXAMPLES)
    .action(runBackup);
}

async function runBackup(file: string, { data }: { data: string }, command: Command): Promise<void> {
  if (data === '') throw new UsageError('--data takes the name of a folder');
  if (file === '') throw new UsageError('the name of the file is empty');
  const { backUpFolder } = await import('../../broker/folder-tools.js');
  const bytes = await backUpFolder(data, file).catch((error: unknown) =>
    Promise.reject(failure('cannot make the backup', error)),
  );
  new Output(command).print({ event: 'backup', file, bytes }, `Wrote ${bytes} bytes to ${safeLine(file)}.`);
}
