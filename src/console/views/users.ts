import type { UserDetails } from '../../broker/admin/types.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { count } from '../format.js';
import { type Details, List } from '../list.js';
import { type SiteContext, siteLink, type View } from '../view.js';
import { badge, facts, muted, placeholder, tags, when } from '../widgets.js';
import { revokeAction, switchAction } from './access.js';
import { addClient } from './clients.js';
import { OWNER, reachSentence, scopeText } from './reach.js';
import { reachPicker, rolePicker } from './user-fields.js';

function addUser({ api, site, changed }: SiteContext): void {
  const name = textInput();
  const roles = rolePicker(site());
  const reach = reachPicker();
  ask({
    title: 'Add a user',
    content: [field('Name', name), roles.element, reach.element],
    verb: 'Add user',
    run: () => api.call('addUser', site().name, name.value.trim(), { roles: roles.read(), ...reach.read() }),
    done: (user) => changed(`Added ${user.name}. Give them a client next.`),
  });
}

function editAccess({ api, site, changed }: SiteContext, user: UserDetails): void {
  const reach = reachPicker(user);
  ask({
    title: `Access of ${user.name}`,
    content: [h('p', {}, 'Connections to a device that they lose close at once.'), reach.element],
    verb: 'Save',
    run: () => api.call('updateUser', site().name, user.name, reach.read()),
    done: (saved) => changed(reachSentence(saved)),
  });
}

function editRoles({ api, site, changed }: SiteContext, user: UserDetails): void {
  const roles = rolePicker(site(), user);
  ask({
    title: `Roles of ${user.name}`,
    content: roles.element,
    verb: 'Save',
    run: () => api.call('updateUser', site().name, user.name, { roles: roles.read() }),
    done: () => changed(`Saved the roles of ${user.name}.`),
  });
}

function statusOf({ enabled, expired }: UserDetails): Child {
  if (!enabled) return badge('Disabled', 'off');
  return expired ? badge('Expired', 'idle') : badge('Enabled', 'good');
}

function detailsOf(context: SiteContext, user: UserDetails): Details {
  const { api } = context;
  const site = context.site().name;
  const { name } = user;
  return {
    title: name,
    content: facts({
      Status: statusOf(user),
      Access: reachSentence(user),
      // The sentence cuts a long list short.
      ...(user.scope && user.scope.services.length > 1 && { Hostnames: tags(user.scope.services) }),
      Roles: tags(user.roles),
      Clients: String(user.clients),
      Links: h('a', { href: siteLink(site, 'links', { user: name }) }, 'See what they have reached'),
    }),
    actions: [
      { label: 'Edit access', run: () => editAccess(context, user) },
      { label: 'Edit roles', run: () => editRoles(context, user) },
      { label: 'Add client', run: () => addClient(context, [user]) },
      switchAction(
        context,
        name,
        user.enabled,
        "The user's clients lose their connections and their access.",
        (enabled) => api.call('updateUser', site, name, { enabled }),
      ),
      name !== OWNER &&
        revokeAction(context, name, `The user is deleted, with ${count(user.clients, 'client')}.`, () =>
          api.call('removeUser', site, name),
        ),
    ],
  };
}

/** The users of a site, and their roles. */
export function userList(context: SiteContext): View {
  return new List<UserDetails>(context, {
    label: 'users',
    introduction: 'A user reaches the devices shown here. Roles decide which of their ports.',
    tools: button('Add user', () => addUser(context), { class: 'primary' }),
    load: (page) => context.api.call('listUsers', context.site().name, page),
    key: (user) => user.id,
    columns: {
      User: (user) => user.name,
      Status: statusOf,
      Reaches: ({ scope }) => scopeText(scope),
      Expires: ({ expiresAt }) => (expiresAt ? when(expiresAt) : muted('never')),
      Roles: (user) => tags(user.roles),
      Clients: (user) => String(user.clients),
    },
    details: (user) => detailsOf(context, user),
    empty: () => placeholder('No users'),
  });
}
