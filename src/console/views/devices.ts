import type { ServiceDetails } from '../../broker/admin/types.js';
import { showDeviceCommand } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import type { Order } from '../filters.js';
import { List } from '../list.js';
import { currentRoute, deviceLink, type SiteContext, siteLink, type View } from '../view.js';
import { lastSeen, muted, placeholder, sparkline, tags } from '../widgets.js';
import { deviceStatus } from './device-actions.js';
import { bulkActions } from './device-bulk.js';

const ORDERS: Record<string, Order> = {
  Status: { sort: 'status', directions: ['needs attention first', 'needs attention last'] },
  Hostname: { sort: 'hostname', directions: ['A to Z', 'Z to A'] },
  Tags: { sort: 'tags', directions: ['A to Z', 'Z to A'] },
  Version: { sort: 'version', directions: ['lowest first', 'highest first'] },
  'Last seen': { sort: 'lastSeen', directions: ['longest ago first', 'latest first'] },
  'Relayed, 24 h': { sort: 'traffic', directions: ['least first', 'most first'] },
};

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

function firstDevice(context: SiteContext): Child {
  const { name, multiService } = context.site();
  return placeholder(
    'No devices yet',
    context.mayChange && [
      h('p', {}, 'Add one to get the command that puts it online. Then add a client to reach it.'),
      button('Add your first device', () => addDevice(context), { class: 'primary' }),
      multiService && h('p', {}, h('a', { href: siteLink(name, 'enrolment') }, 'Enrol many with one token')),
    ],
  );
}

/** The devices of a site, or those with the tag that the address names. */
export function deviceList(context: SiteContext): View {
  const { api, site } = context;
  const { name } = site();
  const tag = currentRoute().get('tag') ?? undefined;
  const add = button('Add device', () => addDevice(context), { class: 'primary' });
  const list = new List<ServiceDetails>(context, {
    label: 'devices',
    search: 'Search hostname, tag or version',
    orders: ORDERS,
    introduction: tag && [`Tagged ${tag}. `, h('a', { href: siteLink(name) }, 'Show all')],
    tools: add,
    load: (filter) => api.call('listServices', name, { ...filter, tag }),
    key: (device) => device.id,
    columns: {
      Hostname: (device) => h('a', { href: deviceLink(name, device.id) }, device.hostname),
      Status: (device) => deviceStatus(context, device),
      Tags: (device) => device.tags.length > 0 && tags(device.tags, (tag) => siteLink(name, 'devices', { tag })),
      Version: (device) => device.version || muted('–'),
      'Last seen': lastSeen,
      'Relayed, 24 h': sparkline,
    },
    several: {
      name: (device) => device.hostname,
      actions: (devices, finished) => bulkActions(context, devices, finished),
    },
    empty: () => (tag ? placeholder('No device has this tag') : firstDevice(context)),
  });
  return {
    element: list.element,
    refresh(): Promise<void> {
      add.hidden = !site().multiService && site().services > 0;
      return list.refresh();
    },
  };
}
