import { type Command, Option } from 'commander';
import type { SiteDetails } from '../../../broker/index.js';
import { UsageError } from '../../terminal/errors.js';
import { shown } from '../../terminal/table.js';
import { action, either, type SwitchFlags, withSwitch } from './action.js';
import { type Columns, time } from './report.js';
import { type ServiceFlags, serviceRef, withService } from './service.js';

const COLUMNS: Columns<SiteDetails> = {
  Name: ({ name }) => name,
  'Multi-service': ({ multiService }) => multiService,
  Enabled: ({ enabled }) => enabled,
  Services: ({ services }) => services,
  Online: ({ servicesOnline }) => servicesOnline,
  Clients: ({ clients }) => clients,
  'Guests allowed': ({ guestsAllowed }) => guestsAllowed,
};

const DETAILS: Columns<SiteDetails> = {
  ...COLUMNS,
  'Guest URI': ({ guestUri }) => guestUri,
  'Service type': ({ structure }) => structure?.serviceType ?? null,
  'Contract author': ({ structure }) => structure?.contractAuthor ?? null,
  Roles: ({ structure }) => structure?.roles.join(', ') ?? null,
  'Owner role': ({ structure }) => structure?.ownerRole ?? null,
  'Supports guests': ({ structure }) => structure?.guestSupport ?? null,
  'Supports stateless guests': ({ structure }) => structure?.statelessGuestSupport ?? null,
  Events: ({ structure }) => structure?.events.map(({ name }) => name).join(', ') ?? null,
  Created: ({ createdAt }) => time(createdAt),
};

/** `softnet admin site`. */
export function addSiteCommands(parent: Command): void {
  const group = parent.command('site').description('sites: each holds services, users and their clients');
  group
    .command('list')
    .description('list the sites')
    .action(action(({ admin, report }) => report.list((page) => admin.listSites(page), COLUMNS)));
  group
    .command('show <site>')
    .description('show a site, with its structure and guest URI')
    .action(action(async ({ admin, report }, site) => report.show(await admin.getSite(site), DETAILS)));
  group
    .command('add <name>')
    .description("add a site, with the user 'Owner'")
    .option('--multi-service', 'for a fleet: the site can have many services')
    .action(
      action<{ multiService?: boolean }>(async ({ admin, report, flags }, name) => {
        await report.show(await admin.addSite(name, flags), COLUMNS);
      }),
    );
  withSwitch(group.command('update <site>'))
    .description('rename, enable or disable a site, allow guests, or let it have more services')
    .option('--name <name>', 'its new name')
    .option('--multi-service', 'let it have many services, for good; URIs issued so far go on reaching the first')
    .addOption(new Option('--guests <rule>', 'whether to admit the guests that it supports').choices(['allow', 'deny']))
    .action(
      action<SwitchFlags & { name?: string; guests?: string; multiService?: boolean }>(
        async ({ admin, report, flags }, site) => {
          const guestsAllowed = flags.guests === undefined ? undefined : flags.guests === 'allow';
          const changes = {
            name: flags.name,
            enabled: either(flags.enable, flags.disable),
            guestsAllowed,
            multiService: flags.multiService,
          };
          await report.show(await admin.updateSite(site, changes), DETAILS);
        },
      ),
    );
  group
    .command('remove <site>')
    .description('remove a site with everything in it')
    .option('--yes', 'confirm it')
    .action(
      action<{ yes?: boolean }>(async ({ admin, report, flags }, site) => {
        if (!flags.yes) {
          const { services, clients } = await admin.getSite(site);
          const loss = `${services} service(s) and ${clients} client(s)`;
          throw new UsageError(`this removes the site "${shown(site)}" with its ${loss} for good: add --yes`);
        }
        await admin.removeSite(site);
        await report.print({ removed: 'site', site }, `Removed the site ${shown(site)}.`);
      }),
    );
  withService(group, 'apply-structure')
    .description('give the site the structure with which a service last logged in')
    .action(
      action<ServiceFlags>(async ({ admin, report, flags }, site, service) => {
        await report.show(await admin.applyStructure(site, serviceRef(service, flags)), DETAILS);
      }),
    );
  group
    .command('reset-guest-uri <site>')
    .description('replace the guest URI, and shut out those who have the old one')
    .action(action(async ({ admin, report }, site) => report.show(await admin.resetGuestUri(site), DETAILS)));
}
