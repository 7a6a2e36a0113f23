import { type Command, Option } from 'commander';
import type { ScopeOptions, UserDetails } from '../../../broker/index.js';
import { shown } from '../../terminal/table.js';
import { action, either, listOption, type SwitchFlags, toSeconds, withSwitch } from './action.js';
import { reachSentence, scopeText } from './reach.js';
import { type Columns, type Report, time } from './report.js';

const COLUMNS: Columns<UserDetails> = {
  Name: ({ name }) => name,
  Enabled: ({ enabled }) => enabled,
  Clients: ({ clients }) => clients,
  Roles: ({ roles }) => roles.join(', '),
  Expires: ({ expiresAt = null, expired }) => (expired ? `${time(expiresAt)} (expired)` : time(expiresAt)),
  Reaches: scopeText,
};

interface UserFlags extends SwitchFlags {
  name?: string;
  role?: string[];
  clearRoles?: boolean;
  service?: string[];
  tag?: string[];
  emptyScope?: boolean;
  allServices?: boolean;
  expires?: string;
}

/** The scope and expiry that the flags ask for. Null takes either away. */
function limitsOf(flags: UserFlags): { scope?: ScopeOptions | null; expiresInSeconds?: number | null } {
  const { service: services, tag: tags, expires } = flags;
  const limits: ReturnType<typeof limitsOf> = {};
  if (flags.allServices) limits.scope = null;
  else if (services || tags || flags.emptyScope) limits.scope = { services, tags };
  if (expires !== undefined) limits.expiresInSeconds = expires === 'never' ? null : toSeconds(expires, '--expires');
  return limits;
}

function withLimits(command: Command): Command {
  return command
    .addOption(listOption('--service <hostname>', 'its scope has this service'))
    .addOption(listOption('--tag <tag>', 'its scope has every service with this tag'))
    .addOption(new Option('--empty-scope', 'it reaches no service').conflicts(['service', 'tag']))
    .option('--expires <time>', "from now, such as 30m, 12h or 90d; or 'never'");
}

async function showWithReach(report: Report, user: UserDetails): Promise<void> {
  await report.show(user, COLUMNS);
  await report.print(undefined, `\n${reachSentence(user)}`);
}

/** `softnet admin user`. */
export function addUserCommands(parent: Command): void {
  const group = parent
    .command('user')
    .description("a site's users: their roles, the services that they reach, and until when");
  group
    .command('list <site>')
    .description('list the users')
    .action(action(({ admin, report }, site) => report.list((page) => admin.listUsers(site, page), COLUMNS)));
  group
    .command('show <site> <name>')
    .description('show a user')
    .action(action(async ({ admin, report }, site, name) => showWithReach(report, await admin.getUser(site, name))));
  withLimits(group.command('add <site> <name>'))
    .description("add a user, who reaches every service unless given a scope; 'client add --user' gives it a way in")
    .addOption(listOption('--role <role>', 'give it a role'))
    .action(
      action<UserFlags>(async ({ admin, report, flags }, site, name) => {
        await showWithReach(report, await admin.addUser(site, name, { roles: flags.role, ...limitsOf(flags) }));
      }),
    );
  withLimits(withSwitch(group.command('update <site> <name>')))
    .description('rename, enable or disable a user, or replace its roles, scope or expiry')
    .addOption(
      new Option('--all-services', 'take its scope away, so that it reaches every service').conflicts([
        'service',
        'tag',
        'emptyScope',
      ]),
    )
    .option('--name <name>', 'its new name')
    .addOption(listOption('--role <role>', 'replace its roles with these').conflicts('clearRoles'))
    .option('--clear-roles', 'take all its roles away')
    .action(
      action<UserFlags>(async ({ admin, report, flags }, site, name) => {
        const roles = flags.clearRoles ? [] : flags.role;
        const changes = { name: flags.name, roles, enabled: either(flags.enable, flags.disable), ...limitsOf(flags) };
        await showWithReach(report, await admin.updateUser(site, name, changes));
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
