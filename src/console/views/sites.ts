import type { SiteDetails } from '../../broker/admin/types.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { List } from '../list.js';
import { toast } from '../notices.js';
import { type Context, siteLink, type View } from '../view.js';
import { badge, muted, placeholder } from '../widgets.js';

function addSite({ api }: Context): void {
  const name = textInput();
  const many = h('input', { type: 'radio', name: 'kind', checked: true });
  const one = h('input', { type: 'radio', name: 'kind' });
  ask({
    title: 'Add a site',
    content: [
      field('Name', name),
      h(
        'fieldset',
        {},
        h('legend', {}, 'It will have'),
        h('label', {}, many, 'Many devices, which clients choose by hostname'),
        h('label', {}, one, 'One device'),
        h('p', { class: 'hint' }, 'A site for one device can grow to many later, but not the other way round.'),
      ),
    ],
    verb: 'Add site',
    run: () => api.call('addSite', name.value.trim(), { multiService: many.checked }),
    done(site: SiteDetails): void {
      toast(`Added ${site.name}.`);
      location.hash = siteLink(site.name);
    },
  });
}

function firstRun(context: Context): Child {
  const step = (title: string, text: string): Child => h('li', {}, h('strong', {}, title), muted(text));
  return placeholder(
    'Welcome to softnet',
    h('p', {}, 'Three steps take you to your first device.'),
    h(
      'ol',
      { class: 'steps' },
      step('Add a site', 'It groups devices with the people who may reach them.'),
      step('Add a device', 'You get one command to run on it. For a fleet, use an enrolment token.'),
      step('Add a client', 'Its command joins a port on your computer to the device.'),
    ),
    button('Add your first site', () => addSite(context), { class: 'primary' }),
  );
}

function devicesOnline({ services, servicesOnline }: SiteDetails): Child {
  if (services === 0) return muted('no devices');
  const meter = h('progress', { max: services, value: servicesOnline, 'aria-hidden': 'true' });
  return h('span', { class: 'sparkline' }, meter, `${servicesOnline} of ${services}`);
}

/** Every site, or the first steps while there is none. */
export function siteList(context: Context): View {
  return new List<SiteDetails>(context, {
    label: 'sites',
    introduction: 'Each site has its own devices, users and clients, sealed from the others.',
    tools: button('Add site', () => addSite(context), { class: 'primary' }),
    load: (page) => context.api.call('listSites', page),
    key: (site) => site.name,
    columns: {
      Site: (site) => h('a', { href: siteLink(site.name) }, site.name),
      Status: (site) => (site.enabled ? badge('Enabled', 'good') : badge('Disabled', 'off')),
      'Devices online': devicesOnline,
      Clients: (site) => String(site.clients),
      Guests: (site) => (site.guestsAllowed ? 'allowed' : muted('not allowed')),
    },
    empty: () => (context.mayChange ? firstRun(context) : placeholder('No sites yet')),
  });
}
