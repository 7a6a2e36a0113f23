import type { Command } from 'commander';
import { UsageError } from '../../terminal/errors.js';
import { shown } from '../../terminal/table.js';
import { shellCommand } from '../../terminal/text.js';
import { action, type Call, listOption, toSeconds } from './action.js';
import { forwardCommand, reachSentence } from './reach.js';
import { handOver } from './report.js';

interface ShareFlags {
  name: string;
  for: string;
  tag?: string[];
  role?: string[];
}

/** `softnet admin share`: lets someone reach a few services for a while. */
export function addShareCommand(parent: Command): void {
  parent
    .command('share <site> [hostname...]')
    .description('let someone reach these services for a while, and print what to send them')
    .requiredOption('--name <name>', 'the name of their new user and its client')
    .option('--for <time>', 'for how long, such as 30m, 12h or 7d', '24h')
    .addOption(listOption('--tag <tag>', 'also every service with this tag'))
    .addOption(listOption('--role <role>', 'give them a role, for ports that need one'))
    .action(function (this: Command, site: string, hostnames: string[]) {
      return action<ShareFlags>((call) => share(call, site, hostnames)).call(this);
    });
}

async function share({ admin, report, flags }: Call<ShareFlags>, site: string, services: string[]): Promise<void> {
  const { name, tag: tags, role: roles } = flags;
  if (services.length === 0 && !tags) throw new UsageError('name at least one hostname, or give --tag');
  const expiresInSeconds = toSeconds(flags.for, '--for');
  const user = await admin.addUser(site, name, { roles, scope: { services, tags }, expiresInSeconds });
  let command: (uri: string) => string;
  let client: { id: number; uri: string };
  try {
    command = await forwardCommand(admin, site, user);
    client = await admin.addClient(site, { user: name, name });
  } catch (error) {
    // So that the same command can be given again. A user that stays has no way in.
    await admin.removeUser(site, name).catch(() => {});
    throw error;
  }
  const { scope, expiresAt } = user;
  const removal = shellCommand('softnet', 'admin', 'user', 'remove', '--', site, name);
  await report.print(
    { ...client, site, user: name, scope, expiresAt },
    `${reachSentence(user)}

${handOver('Send them this command, which forwards a local port (then: ssh -p 2222 localhost):', command(client.uri))}
To end their access earlier: ${shown(removal)}`,
  );
}
