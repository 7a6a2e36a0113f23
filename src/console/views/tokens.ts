import type { TokenDetails } from '../../broker/admin/types.js';
import { showEnrolCommand } from '../commands.js';
import { ask, choice, field, LIFETIMES, tagsIn, textInput } from '../dialogs.js';
import { button, type Child, h } from '../dom.js';
import { dateTime } from '../format.js';
import { List } from '../list.js';
import type { SiteContext, View } from '../view.js';
import { badge, facts, placeholder, tags, when } from '../widgets.js';
import { revokeAction } from './access.js';

function addToken({ api, site, changed }: SiteContext): void {
  const description = textInput({ required: false });
  const uses = textInput({ type: 'number', min: 1, value: 1 });
  const lifetime = choice(LIFETIMES, '7 days');
  const tagged = textInput({ required: false });
  ask({
    title: 'Add an enrolment token',
    content: [
      field('Description', description, 'Optional: the batch or disk image that it is for.'),
      site().multiService && field('Number of devices', uses),
      field('Tags', tagged, 'Optional, with commas between them. Each device that enrols gets them.'),
      field('Expires after', lifetime),
    ],
    verb: 'Add token',
    run: () =>
      api.call('addToken', site().name, {
        description: description.value.trim() || undefined,
        tags: tagsIn(tagged),
        uses: uses.valueAsNumber,
        expiresInSeconds: Number(lifetime.value),
      }),
    done({ uri }): void {
      changed('Added the token.');
      showEnrolCommand(uri);
    },
  });
}

function statusOf({ used, uses, expiresAt }: TokenDetails): Child {
  if (used >= uses) return badge('Used up', 'idle');
  return Date.parse(expiresAt) <= Date.now() ? badge('Expired', 'idle') : badge('Active', 'good');
}

const nameOf = ({ id, description }: TokenDetails): string => description || `Token ${id}`;
const usageOf = ({ used, uses }: TokenDetails): string => `${used} of ${uses}`;

/** The enrolment tokens of a site. */
export function tokenList(context: SiteContext): View {
  const { api, site } = context;
  return new List<TokenDetails>(context, {
    label: 'tokens',
    introduction: 'With a token, devices register themselves. Each gets an account of its own.',
    tools: button('Add token', () => addToken(context), { class: 'primary' }),
    load: (page) => api.call('listTokens', site().name, page),
    key: (token) => token.id,
    columns: {
      Token: nameOf,
      Status: statusOf,
      Tags: (token) => tags(token.tags),
      Used: usageOf,
      Expires: (token) => when(token.expiresAt),
    },
    details: (token) => ({
      title: nameOf(token),
      content: facts({
        Id: String(token.id),
        Status: statusOf(token),
        Tags: tags(token.tags),
        Used: usageOf(token),
        Added: dateTime(token.createdAt),
        Expires: dateTime(token.expiresAt),
      }),
      actions: [
        revokeAction(
          context,
          nameOf(token),
          'No more devices can enrol with it. Those that did keep their accounts.',
          () => api.call('removeToken', site().name, token.id),
        ),
      ],
    }),
    empty: () =>
      placeholder(
        'No tokens',
        context.mayChange && h('p', {}, 'Add one, and put its command into the disk image of your devices.'),
      ),
  });
}
