import type { Command } from 'commander';
import type { LinkEntry, OutageEntry } from '../../../broker/index.js';
import { action, wholeNumber } from './action.js';
import { type Columns, time } from './report.js';

const LINK_COLUMNS: Columns<LinkEntry> = {
  Opened: ({ openedAt }) => time(openedAt),
  Closed: ({ closedAt }) => time(closedAt) ?? 'still open',
  Service: ({ hostname }) => hostname,
  User: ({ user }) => user ?? '(guest)',
  Client: ({ clientId }) => clientId,
  Address: ({ address }) => address,
};

const OUTAGE_COLUMNS: Columns<OutageEntry> = {
  Started: ({ startedAt }) => time(startedAt),
  Ended: ({ endedAt }) => time(endedAt) ?? 'not yet',
  Service: ({ hostname }) => hostname,
  Cause: ({ cause }) => cause,
};

interface Flags {
  service?: string;
  user?: string;
  limit?: string;
}

function withHistoryFlags(command: Command): Command {
  return command
    .option('--service <hostname>', 'only those of this service')
    .option('--limit <count>', 'at most so many');
}

const mostOf = ({ limit }: Flags): number | undefined =>
  limit === undefined ? undefined : wholeNumber(limit, '--limit');

/** `softnet admin links` and `softnet admin outages`. */
export function addHistoryCommands(parent: Command): void {
  withHistoryFlags(parent.command('links <site>'))
    .description('list who reached which service, newest first')
    .option('--user <name>', 'only those of this user')
    .action(
      action<Flags>(({ admin, report, flags }, site) => {
        const { service, user } = flags;
        return report.list((page) => admin.listLinks(site, { ...page, service, user }), LINK_COLUMNS, mostOf(flags));
      }),
    );
  withHistoryFlags(parent.command('outages <site>'))
    .description('list the times for which services were not online, newest first')
    .action(
      action<Flags>(({ admin, report, flags }, site) => {
        const { service } = flags;
        return report.list((page) => admin.listOutages(site, { ...page, service }), OUTAGE_COLUMNS, mostOf(flags));
      }),
    );
}
