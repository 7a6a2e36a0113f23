import type { OutageEntry, ServiceDetails } from '../../broker/admin/types.js';
import { button, type Child, h, patch, svg } from '../dom.js';
import { count, dateTime, duration } from '../format.js';
import { moment, muted, statusText } from '../widgets.js';

const DAY_MS = 86_400_000;
const SPANS = { '24 hours': DAY_MS, '7 days': 7 * DAY_MS, '30 days': 30 * DAY_MS };
/** How many outages of a device the broker keeps. */
export const OUTAGES_KEPT = 100;
const LISTED = 5;
const WIDTH = 1000;
/** Even an outage of a second must be seen. */
const NARROWEST = 3;

type Outage = Pick<OutageEntry, 'cause' | 'startedAt' | 'endedAt'>;

const startOf = ({ startedAt }: Outage): number => Date.parse(startedAt);
const endOf = ({ endedAt }: Outage): number => (endedAt === null ? Date.now() : Date.parse(endedAt));
const causeOf = ({ cause }: Outage): string => (cause === 'BrokerStopped' ? 'Broker stopped' : statusText(cause));
const lengthOf = (outage: Outage): string =>
  duration(endOf(outage) - startOf(outage)) + (outage.endedAt === null ? ' so far' : '');

function rowOf(outage: Outage): HTMLElement {
  return h('li', {}, moment(outage.startedAt), h('span', {}, lengthOf(outage)), muted(causeOf(outage)));
}

/** A device's outages, as a bar and as a list, over a span of time that the user chooses. */
export class Timeline {
  readonly element = h('section', { class: 'card panel wide', 'aria-label': 'Outages' });
  #span = '7 days';
  #unfolded = false;

  /** `logged` are newest first. */
  show(device: ServiceDetails, logged: readonly Outage[]): void {
    const redraw = (): void => this.show(device, logged);
    const choices = Object.keys(SPANS).map((span) => {
      const choose = (): void => {
        this.#span = span;
        redraw();
      };
      return button(span, choose, { class: 'small', 'aria-pressed': String(span === this.#span) });
    });
    const { lastSeen, online, status } = device;
    // It may have left before the broker began to keep this log.
    const unlogged: Outage[] =
      status === 'Offline' && lastSeen && logged.length === 0
        ? [{ cause: status, startedAt: lastSeen, endedAt: null }]
        : [];
    const outages = [...unlogged, ...logged];
    const neverOnline = !online && outages.length === 0;
    patch(
      this.element,
      h('div', { class: 'toolbar' }, h('h2', {}, 'Outages'), !neverOnline && h('div', { class: 'spans' }, choices)),
      neverOnline ? h('p', { class: 'muted' }, 'It has not been online yet.') : this.#chart(device, outages, redraw),
    );
  }

  #chart({ createdAt }: ServiceDetails, all: readonly Outage[], redraw: () => void): Child {
    const now = Date.now();
    const spanMs = Object.entries(SPANS).find(([name]) => name === this.#span)?.[1] ?? DAY_MS;
    const from = now - spanMs;
    const outages = all.filter((outage) => endOf(outage) > from);
    const oldest = all[OUTAGES_KEPT - 1];
    const cutShort = oldest !== undefined && startOf(oldest) > from;
    const rect = (start: number, end: number, title?: string): SVGElement => {
      const left = Math.min((Math.max(start - from, 0) / spanMs) * WIDTH, WIDTH - NARROWEST);
      const width = Math.max(((end - from) / spanMs) * WIDTH - left, NARROWEST);
      const place = { x: left.toFixed(1), width: width.toFixed(1), height: 1 };
      return title ? svg('rect', place, svg('title', {}, title)) : svg('rect', { ...place, class: 'known' });
    };
    const lostMs = outages.reduce((sum, outage) => sum + endOf(outage) - Math.max(startOf(outage), from), 0);
    const summary =
      outages.length === 0
        ? `No outage is on record in the last ${this.#span}.`
        : `${count(outages.length, 'outage')} in the last ${this.#span}, ${duration(lostMs)} in all.`;
    const unfold = (): void => {
      this.#unfolded = !this.#unfolded;
      redraw();
    };
    return [
      h('p', {}, summary, cutShort && muted(' Earlier ones are no longer kept.')),
      svg(
        'svg',
        {
          class: 'timeline',
          viewBox: `0 0 ${WIDTH} 1`,
          preserveAspectRatio: 'none',
          role: 'img',
          'aria-label': summary,
        },
        rect(oldest ? startOf(oldest) : Date.parse(createdAt), now),
        outages.map((each) => rect(startOf(each), endOf(each), `${dateTime(each.startedAt)}, ${lengthOf(each)}`)),
      ),
      h('div', { class: 'scale' }, muted(`${this.#span} ago`), muted('now')),
      outages.length > 0 &&
        h('ul', { class: 'outages' }, outages.slice(0, this.#unfolded ? undefined : LISTED).map(rowOf)),
      outages.length > LISTED &&
        button(this.#unfolded ? 'Show fewer' : `Show all ${outages.length}`, unfold, { class: 'link' }),
    ];
  }
}
