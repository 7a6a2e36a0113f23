import type { IssuedAdminToken } from '../broker/admin/types.js';
import { field, openDialog, textInput } from './dialogs.js';
import { type Attributes, button, type Child, h } from './dom.js';
import { shellCommand } from './format.js';
import { toast } from './notices.js';

/** How long the browser has to read a file that it is saving. */
const SAVING_MS = 60_000;

/** The file in which the commands on a device's page expect a client's URI. */
export const URI_FILE = 'client.uri';

/** The warning that goes with a new URI. */
export const SHOWN_ONCE = 'It holds a secret, and is shown only this once.';

/** Copies the text of an element. Browsers have no `navigator.clipboard` on plain HTTP, and may refuse it elsewhere. */
async function copy(source: HTMLElement): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(source.textContent ?? '');
    return true;
  } catch {
    getSelection()?.selectAllChildren(source);
    return document.execCommand('copy');
  }
}

async function copyOutcome(source: HTMLElement, name: string): Promise<string> {
  return (await copy(source)) ? `${name} copied.` : 'The text is selected: copy it by hand.';
}

/** A command on a page, with a button that copies it. */
export function copyable(command: string): HTMLElement {
  const copier = h('button', { type: 'button', class: 'small', 'aria-label': `Copy ${command}` }, 'Copy');
  // By way of the event, since `patch` moves this handler to the button that is already on the page.
  copier.onclick = async ({ target }) => {
    const text = target instanceof Element && target.previousElementSibling;
    if (text instanceof HTMLElement) toast(await copyOutcome(text, 'Command'));
  };
  return h('div', { class: 'copyable' }, h('pre', {}, command), copier);
}

/** Text that the user takes away, and what a button calls it. */
interface Secret {
  name: string;
  text: HTMLElement;
}

/** Shows what is issued once. `other` is the same in another form, folded away under its `summary`. */
function showIssued(
  title: string,
  introduction: Child,
  main: Secret,
  other?: Secret & { summary: string; tools?: Child },
): void {
  const outcome = h('p', { class: 'outcome', role: 'status' });
  const copier = ({ name, text }: Secret, attributes?: Attributes): HTMLElement => {
    const act = async (): Promise<void> => {
      outcome.replaceChildren();
      outcome.replaceChildren(await copyOutcome(text, name.charAt(0).toUpperCase() + name.slice(1)));
    };
    return button(`Copy ${name}`, act, attributes);
  };
  const dialog = openDialog(
    title,
    introduction,
    main.text,
    other && h('details', {}, h('summary', {}, other.summary), other.text, copier(other), other.tools),
    h(
      'div',
      { class: 'buttons' },
      outcome,
      button('Done', () => dialog.close()),
      copier(main, { class: 'primary', autofocus: true }),
    ),
  );
}

function showCommand(title: string, introduction: Child, command: HTMLElement, uri: string, tools?: Child): void {
  const alone = {
    name: 'URI',
    text: h('pre', {}, uri),
    summary: 'The URI alone, for a file or your own program',
    tools,
  };
  showIssued(title, introduction, { name: 'command', text: command }, alone);
}

function saveUri(uri: string): void {
  const href = URL.createObjectURL(new Blob([`${uri}\n`], { type: 'application/octet-stream' }));
  h('a', { href, download: URI_FILE }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
}

/** Shows a new admin token. */
export function showAdminToken(title: string, use: string, { token, uri }: IssuedAdminToken): void {
  const asUri = { name: 'URI', text: h('pre', {}, uri), summary: 'As an admin URI, for the command line' };
  showIssued(title, h('p', {}, use), { name: 'token', text: h('pre', {}, token) }, asUri);
}

/** Shows the secret of a new webhook. */
export function showWebhookSecret(secret: string): void {
  const use = 'Give this to the receiver, which checks each message with a Standard Webhooks library.';
  const introduction = h('p', {}, `${use} It is shown only this once.`);
  showIssued("The webhook's secret", introduction, { name: 'secret', text: h('pre', {}, secret) });
}

/** Shows the command that puts a device online. */
export function showDeviceCommand(hostname: string, uri: string): void {
  const introduction = h('p', {}, `Run this on the device, with the ports that it should offer. ${SHOWN_ONCE}`);
  const command = h('pre', {}, shellCommand('softnet', 'expose', uri, '--tcp', '22'));
  showCommand(`Connect ${hostname}`, introduction, command, uri);
}

/** Shows the command with which devices register themselves. */
export function showEnrolCommand(uri: string): void {
  const introduction = h('p', {}, `Run this on each device; it keeps its account in the state folder. ${SHOWN_ONCE}`);
  const command = h('pre', {}, shellCommand('softnet', 'expose', uri, '--state', 'softnet-state', '--tcp', '22'));
  showCommand('Enrol devices', introduction, command, uri);
}

/** Shows the command that reaches a device. `hostname` is given where the site has many, and the user may change it. */
export function showClientCommand(uri: string, hostname: string | undefined, caution: string): void {
  const command = h('pre');
  const device = textInput({ value: hostname });
  const write = (): void => {
    const service = hostname === undefined ? [] : ['--service', device.value || 'HOSTNAME'];
    command.replaceChildren(shellCommand('softnet', 'forward', uri, ...service, '--tcp', '2222=22'));
  };
  device.oninput = write;
  write();
  const introduction = [
    h('p', {}, `Run this on the client's computer. Its port 2222 then leads to the device's port 22. ${caution}`),
    hostname !== undefined && field('Device to reach', device),
  ];
  showCommand(
    'Connect the client',
    introduction,
    command,
    uri,
    button(`Save as ${URI_FILE}`, () => saveUri(uri)),
  );
}
