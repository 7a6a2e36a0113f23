import { Api } from './api.js';
import { closeDialogs } from './dialogs.js';
import { clearNotices } from './notices.js';
import { startShell } from './views/shell.js';
import { type Session, signInPage } from './views/sign-in.js';

/** Brokers behind one host share its storage, so the path is part of the key. */
const SESSION_KEY = `softnet.v2.session ${location.pathname}`;

const root = document.getElementById('app') ?? document.body;

/** A browser that blocks storage throws on any use of it. The sign-in then lasts until the page is left. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

function showSignIn(reason?: string): void {
  document.title = 'Sign in · softnet';
  root.replaceChildren(signInPage(enter, reason));
  root.querySelector('input')?.focus();
}

function enter({ token, caller }: Session): void {
  const keep = (token: string): void =>
    withStorage((storage) => storage.setItem(SESSION_KEY, JSON.stringify({ token, caller } satisfies Session)));
  keep(token);
  let signedIn = true;
  const leave = (reason?: string): void => {
    if (!signedIn) return;
    signedIn = false;
    withStorage((storage) => storage.removeItem(SESSION_KEY));
    stop();
    closeDialogs();
    clearNotices();
    showSignIn(reason);
  };
  const api = new Api(token, {
    refused: () => leave('The broker no longer accepts your token. Sign in again.'),
    replaced: (token) => signedIn && keep(token),
  });
  const stop = startShell(root, api, caller, () => leave());
}

const kept = withStorage((storage): Session | null => JSON.parse(storage.getItem(SESSION_KEY) ?? 'null'));
if (kept) enter(kept);
else showSignIn();
