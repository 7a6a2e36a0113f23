import type { AdminTokenDetails } from '../../broker/admin/types.js';
import { showAdminToken } from '../commands.js';
import { ask, field, textInput } from '../dialogs.js';
import { button, h } from '../dom.js';
import { List } from '../list.js';
import type { Context, View } from '../view.js';
import { facts, moment, placeholder } from '../widgets.js';
import { revokeAction } from './access.js';

type Role = AdminTokenDetails['role'];

const ROLES: Record<Role, string> = {
  viewer: 'Viewer: sees everything but secrets, and changes nothing',
  metrics: 'Metrics: only fetches the metrics, as Prometheus does',
  admin: 'Admin: does everything, on every site',
};

function addToken({ api, changed }: Context): void {
  const name = textInput();
  const choices = (Object.keys(ROLES) as Role[]).map((role, index) => {
    return { role, radio: h('input', { type: 'radio', name: 'role', checked: index === 0 }) };
  });
  ask({
    title: 'Add an admin token',
    content: [
      field('Name', name, 'The person or program that will hold it. The audit log shows this name.'),
      h(
        'fieldset',
        {},
        h('legend', {}, 'Role'),
        choices.map(({ role, radio }) => h('label', {}, radio, ROLES[role])),
      ),
    ],
    verb: 'Add token',
    run: () =>
      api.call('addAdminToken', name.value.trim(), {
        role: choices.find(({ radio }) => radio.checked)?.role ?? 'viewer',
      }),
    done(issued): void {
      changed(`Added ${issued.name}.`);
      showAdminToken(`The token of ${issued.name}`, 'It is shown only this once.', issued);
    },
  });
}

function replaceBuiltIn({ api, caller, changed }: Context): void {
  ask({
    title: 'Replace the built-in token?',
    content: 'Every script, scraper and other console that uses it is refused at once. Named tokens keep working.',
    verb: 'Replace',
    danger: true,
    run: () => (caller.name === null ? api.replaceOwnToken() : api.call('resetAdminToken')),
    done(issued): void {
      changed('Replaced the built-in token.');
      showAdminToken('The new built-in token', 'Give it to whatever used the old one. You stay signed in.', issued);
    },
  });
}

/** The named admin tokens. */
export function adminTokenList(context: Context): View {
  const { api, caller } = context;
  const effectOf = (name: string): string =>
    name === caller.name ? 'You are signed in with it, and will be signed out.' : 'It stops working at once.';
  return new List<AdminTokenDetails>(context, {
    label: 'admin tokens',
    introduction: 'Give each person and program a token of its own, which you can revoke alone.',
    tools: h(
      'div',
      { class: 'tools' },
      button('Replace built-in token', () => replaceBuiltIn(context)),
      button('Add token', () => addToken(context), { class: 'primary' }),
    ),
    load: (page) => api.call('listAdminTokens', page),
    key: (token) => token.name,
    columns: { Token: (token) => token.name, Role: (token) => token.role, Added: (token) => moment(token.createdAt) },
    details: ({ name, role, createdAt }) => ({
      title: name,
      content: facts({ Role: ROLES[role], Added: moment(createdAt) }),
      actions: [revokeAction(context, name, effectOf(name), () => api.call('removeAdminToken', name))],
    }),
    empty: () => placeholder('No named tokens', h('p', {}, 'Only the built-in token administers this broker.')),
  });
}
