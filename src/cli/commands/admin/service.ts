import type { Command } from 'commander';
import type { IssuedAccount, ServiceDetails } from '../../../broker/index.js';
import { shown } from '../../terminal/table.js';
import { shellCommand } from '../../terminal/text.js';
import {
  action,
  either,
  type FilterFlags,
  listOption,
  type SwitchFlags,
  wholeNumber,
  withFilter,
  withSwitch,
} from './action.js';
import { ACCOUNT_COLUMNS, ACCOUNT_DETAILS, type Columns, handOver, type Report } from './report.js';

const COLUMNS: Columns<ServiceDetails> = {
  Id: ({ id }) => id,
  Hostname: ({ hostname }) => hostname,
  Tags: ({ tags }) => tags?.join(', ') ?? null,
  Version: ({ version }) => version,
  ...ACCOUNT_COLUMNS,
  Status: ({ status, contested }) => (contested ? `${status} (contested)` : status),
};
const DETAILS: Columns<ServiceDetails> = {
  ...COLUMNS,
  Enrolled: ({ enrolled }) => enrolled ?? null,
  Platform: ({ platform }) => platform ?? null,
  ...ACCOUNT_DETAILS,
};

/** The flags of `withService`. */
export interface ServiceFlags {
  id?: boolean;
}

interface UpdateFlags extends ServiceFlags, SwitchFlags {
  hostname?: string;
  tag?: string[];
  clearTags?: boolean;
}

/** Adds a subcommand that names a service. A hostname may be a number too, so an id is never guessed at. */
export function withService(group: Command, name: string): Command {
  return group.command(`${name} <site> <hostname>`).option('--id', 'the service is given by its id instead');
}

/** The service that such a subcommand names. */
export function serviceRef(text: string, { id }: ServiceFlags): string | number {
  return id ? wholeNumber(text, "the service's id") : text;
}

async function printIssued(report: Report, account: IssuedAccount): Promise<void> {
  const command = shellCommand('softnet', 'expose', account.uri, '--tcp', '22');
  const text = handOver('On the device, expose its ports (here SSH):', command);
  await report.print(account, account.warning ? `Warning: ${shown(account.warning)}\n\n${text}` : text);
}

/** `softnet admin service`. */
export function addServiceCommands(parent: Command): void {
  const group = parent.command('service').description("a site's services: the accounts of devices");
  withFilter(group.command('list <site>'), 'hostname or version')
    .description('list the services')
    .option('--tag <tag>', 'only those with this tag')
    .action(
      action<FilterFlags & { tag?: string }>(({ admin, report, flags }, site) => {
        const filter = { search: flags.search, tag: flags.tag, online: either(flags.online, flags.offline) };
        return report.list((page) => admin.listServices(site, { ...filter, ...page }), COLUMNS);
      }),
    );
  withService(group, 'show')
    .description('show a service')
    .action(
      action<ServiceFlags>(async ({ admin, report, flags }, site, service) => {
        await report.show(await admin.getService(site, serviceRef(service, flags)), DETAILS);
      }),
    );
  group
    .command('add <site> <hostname>')
    .description('add a service, and print the command that uses it')
    .action(action(async ({ admin, report }, site, name) => printIssued(report, await admin.addService(site, name))));
  withSwitch(withService(group, 'update'))
    .description('rename, enable or disable a service, or set its tags')
    .option('--hostname <name>', 'its new hostname')
    .addOption(listOption('--tag <tag>', 'replace its tags with these').conflicts('clearTags'))
    .option('--clear-tags', 'take all its tags away')
    .action(
      action<UpdateFlags>(async ({ admin, report, flags }, site, service) => {
        const tags = flags.clearTags ? [] : flags.tag;
        const changes = { hostname: flags.hostname, tags, enabled: either(flags.enable, flags.disable) };
        await report.show(await admin.updateService(site, serviceRef(service, flags), changes), DETAILS);
      }),
    );
  withService(group, 'remove')
    .description('remove a service, and close what it has open')
    .action(
      action<ServiceFlags>(async ({ admin, report, flags }, site, text) => {
        const service = serviceRef(text, flags);
        await admin.removeService(site, service);
        await report.print({ removed: 'service', site, service }, `Removed the service ${shown(text)}.`);
      }),
    );
  withService(group, 'reset-password')
    .description('give a service a new URI; the old one stops working')
    .action(
      action<ServiceFlags>(async ({ admin, report, flags }, site, service) => {
        await printIssued(report, await admin.resetPassword(site, { service: serviceRef(service, flags) }));
      }),
    );
}
