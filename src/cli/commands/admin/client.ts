import { type Command, Option } from 'commander';
import type { ClientDetails, IssuedAccount } from '../../../broker/index.js';
import { shown } from '../../terminal/table.js';
import { shellCommand } from '../../terminal/text.js';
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
import { ACCOUNT_COLUMNS, ACCOUNT_DETAILS, type Columns, handOver } from './report.js';

const COLUMNS: Columns<ClientDetails> = {
  Id: ({ id }) => id,
  User: ({ user }) => user ?? '(guest)',
  Description: ({ description }) => description,
  ...ACCOUNT_COLUMNS,
};
const DETAILS: Columns<ClientDetails> = { ...COLUMNS, ...ACCOUNT_DETAILS };

const toId = (text: string): number => wholeNumber(text, "the client's id");

/** Reads the site first: once a URI is issued, nothing may fail before it is shown. */
async function issue({ admin, report }: Call<object>, site: string, make: () => Promise<IssuedAccount>): Promise<void> {
  const words = ['--tcp', '2222=22'];
  if ((await admin.getSite(site)).multiService) {
    const [first] = (await admin.listServices(site, { limit: 1 })).items;
    // A name that would reorder the line cannot be both shown and pasted.
    words.push(`--service=${first && shown(first.hostname) === first.hostname ? first.hostname : 'HOSTNAME'}`);
  }
  const account = await make();
  const introduction = `On the computer of client ${account.id}, forward local ports (then: ssh -p 2222 localhost):`;
  await report.print(account, handOver(introduction, shellCommand('softnet', 'forward', account.uri, ...words)));
}

/** `softnet admin client`. */
export function addClientCommands(parent: Command): void {
  const group = parent.command('client').description("a site's clients: the accounts with which users connect");
  withFilter(group.command('list <site>'), "user's name or description")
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
    .action(
      action<{ user?: string; guest?: boolean }>((call, site) =>
        issue(call, site, () => call.admin.addClient(site, call.flags)),
      ),
    );
  withSwitch(group.command('update <site> <id>'))
    .description('enable or disable a client, or give it to another user')
    .option('--user <name>', 'its new user')
    .action(
      action<SwitchFlags & { user?: string }>(async ({ admin, report, flags }, site, id) => {
        const changes = { user: flags.user, enabled: either(flags.enable, flags.disable) };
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
    .action(action((call, site, id) => issue(call, site, () => call.admin.resetPassword(site, { client: toId(id) }))));
}
