import type { ServiceOrder } from '../broker/admin/types.js';
import { textInput } from './dialogs.js';
import { button, type Child, h } from './dom.js';
import { currentRoute } from './view.js';

const TYPING_PAUSE_MS = 150;

/** What the user has asked of a list. */
export interface Filter {
  search?: string;
  online?: boolean;
  sort?: ServiceOrder;
  descending?: boolean;
}

/** How a column is sorted. */
export interface Order {
  sort: ServiceOrder;
  /** Ascending and descending, in the user's words. */
  directions: readonly [string, string];
}

/** The search, status and order of a list. They are kept in the address, so that Back and a reload find them again. */
export class Filters {
  readonly element: HTMLElement;
  readonly #orders: ReadonlyMap<string, Order>;
  readonly #onChange: () => void;
  readonly #search: HTMLInputElement;
  readonly #state: HTMLSelectElement;
  /** Holds the order. It shows only on a narrow screen, which has no column headings. */
  readonly #order: HTMLSelectElement;

  /** `orders` are by heading, and the first is the default. */
  constructor(prompt: string, orders: Record<string, Order>, onChange: () => void) {
    const route = currentRoute();
    const select = (name: string, label: string, choices: string[][]): HTMLSelectElement => {
      const options = choices.map(([value, text]) => h('option', { value, selected: value === route.get(name) }, text));
      const element = h('select', { class: name, 'aria-label': label }, options);
      element.onchange = () => this.#apply();
      return element;
    };
    this.#orders = new Map(Object.entries(orders));
    this.#onChange = onChange;
    this.#search = textInput({ type: 'search', required: false, placeholder: prompt, 'aria-label': prompt });
    this.#search.value = route.get('search') ?? '';
    let timer: number | undefined;
    this.#search.oninput = () => {
      clearTimeout(timer);
      timer = setTimeout(() => this.#apply(), TYPING_PAUSE_MS);
    };
    this.#state = select('online', 'Status', [
      ['', 'All'],
      ['yes', 'Online'],
      ['no', 'Not online'],
    ]);
    const choices = [...this.#orders].flatMap(([heading, { sort, directions }]) => [
      [sort, `${heading}: ${directions[0]}`],
      [`-${sort}`, `${heading}: ${directions[1]}`],
    ]);
    this.#order = select('sort', 'Order', choices);
    const controls = [this.#search, this.#state, choices.length > 0 && this.#order];
    this.element = h('div', { class: 'filters', role: 'search' }, controls);
  }

  /** What the controls say now. */
  read(): Filter {
    const order = this.#order.value;
    return {
      search: this.#search.value.trim() || undefined,
      online: this.#state.value ? this.#state.value === 'yes' : undefined,
      sort: [...this.#orders.values()].find(({ sort }) => sort === order.replace('-', ''))?.sort,
      descending: order.startsWith('-') || undefined,
    };
  }

  /** The heading of a column that can be sorted: a click sorts by it, and another turns the order round. */
  heading(heading: string): Child {
    const sort = this.#orders.get(heading)?.sort;
    if (!sort) return undefined;
    const { value } = this.#order;
    const turn = (): void => {
      this.#order.value = this.#order.value === sort ? `-${sort}` : sort;
      this.#apply();
    };
    const direction = value === sort ? 'ascending' : value === `-${sort}` && 'descending';
    return h('th', { scope: 'col', 'aria-sort': direction }, button(heading, turn, { class: 'sort' }));
  }

  #apply(): void {
    // The pause after typing may end on another page, whose address is not ours.
    if (!this.element.isConnected) return;
    const route = currentRoute();
    const sort = this.#order.selectedIndex > 0 ? this.#order.value : '';
    for (const [name, value] of Object.entries({
      search: this.#search.value.trim(),
      online: this.#state.value,
      sort,
    })) {
      if (value) route.set(name, value);
      else route.delete(name);
    }
    history.replaceState(null, '', `#${route}`);
    this.#onChange();
  }
}
