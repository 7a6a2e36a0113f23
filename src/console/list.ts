import type { Page, PageOptions } from '../broker/admin/types.js';
import { allOf, messageOf } from './api.js';
import { openDialog } from './dialogs.js';
import { button, type Child, h, patch } from './dom.js';
import { type Filter, Filters, type Order } from './filters.js';
import { announce } from './notices.js';
import { type Selectable, Selection } from './selection.js';
import type { Action, Context, View } from './view.js';
import { actionButtons, loading, placeholder } from './widgets.js';

const PAGE_SIZE = 50;

/** The dialog that an item's name opens. */
export interface Details {
  title: string;
  content: Child;
  actions: (Action | false)[];
}

/** What a list shows. A viewer gets it without its tools, actions and selection. */
export interface ListOptions<T> {
  /** The plural of what is listed. */
  label: string;
  /** The prompt of the search box. Without it, the list has no filters. */
  search?: string;
  /** The columns that can be sorted, by heading. The first is the default. Needs `search`. */
  orders?: Record<string, Order>;
  introduction?: Child;
  pageSize?: number;
  tools?: Child;
  load(filter: Filter & PageOptions): Promise<Page<T>>;
  key(item: T): string | number;
  /** The cells, by heading. The first names the item. */
  columns: Record<string, (item: T) => Child>;
  details?(item: T): Details;
  /** Reads one item, whose dialog is open after it has left the page or the filter. */
  reread?(item: T): Promise<T>;
  /** Lets the user tick several items, and act on them at once. */
  several?: Pick<Selectable<T>, 'name' | 'actions'>;
  empty(): Child;
}

/** A paged table with its filters, and its loading, empty and error states. */
export class List<T> implements View {
  readonly element: HTMLElement;
  readonly #options: ListOptions<T>;
  readonly #failure = h('div', { role: 'alert' });
  readonly #body = h('div', { class: 'card' }, loading());
  readonly #bar = h('div', { class: 'selection-holder' });
  readonly #mayChange: boolean;
  readonly #pageSize: number;
  readonly #filters: Filters | undefined;
  readonly #selection: Selection<T> | undefined;
  /** The cursor of each page after the first, up to the one that is shown. */
  #cursors: string[] = [];
  #latestRequest = 0;
  #shown: { page: Page<T>; cursors: string[] } | undefined;
  #opened: { item: T; dialog: HTMLDialogElement; show(item: T): void } | undefined;

