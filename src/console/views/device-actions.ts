import type { IssuedAccount, ServiceDetails } from '../../broker/admin/types.js';
import { showDeviceCommand } from '../commands.js';
import { ask, field, tagsIn, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { toast } from '../notices.js';
import { type Action, type SiteContext, siteLink } from '../view.js';
import { badge, statusBadge } from '../widgets.js';
import { resetAction, revokeAction, switchAction } from './access.js';
import { share } from './share.js';

/** What to know before changing tags. */
export const TAGS_HINT = 'Put commas between tags. Users who reach devices by a tag gain or lose access at once.';

const ENROLLED = 'This device enrolled with a token. A token that is made after the reset also lets it in again.';

function editTags({ api, site, changed }: SiteContext, { id, hostname, tags }: ServiceDetails): void {
  const input = textInput({ required: false, value: tags.join(', ') });
  ask({
    title: `Tags of ${hostname}`,
    content: field('Tags', input, TAGS_HINT),
    verb: 'Save',
    run: () => api.call('updateService', site().name, id, { tags: tagsIn(input) }),
    done: () => changed(`Saved the tags of ${hostname}.`),
  });
}

function rename({ api, site, changed }: SiteContext, device: ServiceDetails): void {
  const hostname = textInput({ value: device.hostname });
  ask({
    title: `Rename ${device.hostname}`,
    content: field('Hostname', hostname, 'Clients that choose it by hostname will need the new one.'),
    verb: 'Rename',
    run: () => api.call('updateService', site().name, device.id, { hostname: hostname.value.trim() }),
    done: (renamed) => changed(`Renamed to ${renamed.hostname}.`),
  });
}

function applyStructure({ api, site, changed }: SiteContext, { id, hostname }: ServiceDetails): void {
  ask({
    title: `Apply the structure of ${hostname}?`,
    content: [
      h(
        'p',
        {},
        'It declares other roles, events or guest support than the site has, and is blocked until they agree.',
      ),
      h('p', {}, 'Roles and event queues that it also declares are kept; the other queues are deleted.'),
      site().multiService &&
        h(
          'p',
          { class: 'notice' },
          'Devices with the old structure will be blocked, unless they merely lack some events.',
        ),
    ],
    verb: 'Apply structure',
    danger: true,
    run: () => api.call('applyStructure', site().name, id),
    done: () => changed(`Applied the structure of ${hostname}.`),
  });
}

/** A device's status, with the remedy for a structure that differs. */
export function deviceStatus(context: SiteContext, device: ServiceDetails): Child {
  const apply = (): void => applyStructure(context, device);
  const blocked = device.status === 'SiteStructureMismatch';
  return [
    statusBadge(device),
    device.contested && badge('Contested', 'warn'),
    blocked && context.mayChange && button('Apply structure', apply, { class: 'small' }),
  ];
}

/** What can be done to one device, on its page. */
export function deviceActions(context: SiteContext, device: ServiceDetails): Action[] {
  const { api } = context;
  const site = context.site().name;
  const { id, hostname } = device;
  const reset = (): Promise<IssuedAccount> => api.call('resetPassword', site, { service: id });
  const leave = (): void => {
    toast(`Revoked ${hostname}.`);
    location.replace(siteLink(site));
  };
  return [
    { label: 'Share', run: () => share(context, [device]) },
    { label: 'Edit tags', run: () => editTags(context, device) },
    { label: 'Rename', run: () => rename(context, device) },
    switchAction(context, hostname, device.enabled, 'Its connections close, and no client can reach it.', (enabled) =>
      api.call('updateService', site, id, { enabled }),
    ),
    resetAction(
      context,
      hostname,
      reset,
      ({ uri }) => showDeviceCommand(hostname, uri),
      device.enrolled ? ENROLLED : undefined,
    ),
    revokeAction(
      context,
      hostname,
      'Its connections close, and its account and events are deleted.',
      () => api.call('removeService', site, id),
      leave,
    ),
  ];
}
