import type { IssuedAccount, ServiceDetails } from '../../broker/admin/types.js';
import { showDeviceCommand } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { dateTime } from '../format.js';
import { type Details, List } from '../list.js';
import { type SiteContext, siteLink, type View } from '../view.js';
import { badge, facts, lastSeen, muted, placeholder, sparkline, statusBadge, trafficChart } from '../widgets.js';
import { resetAction, revokeAction, switchAction } from './access.js';

const CONTESTED =
  'Several processes use this account, from one URI or from copies of one state folder. Give each device its own.';
const ENROLLED = 'This device enrolled with a token. A token that is made after the reset also lets it in again.';

function addDevice({ api, site, changed }: SiteContext): void {
  const hostname = textInput();
  ask({
    title: 'Add a device',
    content: field('Hostname', hostname, 'The name by which clients find it. It need not be in DNS.'),
    verb: 'Add device',
    async run(): Promise<{ name: string; uri: string }> {
      const name = hostname.value.trim();
      return { name, uri: (await api.call('addService', site().name, name)).uri };
    },
    done({ name, uri }): void {
      changed(`Added ${name}.`);
      showDeviceCommand(name, uri);
    },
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

function statusOf(context: SiteContext, device: ServiceDetails): Child {
  const apply = (): void => applyStructure(context, device);
  const blocked = device.status === 'SiteStructureMismatch';
  return [
    statusBadge(device),
    device.contested && badge('Contested', 'warn'),
    blocked && button('Apply structure', apply, { class: 'small' }),
  ];
}

function detailsOf(context: SiteContext, device: ServiceDetails): Details {
  const { api } = context;
  const site = context.site().name;
  const { id, hostname } = device;
  const reset = (): Promise<IssuedAccount> => api.call('resetPassword', site, { service: id });
  return {
    title: hostname,
    content: [
      device.contested && h('p', { class: 'notice' }, CONTESTED),
      facts({
        Status: statusOf(context, device),
        Version: device.version || muted('unknown'),
        'Last seen': lastSeen(device),
        Added: dateTime(device.createdAt),
        'Public key': device.publicKey ? h('code', {}, device.publicKey) : muted('unknown'),
      }),
      trafficChart(device),
    ],
    actions: [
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
      revokeAction(context, hostname, 'Its connections close, and its account and events are deleted.', () =>
        api.call('removeService', site, id),
      ),
    ],
  };
}

/** The devices of a site. */
export function deviceList(context: SiteContext): View {
  const { api, site } = context;
  const add = button('Add device', () => addDevice(context), { class: 'primary' });
  const list = new List<ServiceDetails>({
    label: 'devices',
    search: 'Search hostname or version',
    tools: add,
    load: (filter) => api.call('listServices', site().name, filter),
    key: (device) => device.id,
    columns: {
      Hostname: (device) => device.hostname,
      Status: (device) => statusOf(context, device),
      Version: (device) => device.version || muted('–'),
      'Last seen': lastSeen,
      'Relayed, 24 h': sparkline,
    },
    details: (device) => detailsOf(context, device),
    reread: (device) => api.call('getService', site().name, device.id),
    empty: () =>
      placeholder(
        'No devices yet',
        h('p', {}, 'Add one to get the command that puts it online. Then add a client to reach it.'),
        button('Add your first device', () => addDevice(context), { class: 'primary' }),
        site().multiService &&
          h('p', {}, h('a', { href: siteLink(site().name, 'enrolment') }, 'Enrol many with one token')),
      ),
  });
  return {
    element: list.element,
    refresh(): Promise<void> {
      add.hidden = !site().multiService && site().services > 0;
      return list.refresh();
    },
  };
}
