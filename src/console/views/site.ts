import type { SiteDetails } from '../../broker/admin/types.js';
import { CallError, messageOf } from '../api.js';
import { button, type Child, h, patch } from '../dom.js';
import { count } from '../format.js';
import { type Context, type SiteContext, siteLink, type View } from '../view.js';
import { badge, loading, muted, placeholder } from '../widgets.js';
import { auditList } from './audit.js';
import { clientList } from './clients.js';
import { deviceList } from './devices.js';
import { linkLog } from './links.js';
import { settings } from './settings.js';
import { tokenList } from './tokens.js';
import { userList } from './users.js';

interface Tab {
  id: string;
  label: string;
  open(context: SiteContext): View;
}

const TABS: readonly [Tab, ...Tab[]] = [
  { id: 'devices', label: 'Devices', open: deviceList },
  { id: 'clients', label: 'Clients', open: clientList },
  { id: 'users', label: 'Users', open: userList },
  { id: 'enrolment', label: 'Enrolment', open: tokenList },
  { id: 'links', label: 'Links', open: linkLog },
  { id: 'activity', label: 'Activity', open: (context) => auditList(context, context.site().name) },
  { id: 'settings', label: 'Settings', open: settings },
];

function summaryOf(site: SiteDetails): Child {
  return [
    !site.enabled && badge('Site disabled', 'off'),
    muted(`${site.servicesOnline} of ${count(site.services, 'device')} online · ${count(site.clients, 'client')}`),
  ];
}

/** One site, with one of its tabs. */
export function sitePage(context: Context, name: string, tabId: string | null): View {
  const tab = TABS.find(({ id }) => id === tabId) ?? TABS[0];
  const summary = h('p', { class: 'summary' });
  const body = h('div', {}, loading());
  const links = TABS.map(({ id, label }) =>
    h('a', { href: siteLink(name, id), 'aria-current': id === tab.id && 'page' }, label),
  );
  let site: SiteDetails;
  let view: View | undefined;

  function showFailure(error: unknown): void {
    const gone = error instanceof CallError && error.code === 'NotFound';
    // An open tab reports its own failures, and keeps what it has.
    if (view && !gone) return;
    if (view) body.replaceChildren();
    view = undefined;
    patch(summary);
    const remedy = gone ? h('a', { href: '#' }, 'See all sites') : button('Try again', refresh);
    patch(body, placeholder('Could not open this site', h('p', { role: 'alert' }, messageOf(error)), remedy));
  }

  async function refresh(): Promise<void> {
    try {
      site = await context.api.call('getSite', name);
      patch(summary, summaryOf(site));
      if (!view) {
        view = tab.open({ ...context, site: () => site });
        body.replaceChildren(view.element);
      }
    } catch (error) {
      showFailure(error);
    }
    await view?.refresh();
  }

  const tabs = h('nav', { class: 'tabs', 'aria-label': 'Site' }, links);
  return { element: h('div', {}, h('h1', { tabindex: -1 }, name), summary, tabs, body), refresh };
}
