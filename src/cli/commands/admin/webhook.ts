import type { Command } from 'commander';
import type { WebhookDetails } from '../../../broker/index.js';
import { action, wholeNumber } from './action.js';
import { type Columns, time } from './report.js';

const COLUMNS: Columns<WebhookDetails> = {
  Id: ({ id }) => id,
  URL: ({ url }) => url,
  Site: ({ site }) => site ?? '(all)',
  'Offline after': ({ offlineSeconds }) => `${offlineSeconds} s`,
  Enabled: ({ enabled }) => enabled,
  Pending: ({ pending }) => pending,
  'Last delivered': ({ lastDeliveredAt }) => time(lastDeliveredAt),
  'Last error': ({ lastError }) => lastError,
};

/** `softnet admin webhook`. */
export function addWebhookCommands(parent: Command): void {
  const group = parent.command('webhook').description('addresses that are told when a service goes offline, and more');
  group
    .command('list')
    .description('list the webhooks, and how their deliveries are going')
    .action(action(({ admin, report }) => report.list((page) => admin.listWebhooks(page), COLUMNS)));
  group
    .command('add <url>')
    .description('add a webhook, and print the secret that signs its messages')
    .option('--site <site>', 'only for this site')
    .option('--offline-seconds <seconds>', 'how long a service must be away before that is reported', '60')
    .action(
      action<{ site?: string; offlineSeconds: string }>(async ({ admin, report, flags }, url) => {
        const offlineSeconds = wholeNumber(flags.offlineSeconds, '--offline-seconds');
        const hook = await admin.addWebhook(url, { site: flags.site, offlineSeconds });
        const introduction = `Added the webhook ${hook.id}. Its receiver checks each message with this secret, which is shown only now:`;
        await report.print(hook, `${introduction}\n\n  ${hook.secret}`);
      }),
    );
  group
    .command('remove <id>')
    .description('remove a webhook, with the messages that wait for it')
    .action(
      action(async ({ admin, report }, text) => {
        const id = wholeNumber(text, "the webhook's id");
        await admin.removeWebhook(id);
        await report.print({ removed: 'webhook', webhook: id }, `Removed the webhook ${id}.`);
      }),
    );
}
