import { Api } from './api.js';
import { closeDialogs } from './dialogs.js';
import { clearNotices } from './notices.js';
import { startShell } from './views/shell.js';
import { signInPage } from './views/sign-in.js';

/** Brokers behind one host share its storage, so the path is part of the key. */
const TOKEN_KEY = `softnet.v1.token ${location.pathname}`;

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

function enter(token: string): void {
  withStorage((storage) => storage.setItem(TOKEN_KEY, token));
  let signedIn = true;
  const leave = (reason?: string): void => {
    if (!signedIn) return;
    signedIn = false;
    withStorage((storage) => storage.removeItem(TOKEN_KEY));
    stop();
    closeDialogs();
    clearNotices();
    showSignIn(reason);
  };
  const api = new Api(token, () => leave('The broker no longer accepts your token. Sign in again.'));
  const stop = startShell(root, api, () => leave());
}

const kept = withStorage((storage) => storage.getItem(TOKEN_KEY));
if (kept) enter(kept);
else showSignIn();
