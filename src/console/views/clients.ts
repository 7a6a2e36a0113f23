import type { ClientDetails, IssuedAccount, UserDetails } from '../../broker/admin/types.js';
import { allOf, messageOf } from '../api.js';
import { SHOWN_ONCE, showClientCommand } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, h } from '../dom.js';
import { dateTime } from '../format.js';
import { type Details, List } from '../list.js';
import { toast } from '../notices.js';
import type { SiteContext, View } from '../view.js';
import { facts, lastSeen, muted, placeholder, sparkline, statusBadge, trafficChart } from '../widgets.js';
import { resetAction, revokeAction, switchAction } from './access.js';
import { OWNER, reachSentence, sampleHostname } from './reach.js';

const GUEST_REACH = 'While guests are allowed, a guest can reach every device, on the ports that are open to guests.';

interface Issued extends IssuedAccount {
  hostname: string | undefined;
  /** What the client can reach, in a sentence. */
  reach: string;
}

/** Reads what the command needs first: once a URI is issued, nothing may fail before it is shown. */
async function issue(
  context: SiteContext,
  userName: string | null,
  run: () => Promise<IssuedAccount>,
): Promise<Issued> {
  const user = userName === null ? undefined : await context.api.call('getUser', context.site().name, userName);
  const hostname = await sampleHostname(context, user);
  return { ...(await run()), hostname, reach: user ? reachSentence(user) : GUEST_REACH };
}

function showIssued({ uri, hostname, reach }: Issued): void {
  showClientCommand(uri, hostname, `${SHOWN_ONCE} ${reach}`);
}

/** Asks whose client to add, from among `users`, and shows its command. Null stands for a guest. */
export function addClient(context: SiteContext, users: readonly (UserDetails | null)[]): void {
  const { api, site, changed } = context;
  const name = textInput({ required: false });
  const options = users.map((user) =>
    h('option', { selected: user?.name === OWNER }, user?.name ?? 'A guest, with no user'),
  );
  const select = h('select', {}, options);
  const chosen = (): UserDetails | null => users[select.selectedIndex] ?? null;
  const reach = h('p', { class: 'reach', role: 'status' });
  const describe = (): void => {
    const user = chosen();
    reach.replaceChildren(user ? reachSentence(user) : GUEST_REACH);
  };
  select.onchange = describe;
  describe();
  ask({
    title: 'Add a client',
    content: [
      field('Name', name, 'Optional: the computer or program that it is for.'),
      field('User', select, "The client has this user's roles and access."),
      reach,
    ],
    verb: 'Add client',
    run(): Promise<Issued> {
      const user = chosen()?.name;
      const account = { user, guest: user === undefined, name: name.value.trim() || undefined };
      return issue(context, user ?? null, () => api.call('addClient', site().name, account));
    },
    done(issued: Issued): void {
      changed(`Added client ${issued.id}.`);
      showIssued(issued);
    },
  });
}

const nameOf = ({ id, name }: ClientDetails): string => name ?? `Client ${id}`;

function rename({ api, site, changed }: SiteContext, client: ClientDetails): void {
  const name = textInput({ required: false, value: client.name ?? '' });
  ask({
    title: `Rename ${nameOf(client)}`,
    content: field('Name', name, 'Without a name, it goes by its id.'),
    verb: 'Rename',
    run: () => api.call('updateClient', site().name, client.id, { name: name.value.trim() || null }),
    done: (renamed) => changed(`Renamed to ${nameOf(renamed)}.`),
  });
}

function detailsOf(context: SiteContext, client: ClientDetails): Details {
  const { api } = context;
  const site = context.site().name;
  const { id } = client;
  const name = `${client.name ?? `client ${id}`} (${client.user ?? 'guest'})`;
  const reset = (): Promise<Issued> =>
    issue(context, client.user, () => api.call('resetPassword', site, { client: id }));
  return {
    title: nameOf(client),
    content: [
      facts({
        Id: String(id),
        Status: statusBadge(client),
        Logins: String(client.logins),
        User: client.user ?? muted('guest'),
        Description: client.description || muted('none'),
        'Last seen': lastSeen(client),
        Address: client.address ?? muted('unknown'),
        Added: dateTime(client.createdAt),
        'Public key': client.publicKey ? h('code', {}, client.publicKey) : muted('unknown'),
      }),
      trafficChart(client),
    ],
    actions: [
      { label: 'Rename', run: () => rename(context, client) },
      switchAction(context, name, client.enabled, 'Its connections close, and it can reach no device.', (enabled) =>
        api.call('updateClient', site, id, { enabled }),
      ),
      resetAction(context, name, reset, showIssued),
      revokeAction(context, name, 'Its connections close, and its URI stops working.', () =>
        api.call('removeClient', site, id),
      ),
    ],
  };
}

/** The clients of a site. */
export function clientList(context: SiteContext): View {
  const { api, site } = context;
  const add = (): void => {
    allOf((page) => api.call('listUsers', site().name, page)).then(
      (users) => addClient(context, [...users, null]),
      (error) => toast(messageOf(error)),
    );
  };
  return new List<ClientDetails>(context, {
    label: 'clients',
    search: 'Search name, user or description',
    tools: button('Add client', add, { class: 'primary' }),
    load: (filter) => api.call('listClients', site().name, filter),
    key: (client) => client.id,
    columns: {
      Client: nameOf,
      Status: statusBadge,
      User: (client) => client.user ?? muted('guest'),
      Description: (client) => client.description || muted('–'),
      'Last seen': lastSeen,
      'Relayed, 24 h': sparkline,
    },
    details: (client) => detailsOf(context, client),
    reread: (client) => api.call('getClient', site().name, client.id),
    empty: () =>
      placeholder(
        'No clients yet',
        h('p', {}, "A client is a computer or program that may reach this site's devices."),
        context.mayChange && button('Add your first client', add, { class: 'primary' }),
      ),
  });
}
