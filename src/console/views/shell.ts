import type { CallerDetails, PresenceChange } from '../../broker/admin/types.js';
import type { Api } from '../api.js';
import { closeDialogs } from '../dialogs.js';
import { button, focusHeading, h, patch } from '../dom.js';
import { announce, toast } from '../notices.js';
import { type Context, currentRoute, type View } from '../view.js';
import { watch } from '../watch.js';
import { badge, muted } from '../widgets.js';
import { adminTokenList } from './admin-tokens.js';
import { auditList } from './audit.js';
import { devicePage } from './device.js';
import { sitePage } from './site.js';
import { siteList } from './sites.js';
import { webhookList } from './webhooks.js';

/** A whole fleet may reconnect at once, so changes are gathered for this long and then read in one go. */
const GATHER_MS = 400;
/** After a slow read, the next waits this many times as long, so that a large fleet does not keep the broker busy. */
const REST_FACTOR = 4;
/** Traffic, and what other administrators do, is not in the presence stream. */
const POLL_MS = 15_000;

interface Section {
  /** What stands after the `#` of its address. */
  id: string;
  title: string;
  open(context: Context): View;
}

const SECTIONS: readonly [Section, ...Section[]] = [
  { id: '', title: 'Sites', open: siteList },
  { id: 'webhooks', title: 'Webhooks', open: webhookList },
  { id: 'tokens', title: 'Admin tokens', open: adminTokenList },
  { id: 'audit', title: 'Audit log', open: auditList },
];

function pageFor(route: URLSearchParams, section: Section, context: Context): View {
  const site = route.get('site');
  const device = route.get('device');
  if (site !== null)
    return device ? devicePage(context, site, Number(device)) : sitePage(context, site, route.get('tab'));
  const list = section.open(context);
  return {
    element: h('div', {}, h('h1', { tabindex: -1 }, section.title), list.element),
    refresh: () => list.refresh(),
  };
}

/** Shows the signed-in console and keeps it current. Returns the function that stops it. */
export function startShell(root: HTMLElement, api: Api, caller: CallerDetails, signOut: () => void): () => void {
  const links = h('nav', { 'aria-label': 'Console' });
  const connection = h('span', { class: 'connection' });
  const banner = h('div', { role: 'alert' });
  const main = h('main');
  const brand = h('span', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '' }), h('span', {}, 'softnet'));
  const who =
    caller.name !== null && h('span', { class: 'who' }, muted(caller.name, caller.role === 'viewer' && ' (read only)'));
  const header = h(
    'header',
    {},
    h('div', {}, brand, links, connection, who, button('Sign out', signOut, { class: 'quiet' })),
  );
  root.replaceChildren(header, banner, main);

  let page: View;
  let site: string | null = null;
  let gathering: number | undefined;
  let pauseMs = GATHER_MS;
  let stale = false;
  let heard: { latest: PresenceChange; count: number } | undefined;

  const context: Context = {
    api,
    caller,
    mayChange: caller.role === 'admin',
    changed(message: string): void {
      toast(message);
      void page.refresh();
    },
  };

  function navigate(): void {
    const route = currentRoute();
    const section = SECTIONS.find(({ id }) => route.has(id)) ?? SECTIONS[0];
    site = route.get('site');
    document.title = `${site ?? section.title} · softnet`;
    patch(
      links,
      SECTIONS.map(({ id, title }) => h('a', { href: `#${id}`, 'aria-current': id === section.id && 'true' }, title)),
    );
    closeDialogs();
    page = pageFor(route, section, context);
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
      const began = performance.now();
      await page.refresh();
      pauseMs = Math.min(Math.max(GATHER_MS, (performance.now() - began) * REST_FACTOR), POLL_MS);
      gathering = undefined;
      if (stale) refreshSoon();
    }, pauseMs);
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
      pauseMs = GATHER_MS;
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
