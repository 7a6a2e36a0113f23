import { type Command, Option } from 'commander';
import type { UserDetails } from '../../../broker/index.js';
import { shown } from '../../terminal/table.js';
import { action, either, type SwitchFlags, withSwitch } from './action.js';
import type { Columns } from './report.js';

const COLUMNS: Columns<UserDetails> = {
  Name: ({ name }) => name,
  Enabled: ({ enabled }) => enabled,
  Clients: ({ clients }) => clients,
  Roles: ({ roles }) => roles.join(', '),
};

interface UserFlags extends SwitchFlags {
  name?: string;
  role?: string[];
  clearRoles?: boolean;
}

function roleOption(description: string): Option {
  return new Option('--role <role>', description).argParser((role, earlier: string[] = []) => [...earlier, role]);
}

/** `softnet admin user`. */
export function addUserCommands(parent: Command): void {
  const group = parent.command('user').description("a site's users and their roles");
  group
    .command('list <site>')
    .description('list the users')
    .action(action(({ admin, report }, site) => report.list((page) => admin.listUsers(site, page), COLUMNS)));
  group
    .command('show <site> <name>')
    .description('show a user')
    .action(action(async ({ admin, report }, site, name) => report.show(await admin.getUser(site, name), COLUMNS)));
  group
    .command('add <site> <name>')
    .description("add a user; 'client add --user' then gives it a way in")
    .addOption(roleOption('give it a role (repeatable)'))
    .action(
      action<UserFlags>(async ({ admin, report, flags }, site, name) => {
        await report.show(await admin.addUser(site, name, { roles: flags.role }), COLUMNS);
      }),
    );
  withSwitch(group.command('update <site> <name>'))
    .description('rename, enable or disable a user, or set its roles')
    .option('--name <name>', 'its new name')
    .addOption(roleOption('replace its roles with these (repeatable)').conflicts('clearRoles'))
    .option('--clear-roles', 'take all its roles away')
    .action(
      action<UserFlags>(async ({ admin, report, flags }, site, name) => {
        const roles = flags.clearRoles ? [] : flags.role;
        const changes = { name: flags.name, roles, enabled: either(flags.enable, flags.disable) };
        await report.show(await admin.updateUser(site, name, changes), COLUMNS);
      }),
    );
  group
    .command('remove <site> <name>')
    .description('remove a user and its clients, and close what they have open')
    .action(
      action(async ({ admin, report }, site, user) => {
        await admin.removeUser(site, user);
        await report.print({ removed: 'user', site, user }, `Removed the user ${shown(user)} and its clients.`);
      }),
    );
}
