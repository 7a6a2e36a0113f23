import type { AccountDetails } from '../broker/admin/types.js';
import { button, type Child, h, svg } from './dom.js';
import { bytes, dateTime, fromNow } from './format.js';
import type { Action } from './view.js';

type Tone = 'good' | 'warn' | 'idle' | 'off';

const STATUSES: Record<string, readonly [string, Tone]> = {
  Online: ['Online', 'good'],
  Offline: ['Offline', 'idle'],
  Disabled: ['Disabled', 'off'],
  SiteDisabled: ['Site disabled', 'off'],
  SiteStructureMismatch: ['Structure differs', 'warn'],
  ServiceTypeConflict: ['Wrong service type', 'warn'],
  AccessDenied: ['Access denied', 'warn'],
};

/** A state in words, with a coloured mark. */
export function badge(text: string, tone: Tone): HTMLElement {
  return h('span', { class: `badge ${tone}` }, text);
}

/** A status in words. */
export function statusText(status: string): string {
  return STATUSES[status]?.[0] ?? status;
}

/** The state of a device or client. */
export function statusBadge({ enabled, status }: AccountDetails): HTMLElement {
  const [text, tone] = STATUSES[enabled ? status : 'Disabled'] ?? [status, 'warn'];
  return badge(text, tone);
}

/** Text of lesser weight. */
export function muted(...content: Child[]): HTMLElement {
  return h('span', { class: 'muted' }, content);
}

/** A time from now, with the exact one as its tooltip. */
export function when(time: string): HTMLElement {
  return h('time', { datetime: time, title: dateTime(time) }, fromNow(time));
}

/** A date and time. */
export function moment(time: string): HTMLElement {
  return h('time', { datetime: time }, dateTime(time));
}

/** When an account was last connected. */
export function lastSeen({ online, lastSeen: time }: AccountDetails): Child {
  if (online) return 'now';
  return time === null ? muted('never') : when(time);
}

/** Names, such as roles, as small labels. With `linkOf`, each leads somewhere. */
export function tags(names: readonly string[], linkOf?: (name: string) => string): Child {
  if (names.length === 0) return muted('none');
  return h(
    'ul',
    { class: 'tags' },
    names.map((name) => h('li', {}, linkOf ? h('a', { href: linkOf(name) }, name) : name)),
  );
}

/** A row of buttons. `before` runs ahead of whichever action is chosen. */
export function actionButtons(actions: readonly (Action | false)[], before?: () => void): HTMLElement {
  const buttonOf = ({ label, danger, run }: Action): HTMLElement => {
    const act = (): void => {
      before?.();
      run();
    };
    return button(label, act, { class: danger && 'danger', 'data-key': label });
  };
  const buttons = actions.map((action) => action && buttonOf(action));
  return h('div', { class: 'buttons actions', 'data-key': 'actions' }, buttons);
}

/** Labelled values. */
export function facts(entries: Record<string, Child>): HTMLElement {
  const rows = Object.entries(entries).map(([term, value]) => [h('dt', {}, term), h('dd', {}, value)]);
  return h('dl', { class: 'facts' }, rows);
}

/** What stands in the place of content that is absent. */
export function placeholder(title: string, ...content: Child[]): HTMLElement {
  return h('div', { class: 'placeholder', 'data-key': title }, h('h2', {}, title), content);
}

/** What stands in the place of content that is on its way. */
export function loading(): HTMLElement {
  return h('p', { class: 'placeholder loading', role: 'status' }, 'Loading…');
}

function bars(hours: readonly number[], height: number): SVGElement {
  const peak = Math.max(...hours);
  const path = hours.map((size, hour) => {
    const length = size === 0 ? 0 : Math.max(2, Math.round((size / peak) * height));
    return `M${hour * 4} ${height}v${-length}h3v${length}z`;
  });
  const label = peak === 0 ? 'Nothing relayed in 24 hours' : `Relayed in each of 24 hours, at most ${bytes(peak)}`;
  const viewBox = `0 0 ${hours.length * 4 - 1} ${height}`;
  return svg(
    'svg',
    { class: 'bars', viewBox, preserveAspectRatio: 'none', role: 'img' },
    svg('title', {}, label),
    svg('path', { d: path.join('') }),
  );
}

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

/** A day of relayed traffic, small enough for a table's row. */
export function sparkline({ traffic }: AccountDetails): HTMLElement {
  const total = sum(traffic);
  return h('span', { class: 'sparkline' }, bars(traffic, 20), h('span', { class: !total && 'muted' }, bytes(total)));
}

/** A day of relayed traffic, with its scale. */
export function trafficChart({ traffic, relayedBytes }: AccountDetails): HTMLElement {
  const caption = `Relayed: ${bytes(sum(traffic))} in 24 hours, ${bytes(relayedBytes)} in all. `;
  const scale = ['24 h ago', `peak ${bytes(Math.max(...traffic))} an hour`, 'now'];
  return h(
    'figure',
    { class: 'chart' },
    h('figcaption', {}, caption, muted('Direct traffic is not counted.')),
    sum(traffic) > 0 && [
      bars(traffic, 64),
      h(
        'div',
        { class: 'scale' },
        scale.map((text) => muted(text)),
      ),
    ],
  );
}
