import { type Command, Option } from 'commander';
import { URI_SOURCES } from '../flags/uri-source.js';
import { addAdminTokenCommands } from './admin/admin-token.js';
import { addClientCommands } from './admin/client.js';
import { addHistoryCommands } from './admin/history.js';
import { addOverviewCommands } from './admin/overview.js';
import { addPairCommand } from './admin/pair.js';
import { addServiceCommands } from './admin/service.js';
import { addShareCommand } from './admin/share.js';
import { addSiteCommands } from './admin/site.js';
import { addTokenCommands } from './admin/token.js';
import { addUserCommands } from './admin/user.js';
import { addWebhookCommands } from './admin/webhook.js';

const EXAMPLES = `
Examples:
  softnet admin pair kitchen --data ./broker
  softnet admin site add fleet --multi-service --data ./broker
  softnet admin token add fleet --uses 500 --expires 30d --data ./broker
  softnet admin share fleet device-17 --name Contractor --for 24h --data ./broker
  softnet admin service list fleet --offline --uri @admin.uri --json

Put -- before a name that starts with a dash.`;

/** `softnet admin`: administers a running broker. Each subcommand has a file under admin/. */
export function addAdminCommand(program: Command): void {
  const admin = program
    .command('admin')
    .description('administer a running broker')
    .addOption(new Option('--data <dir>', 'the folder of a broker that runs on this machine').conflicts('uri'))
    .option('--uri <admin-uri>', `a broker's admin URI, ${URI_SOURCES}`)
    .addHelpText('after', EXAMPLES);
  addPairCommand(admin);
  addShareCommand(admin);
  addSiteCommands(admin);
  addServiceCommands(admin);
  addUserCommands(admin);
  addClientCommands(admin);
  addTokenCommands(admin);
  addHistoryCommands(admin);
  addAdminTokenCommands(admin);
  addWebhookCommands(admin);
  addOverviewCommands(admin);
}
