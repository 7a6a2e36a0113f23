import { type Command, Option } from 'commander';
import type { ClientDetails, IssuedAccount } from '../../../broker/index.js';
import {
  action,
  type Call,
  either,
  type FilterFlags,
  type SwitchFlags,
  wholeNumber,
  withFilter,
  withSwitch,
} from './action.js';
import { forwardCommand, reachSentence } from './reach.js';
import { ACCOUNT_COLUMNS, ACCOUNT_DETAILS, type Columns, handOver } from './report.js';

const COLUMNS: Columns<ClientDetails> = {
  Id: ({ id }) => id,
  Name: ({ name }) => name ?? null,
  User: ({ user }) => user ?? '(guest)',
  Description: ({ description }) => description,
  ...ACCOUNT_COLUMNS,
};
const DETAILS: Columns<ClientDetails> = { ...COLUMNS, Logins: ({ logins }) => logins ?? null, ...ACCOUNT_DETAILS };

const toId = (text: string): number => wholeNumber(text, "the client's id");

/** Prints the command for a new URI of a client of `userName`; null is a guest. */
async function issue(
  { admin, report }: Call<object>,
  site: string,
  userName: string | null,
  make: () => Promise<IssuedAccount>,
): Promise<void> {
  const user = userName === null ? undefined : await admin.getUser(site, userName);
  const command = await forwardCommand(admin, site, user);
  const account = await make();
  const reach = user
    ? reachSentence(user)
    : 'A guest can reach EVERY service of the site, while the site admits guests.';
  const introduction = `On the computer of client ${account.id}, forward local ports (then: ssh -p 2222 localhost):`;
  await report.print(account, `${reach}\n\n${handOver(introduction, command(account.uri))}`);
}

/** `softnet admin client`. */
export function addClientCommands(parent: Command): void {
  const group = parent.command('client').description("a site's clients: the accounts with which users connect");
  withFilter(group.command('list <site>'), "name, user's name or description")
    .description('list the clients')
    .option('--user <name>', "only this user's")
    .action(
      action<FilterFlags & { user?: string }>(({ admin, report, flags }, site) => {
        const filter = { search: flags.search, user: flags.user, online: either(flags.online, flags.offline) };
        return report.list((page) => admin.listClients(site, { ...filter, ...page }), COLUMNS);
      }),
    );
  group
    .command('show <site> <id>')
    .description('show a client')
    .action(action(async ({ admin, report }, site, id) => report.show(await admin.getClient(site, toId(id)), DETAILS)));
  group
    .command('add <site>')
    .description('add a client, and print the command that uses it')
    .addOption(new Option('--user <name>', 'its user (default: Owner)').conflicts('guest'))
    .option('--guest', 'a guest with an account of its own')
    .option('--name <name>', "what you call it, such as Ann's laptop")
    .action(
      action<{ user?: string; guest?: boolean; name?: string }>((call, site) =>
        issue(call, site, call.flags.guest ? null : (call.flags.user ?? 'Owner'), () =>
          call.admin.addClient(site, call.flags),
        ),
      ),
    );
  withSwitch(group.command('update <site> <id>'))
    .description('name, enable or disable a client, or give it to another user')
    .option('--user <name>', 'its new user')
    .option('--name <name>', "its new name; '' takes the name away")
    .action(
      action<SwitchFlags & { user?: string; name?: string }>(async ({ admin, report, flags }, site, id) => {
        const name = flags.name === '' ? null : flags.name;
        const changes = { name, user: flags.user, enabled: either(flags.enable, flags.disable) };
        await report.show(await admin.updateClient(site, toId(id), changes), DETAILS);
      }),
    );
  group
    .command('remove <site> <id>')
    .description('remove a client, and close what it has open')
    .action(
      action(async ({ admin, report }, site, id) => {
        await admin.removeClient(site, toId(id));
        await report.print({ removed: 'client', site, client: toId(id) }, `Removed the client ${id}.`);
      }),
    );
  group
    .command('reset-password <site> <id>')
    .description('give a client a new URI; the old one stops working')
    .action(
      action(async (call, site, id) => {
        const { user } = await call.admin.getClient(site, toId(id));
        await issue(call, site, user, () => call.admin.resetPassword(site, { client: toId(id) }));
      }),
    );
}
