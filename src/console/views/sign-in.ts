import type { CallerDetails } from '../../broker/admin/types.js';
import { Api, CallError } from '../api.js';
import { field, form, textInput } from '../dialogs.js';
import { h } from '../dom.js';

/** An accepted token, and whose it is. A token's role never changes. */
export interface Session {
  token: string;
  caller: CallerDetails;
}

/** The token in what the user pasted: the token itself, or text with an admin URI, such as the whole of admin.json. */
function tokenIn(text: string): string {
  const token = /softnet-admin:\/\/([^@\s]+)@/.exec(text)?.[1] ?? text.trim();
  if (token.includes('://')) throw new Error('That is not an admin URI, which starts with softnet-admin://.');
  if (!/^[!-~]+$/.test(token)) throw new Error('That is not a token: it has spaces or unusual characters.');
  return token;
}

/** Asks for the admin token, and passes it on once the broker has accepted it. */
export function signInPage(enter: (session: Session) => void, reason?: string): HTMLElement {
  // The input has no name, so no submission could ever put it into a URL.
  const input = textInput({ type: 'password', autocomplete: 'current-password' });
  const hint = [
    'The admin URI is in ',
    h('code', {}, 'admin.json'),
    ", in the broker's data folder. It is kept only in this tab.",
  ];
  const submit = async (): Promise<void> => {
    const token = tokenIn(input.value);
    const caller = await new Api(token).call('getCaller').catch((error) => {
      const code = error instanceof CallError ? error.code : undefined;
      if (code === 'Unauthorized') throw new Error('The broker does not accept this token.');
      throw code === 'Forbidden'
        ? new Error('This token may only fetch metrics. Use an admin or viewer token.')
        : error;
    });
    enter({ token, caller });
  };
  return h(
    'main',
    { class: 'sign-in card' },
    h('img', { src: 'icon.svg', alt: '' }),
    h('h1', { tabindex: -1 }, 'Sign in to softnet'),
    reason && h('p', { class: 'notice', role: 'alert' }, reason),
    form(field('Admin token or URI', input, hint), h('button', { class: 'primary' }, 'Sign in'), submit),
  );
}
