import type { WebhookDetails } from '../../broker/admin/types.js';
import { allOf, messageOf } from '../api.js';
import { showWebhookSecret } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { count, duration } from '../format.js';
import { type Details, List } from '../list.js';
import { toast } from '../notices.js';
import type { Context, View } from '../view.js';
import { badge, facts, moment, muted, placeholder, when } from '../widgets.js';

function addWebhook({ api, changed }: Context, sites: readonly string[]): void {
  const url = textInput({ type: 'url', placeholder: 'https://' });
  const options = sites.map((name) => h('option', { value: name }, name));
  const site = h('select', {}, h('option', { value: '' }, 'Every site'), options);
  const seconds = textInput({ type: 'number', min: 0, value: 60 });
  ask({
    title: 'Add a webhook',
    content: [
      field('URL', url, 'The broker posts each message to it as JSON.'),
      field('Site', site),
      field('Seconds offline before it is told', seconds, 'A device that is back sooner causes no message.'),
    ],
    verb: 'Add webhook',
    run: () =>
      api.call('addWebhook', url.value.trim(), {
        site: site.value || undefined,
        offlineSeconds: seconds.valueAsNumber,
      }),
    done({ secret }): void {
      changed('Added the webhook.');
      showWebhookSecret(secret);
    },
  });
}

function remove({ api, changed }: Context, webhook: WebhookDetails): void {
  const loss = webhook.pending > 0 ? ` This drops ${count(webhook.pending, 'waiting message')}.` : '';
  ask({
    title: `Remove the webhook to ${hostOf(webhook)}?`,
    content: `It is told nothing more.${loss}`,
    verb: 'Remove',
    danger: true,
    run: () => api.call('removeWebhook', webhook.id),
    done: () => changed('Removed the webhook.'),
  });
}

/** The rest of a URL often holds a secret, which a list should not show to every passer-by. */
const hostOf = ({ url }: WebhookDetails): string => new URL(url).host;
const siteOf = ({ site }: WebhookDetails): Child => site ?? muted('every site');
const deliveryOf = ({ lastDeliveredAt: time }: WebhookDetails): Child => (time ? when(time) : muted('never'));

function statusOf({ enabled, lastError }: WebhookDetails): Child {
  if (!enabled) return badge('Ended by the receiver', 'off');
  return lastError === null ? badge('Active', 'good') : badge('Failing', 'warn');
}

function detailsOf(context: Context, webhook: WebhookDetails): Details {
  return {
    title: `Webhook ${webhook.id}`,
    content: facts({
      URL: h('code', {}, webhook.url),
      Status: statusOf(webhook),
      ...(webhook.lastError !== null && { 'Last failure': webhook.lastError }),
      Site: siteOf(webhook),
      'Told after': `${duration(webhook.offlineSeconds * 1000)} offline`,
      Waiting: count(webhook.pending, 'message'),
      'Last delivered': deliveryOf(webhook),
      Added: moment(webhook.createdAt),
    }),
    actions: [{ label: 'Remove', danger: true, run: () => remove(context, webhook) }],
  };
}

/** The webhooks of all sites, and how their deliveries fare. */
export function webhookList(context: Context): View {
  const { api } = context;
  const add = (): void => {
    allOf((page) => api.call('listSites', page)).then(
      (sites) =>
        addWebhook(
          context,
          sites.map(({ name }) => name),
        ),
      (error) => toast(messageOf(error)),
    );
  };
  return new List<WebhookDetails>(context, {
    label: 'webhooks',
    introduction: 'A webhook is told when a device goes offline, comes back, enrols or is contested.',
    tools: button('Add webhook', add, { class: 'primary' }),
    load: (page) => api.call('listWebhooks', page),
    key: (webhook) => webhook.id,
    columns: {
      Receiver: hostOf,
      Status: statusOf,
      Site: siteOf,
      Waiting: (webhook) => String(webhook.pending),
      'Last delivered': deliveryOf,
    },
    details: (webhook) => detailsOf(context, webhook),
    empty: () => placeholder('No webhooks'),
  });
}
