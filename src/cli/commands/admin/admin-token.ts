import { type Command, Option } from 'commander';
import type { AdminRole, AdminTokenDetails, IssuedAdminToken } from '../../../broker/index.js';
import { shown, table } from '../../terminal/table.js';
import { action } from './action.js';
import { type Columns, time } from './report.js';

const POWERS: Readonly<Record<AdminRole, string>> = {
  admin: 'has full control of the broker',
  viewer: 'can read everything but secrets, and change nothing',
  metrics: 'can only fetch /metrics',
};

const COLUMNS: Columns<AdminTokenDetails> = {
  Name: ({ name }) => name,
  Role: ({ role }) => role,
  Created: ({ createdAt }) => time(createdAt),
};

function describe(introduction: string, { token, uri }: IssuedAdminToken): string {
  const rows = [
    ['Token', token],
    ['URI', uri],
  ];
  return `${introduction}\n\n${table(rows)}`;
}

/** `softnet admin admin-token`. */
export function addAdminTokenCommands(parent: Command): void {
  const group = parent.command('admin-token').description('tokens for administration, the console and the metrics');
  group
    .command('list')
    .description('list the named tokens')
    .action(action(({ admin, report }) => report.list((page) => admin.listAdminTokens(page), COLUMNS)));
  group
    .command('add <name>')
    .description('add a token, and print it')
    .addOption(new Option('--role <role>', 'what it may do').choices(Object.keys(POWERS)).makeOptionMandatory())
    .action(
      action<{ role: AdminRole }>(async ({ admin, report, flags: { role } }, name) => {
        const issued = await admin.addAdminToken(name, { role });
        await report.print(issued, describe(`The token ${shown(name)} ${POWERS[role]}. It is shown only now.`, issued));
      }),
    );
  group
    .command('remove <name>')
    .description('remove a named token; it stops working at once')
    .action(
      action(async ({ admin, report }, name) => {
        await admin.removeAdminToken(name);
        await report.print({ removed: 'admin-token', name }, `Removed the admin token ${shown(name)}.`);
      }),
    );
  group
    .command('reset')
    .description('replace the built-in token; named ones stay')
    .action(
      action(async ({ admin, report }) => {
        const issued = await admin.resetAdminToken();
        await report.print(
          issued,
          describe('The built-in token is replaced, and the old one no longer works.', issued),
        );
      }),
    );
}
