import type { LinkEntry } from '../../broker/admin/types.js';
import { type Child, h } from '../dom.js';
import { duration } from '../format.js';
import { List } from '../list.js';
import { currentRoute, deviceLink, type SiteContext, siteLink, type View } from '../view.js';
import { badge, moment, muted, placeholder } from '../widgets.js';

const RECENT = 10;
const ABOUT = 'A link carries all connections between one client and one device. The broker cannot see their ports.';

function lengthOf({ openedAt, closedAt }: LinkEntry): Child {
  return closedAt === null ? badge('Open', 'good') : duration(Date.parse(closedAt) - Date.parse(openedAt));
}

function linkList(context: SiteContext, filter: { service?: number; user?: string }, introduction: Child): View {
  const { name } = context.site();
  const ofOneDevice = filter.service !== undefined;
  const device = ({ serviceId, hostname }: LinkEntry): Child => h('a', { href: deviceLink(name, serviceId) }, hostname);
  return new List<LinkEntry>(context, {
    label: 'links',
    introduction,
    pageSize: ofOneDevice ? RECENT : undefined,
    load: (page) => context.api.call('listLinks', name, { ...page, ...filter }),
    key: ({ clientId, serviceId, openedAt }) => `${clientId} ${serviceId} ${openedAt}`,
    columns: {
      User: ({ user }) => (user === null ? muted('guest') : h('a', { href: siteLink(name, 'links', { user }) }, user)),
      ...(!ofOneDevice && { Device: device }),
      Client: ({ clientId }) => (clientId === null ? muted('–') : String(clientId)),
      From: (link) => link.address,
      Opened: (link) => moment(link.openedAt),
      Lasted: lengthOf,
    },
    empty: () => placeholder('No links yet'),
  });
}

/** Who reached which device of a site, or the links of the user that the address names. */
export function linkLog(context: SiteContext): View {
  const user = currentRoute().get('user') ?? undefined;
  const all = h('a', { href: siteLink(context.site().name, 'links') }, 'Show all');
  const introduction = user ? [`The links of ${user}. `, all] : `Who reached which device, newest first. ${ABOUT}`;
  return linkList(context, { user }, introduction);
}

/** Who reached one device. */
export function recentLinks(context: SiteContext, service: number): View {
  return linkList(context, { service }, ABOUT);
}
