/** What an element can hold. A string always becomes a text node; the empty values are left out. */
export type Child = Node | string | false | null | undefined | readonly Child[];

/** True sets an attribute without a value; false and undefined leave it out. */
export type Attributes = Record<string, string | number | boolean | undefined>;

function nodesOf(child: Child): Node[] {
  if (!child) return [];
  if (typeof child === 'string') return [document.createTextNode(child)];
  return child instanceof Node ? [child] : child.flatMap(nodesOf);
}

function fill<E extends Element>(element: E, attributes: Attributes, children: Child): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

/** Makes an HTML element. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children);
}

/** Makes an SVG element. */
export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** Makes a button that submits no form. */
export function button(label: Child, onClick: () => void, attributes: Attributes = {}): HTMLButtonElement {
  const element = h('button', { type: 'button', ...attributes }, label);
  element.onclick = onClick;
  return element;
}

/** Moves the keyboard to the page's heading. */
export function focusHeading(): void {
  document.querySelector('h1')?.focus({ preventScroll: true });
}

/**
 * Makes `parent` hold `content`, changing the nodes that it has instead of replacing them, so that focus and selection
 * outlast a live update. Nodes are matched by `data-key`, or else by tag and order. Of handlers, only `onclick` carries over.
 */
export function patch(parent: Element, ...content: Child[]): void {
  const focused = document.activeElement;
  patchChildren(parent, nodesOf(content));
  if (!(focused instanceof HTMLElement) || focused === document.activeElement) return;
  if (focused.isConnected) focused.focus({ preventScroll: true });
  else focusHeading();
}

function identityOf(node: Node): string {
  return `${node.nodeName} ${node instanceof HTMLElement ? (node.dataset.key ?? '') : ''}`;
}

function patchChildren(parent: Node, wanted: Node[]): void {
  const spare: Node[] = [...parent.childNodes];
  const children = wanted.map((node) => {
    const identity = identityOf(node);
    const index = spare.findIndex((old) => identityOf(old) === identity);
    const [old] = index < 0 ? [] : spare.splice(index, 1);
    if (old) patchNode(old, node);
    return old ?? node;
  });
  for (const node of spare) parent.removeChild(node);
  children.forEach((node, index) => {
    const present = parent.childNodes[index] ?? null;
    if (present !== node) parent.insertBefore(node, present);
  });
}

function patchNode(old: Node, wanted: Node): void {
  if (!(old instanceof Element && wanted instanceof Element)) {
    if (old.nodeValue !== wanted.nodeValue) old.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old instanceof HTMLElement && wanted instanceof HTMLElement) old.onclick = wanted.onclick;
  if (old instanceof HTMLInputElement && wanted instanceof HTMLInputElement) {
    old.checked = wanted.checked;
    old.indeterminate = wanted.indeterminate;
  }
  patchChildren(old, [...wanted.childNodes]);
}