  constructor({ mayChange }: Context, options: ListOptions<T>) {
    const { search, orders = {}, introduction, tools, several, key, load } = options;
    this.#options = options;
    this.#mayChange = mayChange;
    this.#pageSize = options.pageSize ?? PAGE_SIZE;
    if (search) this.#filters = new Filters(search, orders, () => this.#load([], true));
    if (several && mayChange) {
      const all = (): Promise<T[]> => {
        // Unsorted, since a status that changes between two pages would move an item from one to the other.
        const { search, online } = this.#filters?.read() ?? {};
        return allOf((page) => load({ search, online, ...page }));
      };
      this.#selection = new Selection({ ...several, key, all, redraw: () => this.#draw() });
    }
    const toolbar = h(
      'div',
      { class: 'toolbar' },
      this.#filters?.element,
      introduction && h('p', { class: 'muted' }, introduction),
      mayChange && tools,
    );
    this.element = h('section', {}, toolbar, this.#failure, this.#body, this.#bar);
  }

  refresh(): Promise<void> {
    return this.#load(this.#cursors);
  }

  async #load(cursors: string[], byUser: boolean = false): Promise<void> {
    const request = ++this.#latestRequest;
    this.#cursors = cursors;
    try {
      const page = await this.#options.load({ ...this.#filters?.read(), limit: this.#pageSize, after: cursors.at(-1) });
      if (request !== this.#latestRequest) return;
      if (page.items.length === 0 && cursors.length > 0) return await this.#load(cursors.slice(0, -1), byUser);
      this.#shown = { page, cursors };
      patch(this.#failure);
      this.#draw();
      if (byUser) announce(page.total > 0 ? this.#rangeOf(page, cursors) : 'Nothing matches');
      if (byUser && this.#body.getBoundingClientRect().top < 0) this.#body.scrollIntoView();
      await this.#updateDialog(page);
    } catch (error) {
      if (request !== this.#latestRequest) return;
      const text = `Could not load the ${this.#options.label}. ${messageOf(error)}`;
      patch(
        this.#failure,
        h(
          'div',
          { class: 'notice' },
          text,
          button('Try again', () => this.refresh()),
        ),
      );
      if (!this.#shown) patch(this.#body);
    }
  }

  async #updateDialog({ items }: Page<T>): Promise<void> {
    if (!this.#opened?.dialog.open) return;
    const { item, dialog, show } = this.#opened;
    const { key, reread } = this.#options;
    const latest = items.find((each) => key(each) === key(item)) ?? (await reread?.(item).catch(() => undefined));
    if (latest) show(latest);
    else dialog.close();
  }

  #draw(): void {
    if (!this.#shown) return;
    const { page, cursors } = this.#shown;
    patch(this.#body, page.items.length > 0 ? [this.#table(page), this.#pager(page, cursors)] : this.#nothing());
    patch(this.#bar, this.#selection?.bar(page.total));
  }

  #nothing(): Child {
    const { search, online } = this.#filters?.read() ?? {};
    if (search === undefined && online === undefined) return this.#options.empty();
    return placeholder(`No ${this.#options.label} match`, h('p', {}, 'Try another search or status.'));
  }

  #table({ items }: Page<T>): HTMLElement {
    const { label, columns, key, details } = this.#options;
    const selection = this.#selection;
    const cells = (item: T): Child =>
      Object.entries(columns).map(([heading, cell], index) => {
        if (index > 0) return h('td', { 'data-label': heading }, cell(item));
        if (!details) return h('th', { scope: 'row' }, cell(item));
        const open = (): void => this.#open(item, details);
        return h('th', { scope: 'row' }, button(cell(item), open, { class: 'link', 'aria-haspopup': 'dialog' }));
      });
    const headings = Object.keys(columns).map(
      (text) => this.#filters?.heading(text) ?? h('th', { scope: 'col' }, text),
    );
    const rows = items.map((item) =>
      h('tr', { 'data-key': key(item) }, selection && h('td', { class: 'tick' }, selection.box(item)), cells(item)),
    );
    return h(
      'table',
      { 'aria-label': label, 'data-list': label },
      h('thead', {}, h('tr', {}, selection && h('td', { class: 'tick' }, selection.pageBox(items)), headings)),
      h('tbody', {}, rows),
    );
  }

  #rangeOf({ items, total }: Page<T>, cursors: string[]): string {
    const before = Math.max(0, Math.min(cursors.length * this.#pageSize, total - items.length));
    return `${before + 1}–${before + items.length} of ${total.toLocaleString('en')}`;
  }

  #pager(page: Page<T>, cursors: string[]): Child {
    if (page.next === null && cursors.length === 0) return null;
    // A `disabled` button would drop the focus on reaching the last page.
    const step = (label: string, target: string[] | false): HTMLElement =>
      button(label, () => target && this.#load(target, true), { 'aria-disabled': String(!target) });
    return h(
      'nav',
      { class: 'pager', 'aria-label': 'Pages' },
      h('span', { class: 'muted' }, this.#rangeOf(page, cursors)),
      step('Previous', cursors.length > 0 && cursors.slice(0, -1)),
      step('Next', page.next !== null && [...cursors, page.next]),
    );
  }

  #open(item: T, details: (item: T) => Details): void {
    const body = h('div');
    const close = button('×', () => dialog.close(), { class: 'close', 'aria-label': 'Close' });
    const dialog = openDialog(details(item).title, close, body);
    const show = (latest: T): void => {
      const { content, actions } = details(latest);
      patch(body, content, this.#mayChange && actionButtons(actions, () => dialog.close()));
    };
    this.#opened = { item, dialog, show };
    show(item);
  }
}
