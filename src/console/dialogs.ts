import { messageOf } from './api.js';
import { type Attributes, button, type Child, focusHeading, h } from './dom.js';

let nextId = 0;

/** Opens a modal dialog. It leaves the page when it closes, and any secret in it goes too. */
export function openDialog(title: string, ...content: Child[]): HTMLDialogElement {
  const id = `title-${nextId++}`;
  const dialog = h('dialog', { 'aria-labelledby': id }, h('h2', { id }, title), content);
  dialog.onclose = () => {
    dialog.remove();
    if (document.activeElement === document.body) focusHeading();
  };
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Closes every dialog. */
export function closeDialogs(): void {
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
}

/** A control with its label, and a hint that is read with it. */
export function field(label: string, control: HTMLElement, hint?: Child): HTMLElement {
  control.id = `field-${nextId++}`;
  const hintId = `${control.id}-hint`;
  if (hint) control.setAttribute('aria-describedby', hintId);
  return h(
    'div',
    { class: 'field' },
    h('label', { for: control.id }, label),
    control,
    hint && h('p', { id: hintId, class: 'hint' }, hint),
  );
}

/** A required input for a name, which a phone must not correct. */
export function textInput(attributes: Attributes = {}): HTMLInputElement {
  return h('input', { required: true, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
}

/** A choice among values, by label. */
export function choice(values: Record<string, string | number>, chosen?: string): HTMLSelectElement {
  const options = Object.entries(values).map(([label, value]) =>
    h('option', { value, selected: label === chosen }, label),
  );
  return h('select', {}, options);
}

const DAY = 86_400;

/** The usual choices of how long something lasts, in seconds. */
export const LIFETIMES = {
  '1 hour': 3600,
  '8 hours': 8 * 3600,
  '1 day': DAY,
  '7 days': 7 * DAY,
  '30 days': 30 * DAY,
  '1 year': 365 * DAY,
};

/** The tags in an input, where commas or spaces part them. */
export function tagsIn({ value }: HTMLInputElement): string[] {
  return [...new Set(value.split(/[\s,]+/))].filter(Boolean);
}

/** The lines of a text area, without empty and repeated ones. */
export function linesIn({ value }: HTMLTextAreaElement): string[] {
  return [...new Set(value.split('\n').map((line) => line.trim()))].filter(Boolean);
}

/** A form that runs `submit` once at a time, and shows its failure above `buttons`. */
export function form(content: Child, buttons: Child, submit: () => Promise<void>): HTMLFormElement {
  const failure = h('p', { class: 'failure', role: 'alert' });
  const element = h('form', {}, content, failure, h('div', { class: 'buttons' }, buttons));
  element.onsubmit = (event) => {
    event.preventDefault();
    if (element.hasAttribute('aria-busy')) return;
    element.setAttribute('aria-busy', 'true');
    failure.replaceChildren();
    submit()
      .catch((error) => failure.replaceChildren(messageOf(error)))
      .finally(() => element.removeAttribute('aria-busy'));
  };
  return element;
}

/** A question, and the change that its answer makes. */
export interface Question<T> {
  title: string;
  content: Child;
  /** The label of the button that makes the change. */
  verb: string;
  danger?: boolean;
  run(): Promise<T>;
  /** Runs after the dialog has closed, even if the user closed it first: a result may be a URI that is issued once. */
  done(result: T): void;
}

/** Asks before making a change. Cancel comes first, so a stray Enter confirms nothing. */
export function ask<T>({ title, content, verb, danger, run, done }: Question<T>): void {
  const buttons = [
    button('Cancel', () => dialog.close()),
    h('button', { class: danger ? 'primary danger' : 'primary' }, verb),
  ];
  const dialog = openDialog(
    title,
    form(typeof content === 'string' ? h('p', {}, content) : content, buttons, async () => {
      const result = await run();
      dialog.close();
      done(result);
    }),
  );
}
