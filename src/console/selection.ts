import { messageOf } from './api.js';
import { button, type Child, h } from './dom.js';
import { toast } from './notices.js';
import type { Action } from './view.js';
import { actionButtons } from './widgets.js';

/** What a selection needs of its list. */
export interface Selectable<T> {
  key(item: T): string | number;
  name(item: T): string;
  /** What can be done to `items`. An action calls `finished` with each one that it is done with. */
  actions(items: T[], finished: (item: T) => void): Action[];
  /** Every item that the filters let through, on all pages. */
  all(): Promise<T[]>;
  redraw(): void;
}

/** The ticked items of a list. They stay ticked across pages, orders and searches. */
export class Selection<T> {
  readonly #list: Selectable<T>;
  readonly #items = new Map<string | number, T>();

  constructor(list: Selectable<T>) {
    this.#list = list;
  }

  /** The check box of one row. */
  box(item: T): HTMLElement {
    if (this.#has(item)) this.#items.set(this.#list.key(item), item);
    return this.#box(`Select ${this.#list.name(item)}`, [item]);
  }

  /** The check box of a whole page. */
  pageBox(items: T[]): HTMLElement {
    return this.#box('Select this page', items);
  }

  /** What can be done with the selection, while there is one. `total` items pass the filters. */
  bar(total: number): Child {
    const items = [...this.#items.values()];
    if (items.length === 0) return null;
    const selectAll = (): void => {
      this.#list.all().then(
        (all) => {
          this.#items.clear();
          this.#set(all, true);
        },
        (error) => toast(messageOf(error)),
      );
    };
    return h(
      'div',
      { class: 'selection', role: 'group', 'aria-label': 'Selection', 'data-key': 'selection' },
      h('strong', { role: 'status' }, `${items.length.toLocaleString('en')} selected`),
      items.length < total &&
        button(`Select all ${total.toLocaleString('en')}`, selectAll, { class: 'link', 'data-key': 'all' }),
      button('Clear', () => this.#set(items, false), { class: 'link' }),
      actionButtons(this.#list.actions(items, (item) => this.#items.delete(this.#list.key(item)))),
    );
  }

  #has(item: T): boolean {
    return this.#items.has(this.#list.key(item));
  }

  #box(label: string, items: T[]): HTMLElement {
    const ticked = items.filter((item) => this.#has(item)).length;
    const box = h('input', { type: 'checkbox', 'aria-label': label, checked: ticked === items.length });
    box.indeterminate = ticked > 0 && ticked < items.length;
    box.onclick = () => this.#set(items, ticked < items.length);
    // The label widens the target for a finger.
    return h('label', {}, box);
  }

  #set(items: T[], ticked: boolean): void {
    for (const item of items) {
      if (ticked) this.#items.set(this.#list.key(item), item);
      else this.#items.delete(this.#list.key(item));
    }
    this.#list.redraw();
  }
}
