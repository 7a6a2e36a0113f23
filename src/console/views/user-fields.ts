// The parts of the forms that make and change users.
import type { SiteDetails, UserDetails } from '../../broker/admin/types.js';
import { choice, field, LIFETIMES, linesIn, tagsIn, textInput } from '../dialogs.js';
import { type Child, h } from '../dom.js';
import { limitsSentence, OWNER } from './reach.js';

/** Part of a form, and what it holds. */
interface Picker<T> {
  element: Child;
  read(): T;
}

/** Null is no limit, and undefined leaves the limit as it is. */
interface Limits {
  scope: UserDetails['scope'] | null;
  expiresInSeconds: number | null | undefined;
}

function lineInput(lines: readonly string[]): HTMLTextAreaElement {
  return h('textarea', { rows: 2, autocapitalize: 'off', spellcheck: 'false' }, lines.join('\n'));
}

/** Check boxes where the structure declares roles, and free text where any name will do. */
export function rolePicker({ structure }: SiteDetails, user?: UserDetails): Picker<string[]> {
  const held = user?.roles ?? [];
  if (!structure?.roles.length) {
    const text = lineInput(held);
    const hint = ['One on each line. A device admits them with ', h('code', {}, '--allow PORT=ROLE'), '.'];
    return { element: field('Roles', text, hint), read: () => linesIn(text) };
  }
  const boxes = structure.roles.map((role) => {
    const disabled = user?.name === OWNER && role === structure.ownerRole;
    return h('input', { type: 'checkbox', value: role, checked: held.includes(role), disabled });
  });
  return {
    element: h(
      'fieldset',
      {},
      h('legend', {}, 'Roles'),
      boxes.map((box) => h('label', {}, box, box.value)),
    ),
    read: () => boxes.filter((box) => box.checked && !box.disabled).map((box) => box.value),
  };
}

/** The time that lies so many seconds ahead. */
export function timeIn(seconds: number): string {
  return new Date(Date.now() + seconds * 1000).toISOString();
}

/** Which devices a user reaches and until when, with a sentence that says what the choices amount to. */
export function reachPicker(user?: UserDetails): Picker<Limits> {
  const every = h('input', { type: 'radio', name: 'scope', checked: !user?.scope });
  const some = h('input', { type: 'radio', name: 'scope', checked: Boolean(user?.scope) });
  const hostnames = lineInput(user?.scope?.services ?? []);
  const tags = textInput({ required: false, value: user?.scope?.tags.join(', ') });
  const lifetime = choice({ ...(user?.expiresAt && { 'As before': 'kept' }), 'No limit': 'none', ...LIFETIMES });
  const chosen = h(
    'div',
    {},
    field('Hostnames', hostnames, 'One on each line.'),
    field('Tags', tags, 'With commas between them. Any device that has one of them counts, now or later.'),
  );
  const sentence = h('p', { class: 'reach', role: 'status' });
  const element = h(
    'div',
    {},
    h(
      'fieldset',
      {},
      h('legend', {}, 'Can reach'),
      h('label', {}, every, 'Every device'),
      h('label', {}, some, 'Only some devices'),
    ),
    chosen,
    field('Access lasts', lifetime),
    sentence,
  );
  const scope = (): UserDetails['scope'] =>
    some.checked ? { services: linesIn(hostnames), tags: tagsIn(tags) } : undefined;
  const seconds = (): Limits['expiresInSeconds'] =>
    lifetime.value === 'kept' ? undefined : Number(lifetime.value) || null;
  const describe = (): void => {
    const ahead = seconds();
    const expiresAt = ahead === undefined ? user?.expiresAt : ahead && timeIn(ahead);
    chosen.hidden = every.checked;
    sentence.replaceChildren(limitsSentence(user?.name ?? 'This user', scope(), expiresAt || undefined));
  };
  element.oninput = describe;
  describe();
  const before = JSON.stringify(scope());
  return {
    element,
    // A scope that was not touched is not sent: a device may have been renamed since it was read.
    read: () => ({
      scope: user && JSON.stringify(scope()) === before ? undefined : (scope() ?? null),
      expiresInSeconds: seconds(),
    }),
  };
}
