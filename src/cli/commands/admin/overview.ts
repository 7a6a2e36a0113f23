import type { Command } from 'commander';
import type { AuditEntry } from '../../../broker/index.js';
import { stopRequested } from '../../terminal/stop.js';
import { shown, table } from '../../terminal/table.js';
import { action, type Call, wholeNumber } from './action.js';
import { type Columns, time } from './report.js';

const AUDIT_COLUMNS: Columns<AuditEntry> = {
  Time: ({ at }) => time(at),
  Actor: ({ actor }) => actor,
  Site: ({ site }) => site,
  Action: ({ action }) => action,
  Arguments: (entry) => JSON.stringify(entry.arguments.slice(entry.site === null ? 0 : 1)).slice(1, -1),
};

/** The subcommands about the broker as a whole: `watch`, `audit`, `uri` and `console`. */
export function addOverviewCommands(parent: Command): void {
  parent
    .command('watch [site]')
    .description('print each change of status of a service or client, until stopped')
    .action(action(watch));
  parent
    .command('audit [site]')
    .description('list administrative changes, newest first')
    .option('--limit <count>', 'at most so many')
    .action(
      action<{ limit?: string }>(({ admin, report, flags }, site?: string) => {
        const most = flags.limit === undefined ? undefined : wholeNumber(flags.limit, '--limit');
        return report.list((page) => admin.listAudit({ ...page, site }), AUDIT_COLUMNS, most);
      }),
    );
  parent
    .command('uri')
    .description('print the admin URI, which gives full control from anywhere')
    .action(
      action(async ({ admin, report }) => {
        const { adminUri } = await admin.getBroker();
        await report.print({ adminUri }, shown(adminUri));
      }),
    );
  parent
    .command('console')
    .description("print the web console's address and the token to sign in with")
    .action(
      action(async ({ admin, report }) => {
        const { adminUri, consoleUrl } = await admin.getBroker();
        const token = new URL(adminUri).username;
        await report.print(
          { consoleUrl, token },
          table([
            ['Console', consoleUrl],
            ['Token', token],
          ]),
        );
      }),
    );
}

async function watch({ admin, report }: Call<object>, site?: string): Promise<void> {
  const stop = new AbortController();
  void stopRequested().then(() => stop.abort());
  const onReady = (): void => void report.print({ event: 'ready' }, 'Watching for changes. Press Ctrl-C to stop.');
  for await (const change of admin.watch({ site, signal: stop.signal, onReady })) {
    const { at, status, kind, id, name } = change;
    const note = change.contested ? '  (contested: several processes use this account)' : '';
    const line = `${time(at)}  ${status.padEnd('SiteStructureMismatch'.length)}  ${change.site}  ${kind} ${id}  ${name}${note}`;
    if (!(await report.print({ event: 'presence', ...change }, shown(line)))) return;
  }
  if (!stop.signal.aborted) throw new Error('the broker has shut down; watch again once it is back');
}
