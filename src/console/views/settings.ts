import type { SiteDetails } from '../../broker/admin/types.js';
import { showClientCommand } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h, patch } from '../dom.js';
import { count } from '../format.js';
import { toast } from '../notices.js';
import { type SiteContext, siteLink, type View } from '../view.js';
import { facts, tags } from '../widgets.js';
import { switchAction } from './access.js';
import { sampleHostname } from './reach.js';

function rename({ api, site }: SiteContext): void {
  const name = textInput({ value: site().name });
  ask({
    title: 'Rename the site',
    content: field('Name', name, 'Issued URIs keep working.'),
    verb: 'Rename',
    run: () => api.call('updateSite', site().name, { name: name.value.trim() }),
    done: (renamed) => location.replace(siteLink(renamed.name, 'settings')),
  });
}

function grow({ api, site, changed }: SiteContext): void {
  ask({
    title: 'Allow many devices?',
    content: [
      h('p', {}, 'The URIs that were issued so far keep working, and go on reaching the first device only.'),
      h('p', {}, 'Clients that you add from now on choose a device by its hostname. This cannot be undone.'),
    ],
    verb: 'Allow many devices',
    run: () => api.call('updateSite', site().name, { multiService: true }),
    done: () => changed('The site can now have many devices.'),
  });
}

function switchGuests({ api, site, changed }: SiteContext): void {
  const guestsAllowed = !site().guestsAllowed;
  ask({
    title: guestsAllowed ? 'Allow guests?' : 'Refuse guests?',
    content: guestsAllowed
      ? 'Guest clients, and anyone with the guest URI, can then reach whatever the devices do not restrict to users or roles.'
      : 'Every guest loses its connections and its access.',
    verb: guestsAllowed ? 'Allow guests' : 'Refuse guests',
    run: () => api.call('updateSite', site().name, { guestsAllowed }),
    done: () => changed(guestsAllowed ? 'Guests are allowed.' : 'Guests are refused.'),
  });
}

async function showGuestCommand(context: SiteContext): Promise<void> {
  showClientCommand(context.site().guestUri, await sampleHostname(context), 'Any number of guests can share it.');
}

function resetGuestUri({ api, site, changed }: SiteContext): void {
  ask({
    title: 'Reset the guest URI?',
    content: 'Everyone who has the present one loses their access.',
    verb: 'Reset',
    danger: true,
    run: () => api.call('resetGuestUri', site().name),
    done: () => changed('The site has a new guest URI.'),
  });
}

function remove({ api, site }: SiteContext): void {
  const { name, services, clients } = site();
  const typed = textInput();
  const loss = `This deletes ${count(services, 'device')}, ${count(clients, 'client')}, and every user and event.`;
  ask({
    title: `Delete ${name}?`,
    content: [h('p', {}, `${loss} It cannot be undone.`), field("Type the site's name to confirm", typed)],
    verb: 'Delete site',
    danger: true,
    async run(): Promise<void> {
      if (typed.value.trim() !== name.trim()) throw new Error("That is not the site's name.");
      await api.call('removeSite', name);
    },
    done(): void {
      toast(`Deleted ${name}.`);
      location.replace('#');
    },
  });
}

function guestState({ guestsAllowed, structure }: SiteDetails): string {
  if (!guestsAllowed) return 'Not allowed. Only the clients of users are admitted.';
  if (structure && !structure.guestSupport) return "Allowed, but the devices' structure does not support guests.";
  return 'Allowed. Guests reach whatever the devices do not restrict.';
}

function structureOf({ structure }: SiteDetails): Child {
  if (!structure) return 'None yet. The first device that connects gives the site its structure.';
  const stateful = structure.guestSupport ? 'those with a client of their own' : 'not supported';
  return facts({
    'Service type': structure.serviceType,
    Author: structure.contractAuthor,
    Roles: structure.roles.length > 0 ? tags(structure.roles) : 'any that you give to users',
    Guests: structure.statelessGuestSupport ? 'supported' : stateful,
  });
}

function contentOf(context: SiteContext): Child {
  const setting = (title: string, text: Child, ...buttons: Child[]): HTMLElement => {
    const body = typeof text === 'string' ? h('p', { class: 'muted' }, text) : text;
    const description = h('div', {}, h('h2', {}, title), body);
    return h('div', { class: 'setting', 'data-key': title }, description, context.mayChange && buttons);
  };
  const site = context.site();
  const { name, enabled, guestsAllowed } = site;
  const effect = 'Every connection closes, and no device can be reached.';
  const power = switchAction(context, name, enabled, effect, (value) =>
    context.api.call('updateSite', name, { enabled: value }),
  );
  return [
    setting(
      'Name',
      `${name}, a site for ${site.multiService ? 'many devices' : 'one device'}.`,
      !site.multiService && button('Allow many devices', () => grow(context)),
      button('Rename', () => rename(context)),
    ),
    setting(
      'Guests',
      guestState(site),
      button(guestsAllowed ? 'Refuse guests' : 'Allow guests', () => switchGuests(context)),
    ),
    context.mayChange &&
      guestsAllowed &&
      site.structure?.statelessGuestSupport !== false &&
      setting(
        'Guest URI',
        'Admits anyone who has it, without an account.',
        button('Show command', () => showGuestCommand(context)),
        button('Reset guest URI', () => resetGuestUri(context)),
      ),
    setting('Structure', structureOf(site)),
    setting(
      'Availability',
      enabled
        ? 'Enabled. Disabling it closes every connection, and deletes nothing.'
        : 'Disabled. No device can be reached.',
      button(`${power.label} site`, power.run),
    ),
    context.mayChange &&
      setting(
        'Deletion',
        'Deletes the site with everything in it.',
        button('Delete site', () => remove(context), { class: 'danger' }),
      ),
  ];
}

/** A site's switches and structure. */
export function settings(context: SiteContext): View {
  const element = h('section', { class: 'card settings' });
  return { element, refresh: async () => patch(element, contentOf(context)) };
}
