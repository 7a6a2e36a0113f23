import type { PresenceChange } from '../../broker/admin/types.js';
import type { Api } from '../api.js';
import { closeDialogs } from '../dialogs.js';
import { button, focusHeading, h, patch } from '../dom.js';
import { announce, toast } from '../notices.js';
import type { Context, View } from '../view.js';
import { watch } from '../watch.js';
import { badge } from '../widgets.js';
import { auditList } from './audit.js';
import { sitePage } from './site.js';
import { sitesPage } from './sites.js';

/** A whole fleet may reconnect at once, so changes are gathered for this long and then read in one go. */
const GATHER_MS = 400;
/** Traffic, and what other administrators do, is not in the presence stream. */
const POLL_MS = 15_000;

function pageFor(route: URLSearchParams, context: Context): View {
  const site = route.get('site');
  if (site !== null) return sitePage(context, site, route.get('tab'));
  if (!route.has('audit')) return sitesPage(context);
  const list = auditList(context);
  return { element: h('div', {}, h('h1', { tabindex: -1 }, 'Audit log'), list.element), refresh: () => list.refresh() };
}

/** Shows the signed-in console and keeps it current. Returns the function that stops it. */
export function startShell(root: HTMLElement, api: Api, signOut: () => void): () => void {
  const links = h('nav', { 'aria-label': 'Console' });
  const connection = h('span', { class: 'connection' });
  const banner = h('div', { role: 'alert' });
  const main = h('main');
  const brand = h('span', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '' }), h('span', {}, 'softnet'));
  const header = h(
    'header',
    {},
    h('div', {}, brand, links, connection, button('Sign out', signOut, { class: 'quiet' })),
  );
  root.replaceChildren(header, banner, main);

  let page: View;
  let site: string | null = null;
  let gathering: number | undefined;
  let stale = false;
  let heard: { latest: PresenceChange; count: number } | undefined;

  const context: Context = {
    api,
    changed(message: string): void {
      toast(message);
      void page.refresh();
    },
  };

  function navigate(): void {
    const route = new URLSearchParams(location.hash.slice(1));
    const audit = route.has('audit');
    site = route.get('site');
    document.title = `${site ?? (audit ? 'Audit log' : 'Sites')} · softnet`;
    patch(
      links,
      h('a', { href: '#', 'aria-current': !audit && 'true' }, 'Sites'),
      h('a', { href: '#audit', 'aria-current': audit && 'true' }, 'Audit log'),
    );
    closeDialogs();
    page = pageFor(route, context);
    main.replaceChildren(page.element);
    scrollTo(0, 0);
    focusHeading();
    void page.refresh();
  }

  /** One refresh at a time: on a slow link, a newer one would for ever overtake the one before. */
  function refreshSoon(): void {
    stale = true;
    gathering ??= setTimeout(async () => {
      stale = false;
      if (heard) announce(summaryOf(heard.latest, heard.count));
      heard = undefined;
      await page.refresh();
      gathering = undefined;
      if (stale) refreshSoon();
    }, GATHER_MS);
  }

  navigate();
  addEventListener('hashchange', navigate);
  const poll = setInterval(() => {
    if (!document.hidden) refreshSoon();
  }, POLL_MS);
  const stopWatching = watch(api, {
    live(): void {
      patch(connection, badge('Live', 'good'));
      patch(banner);
      main.classList.remove('stale');
      refreshSoon();
    },
    away(): void {
      patch(connection, badge('Away', 'warn'));
      patch(banner, h('p', { class: 'banner' }, 'The broker is away, so this page may be out of date. Reconnecting…'));
      main.classList.add('stale');
    },
    change(change: PresenceChange): void {
      if (site !== null && change.site !== site) return;
      if (site !== null && change.kind === 'service') heard = { latest: change, count: (heard?.count ?? 0) + 1 };
      refreshSoon();
    },
  });

  return () => {
    removeEventListener('hashchange', navigate);
    clearInterval(poll);
    clearTimeout(gathering);
    stale = false;
    stopWatching();
  };
}

function summaryOf({ name, online, contested }: PresenceChange, count: number): string {
  if (contested) return `${name} is contested`;
  return count > 1 ? `${count} changes of device status` : `${name} is ${online ? 'online' : 'not online'}`;
}
