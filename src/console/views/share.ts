import type { ServiceDetails, UserDetails } from '../../broker/admin/types.js';
import { SHOWN_ONCE, showClientCommand } from '../commands.js';
import { ask, choice, field, LIFETIMES, textInput } from '../dialogs.js';
import { h } from '../dom.js';
import { count, someOf } from '../format.js';
import type { SiteContext } from '../view.js';
import { limitsSentence, reachSentence } from './reach.js';
import { rolePicker, timeIn } from './user-fields.js';

/** Lets someone reach these devices for a while: makes their user and its client, and shows what to send them. */
export function share({ api, site, changed }: SiteContext, devices: readonly ServiceDetails[]): void {
  const hostnames = devices.map(({ hostname }) => hostname);
  const who = textInput();
  const lifetime = choice(LIFETIMES, '1 day');
  const roles = rolePicker(site());
  const sentence = h('p', { class: 'reach', role: 'status' });
  const describe = (): void =>
    sentence.replaceChildren(limitsSentence('They', { services: hostnames, tags: [] }, timeIn(Number(lifetime.value))));
  lifetime.oninput = describe;
  describe();
  ask({
    title: `Share ${devices.length === 1 ? someOf(hostnames) : count(devices.length, 'device')}`,
    content: [
      field('Name', who, 'Who it is for. They become a user, whom you can revoke at any time.'),
      field('Access lasts', lifetime),
      roles.element,
      sentence,
    ],
    verb: 'Share',
    async run(): Promise<{ user: UserDetails; uri: string }> {
      const name = who.value.trim();
      const user = await api.call('addUser', site().name, name, {
        roles: roles.read(),
        scope: { services: devices.map(({ id }) => id) },
        expiresInSeconds: Number(lifetime.value),
      });
      try {
        return { user, uri: (await api.call('addClient', site().name, { user: name, name })).uri };
      } catch (error) {
        // So that the same name can be tried again. A user that stays has no way in.
        await api.call('removeUser', site().name, name).catch(() => {});
        throw error;
      }
    },
    done({ user, uri }): void {
      changed(`Shared with ${user.name}.`);
      showClientCommand(uri, site().multiService ? hostnames[0] : undefined, `${SHOWN_ONCE} ${reachSentence(user)}`);
    },
  });
}
