import type { Command } from 'commander';
import type { TokenDetails } from '../../../broker/index.js';
import { shellCommand } from '../../terminal/text.js';
import { action, listOption, toSeconds, wholeNumber } from './action.js';
import { type Columns, handOver, time } from './report.js';

const COLUMNS: Columns<TokenDetails> = {
  Id: ({ id }) => id,
  Used: ({ used, uses }) => `${used} of ${uses}`,
  Expires: ({ expiresAt }) => `${time(expiresAt)}${Date.parse(expiresAt) <= Date.now() ? ' (expired)' : ''}`,
  Created: ({ createdAt }) => time(createdAt),
  Tags: ({ tags }) => tags?.join(', ') ?? null,
  Description: ({ description }) => description,
};

const toId = (text: string): number => wholeNumber(text, "the token's id");

/** `softnet admin token`. */
export function addTokenCommands(parent: Command): void {
  const group = parent.command('token').description('enrolment tokens, with which devices register themselves');
  group
    .command('list <site>')
    .description('list the tokens')
    .action(action(({ admin, report }, site) => report.list((page) => admin.listTokens(site, page), COLUMNS)));
  group
    .command('show <site> <id>')
    .description('show a token')
    .action(
      action(async ({ admin, report }, site, text) => {
        const id = toId(text);
        const [token] = (await admin.listTokens(site, { limit: 1, after: String(Math.max(0, id - 1)) })).items;
        if (token?.id !== id) throw new Error(`the site has no token ${id}`);
        await report.show(token, COLUMNS);
      }),
    );
  group
    .command('add <site>')
    .description('add a token, and print the command that uses it')
    .option('--uses <count>', 'how many devices it may register', '1')
    .option('--expires <time>', 'for how long, such as 30m, 12h or 90d', '7d')
    .option('--description <text>', 'what it is for')
    .addOption(listOption('--tag <tag>', 'give each device that it registers this tag'))
    .action(
      action<{ uses: string; expires: string; description?: string; tag?: string[] }>(
        async ({ admin, report, flags }, site) => {
          const limits = {
            uses: wholeNumber(flags.uses, '--uses'),
            expiresInSeconds: toSeconds(flags.expires, '--expires'),
          };
          const token = await admin.addToken(site, { ...limits, description: flags.description, tags: flags.tag });
          const command = shellCommand('softnet', 'expose', token.uri, '--state', 'softnet-state', '--tcp', '22');
          const introduction = `Token ${token.id} registers ${token.uses} device(s) until ${time(token.expiresAt)}. On each, run:`;
          await report.print(token, handOver(introduction, command));
        },
      ),
    );
  group
    .command('remove <site> <id>')
    .description('remove a token; devices that have enrolled keep their accounts')
    .action(
      action(async ({ admin, report }, site, id) => {
        await admin.removeToken(site, toId(id));
        await report.print({ removed: 'token', site, token: toId(id) }, `Removed the token ${id}.`);
      }),
    );
}
