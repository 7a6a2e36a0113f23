import { UsageError } from '../terminal/errors.js';
import { readUri } from './uri-source.js';

/** How a command's help describes `--database`. */
export const DATABASE_SOURCES =
  'postgres://USER:PASSWORD@HOST/NAME, or @FILE that holds it (default: $SOFTNET_DATABASE)';

/** The URL that `--database` stands for: itself, the contents of `@FILE`, or else `SOFTNET_DATABASE`. */
export async function readDatabaseUrl(flag: string | undefined): Promise<string | undefined> {
  const source = flag ?? (process.env.SOFTNET_DATABASE || undefined);
  if (source?.trim() === '') throw new UsageError('--database takes a postgres:// URL, or @FILE');
  return source?.startsWith('@') ? readUri(source, 'database URL') : source;
}
