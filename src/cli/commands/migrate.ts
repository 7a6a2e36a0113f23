import type { Command } from 'commander';
import { DATABASE_SOURCES, readDatabaseUrl } from '../flags/database-source.js';
import { fromUserInput, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';

const EXAMPLES = `
Stop the broker first. The database must be empty, and the folder is left as it is.
Every URI that the broker has issued works afterwards.

Example:
  softnet migrate --data /var/lib/softnet --database @/etc/softnet/database`;

/** `softnet migrate`: moves a broker from SQLite to PostgreSQL. */
export function addMigrateCommand(program: Command): void {
  program
    .command('migrate')
    .description("copy a stopped broker's data from its folder into PostgreSQL")
    .requiredOption('--data <dir>', "the broker's folder")
    .option('--database <url>', DATABASE_SOURCES)
    .addHelpText('after', EXAMPLES)
    .action(runMigrate);
}

async function runMigrate(flags: { data: string; database?: string }, command: Command): Promise<void> {
  if (flags.data === '') throw new UsageError('--data takes the name of a folder');
  const database = await readDatabaseUrl(flags.database);
  if (database === undefined) throw new UsageError('no database: give --database URL, or set SOFTNET_DATABASE');
  const { moveToPostgres } = await import('../../broker/folder-tools.js');
  const rows = await fromUserInput(() => moveToPostgres(flags.data, database));
  const total = Object.values(rows).reduce((sum, count) => sum + count, 0);
  new Output(command).print(
    { event: 'migrated', rows },
    `Copied ${total} rows in ${Object.keys(rows).length} tables. From now on, start the broker with --database.`,
  );
}
