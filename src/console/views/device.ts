import type { ServiceDetails, SiteDetails } from '../../broker/admin/types.js';
import { CallError, messageOf } from '../api.js';
import { button, type Child, h, patch } from '../dom.js';
import { dateTime } from '../format.js';
import { type Context, type SiteContext, siteLink, type View } from '../view.js';
import { actionButtons, facts, lastSeen, loading, muted, placeholder, tags, trafficChart } from '../widgets.js';
import { deviceActions, deviceStatus } from './device-actions.js';
import { reachCommands } from './device-commands.js';
import { recentLinks } from './links.js';
import { OUTAGES_KEPT, Timeline } from './outages.js';

const CONTESTED =
  'Several processes use this account, from one URI or from copies of one state folder. Give each device its own.';

function factsOf(site: string, device: ServiceDetails): Child {
  const unknown = (): Child => muted('unknown');
  return [
    facts({
      Tags: tags(device.tags, (tag) => siteLink(site, 'devices', { tag })),
      'Last seen': lastSeen(device),
      'Dials from': device.address ?? unknown(),
      Platform: device.platform ?? unknown(),
      Version: device.version || unknown(),
      Added: dateTime(device.createdAt) + (device.enrolled ? ', with a token' : ''),
      'Public key': device.publicKey ? h('code', {}, device.publicKey) : unknown(),
    }),
    trafficChart(device),
  ];
}

/** One device: what it is, how to reach it, when it was away and who has reached it. */
export function devicePage(outer: Context, siteName: string, id: number): View {
  const { api } = outer;
  const heading = h('h1', { tabindex: -1 }, 'Device');
  const head = h('div', {}, loading());
  const failure = h('div', { role: 'alert' });
  const body = h('div', { class: 'device' });
  const about = h('section', { class: 'card panel' });
  const commands = h('section', { class: 'card panel' });
  const timeline = new Timeline();
  let site: SiteDetails;
  let links: View | undefined;
  let latestRequest = 0;
  const context: SiteContext = { ...outer, site: () => site };

  function show(device: ServiceDetails): void {
    if (heading.isConnected) document.title = `${device.hostname} · ${siteName} · softnet`;
    patch(heading, device.hostname);
    patch(failure);
    patch(
      head,
      h('p', { class: 'summary' }, deviceStatus(context, device)),
      device.contested && h('p', { class: 'notice', 'data-key': 'contested' }, CONTESTED),
      context.mayChange && actionButtons(deviceActions(context, device)),
    );
    patch(about, h('h2', {}, 'Details'), factsOf(siteName, device));
    patch(commands, h('h2', {}, 'Reach it'), reachCommands(context, device.hostname));
    if (links) return;
    links = recentLinks(context, id);
    const panels = h('div', { class: 'panels' }, about, commands, timeline.element);
    body.replaceChildren(panels, h('h2', {}, 'Recent links'), links.element);
  }

  function showFailure(error: unknown): void {
    const gone = error instanceof CallError && (error.code === 'NotFound' || error.code === 'InvalidInput');
    if (gone || !links) patch(head);
    if (gone) {
      links = undefined;
      body.replaceChildren();
      const remedy = h('a', { href: siteLink(siteName) }, 'See all devices');
      patch(failure, placeholder('There is no such device', h('p', {}, 'It may have been revoked.'), remedy));
    } else {
      const text = `Could not load the device. ${messageOf(error)}`;
      patch(failure, h('div', { class: 'notice' }, text, button('Try again', refresh)));
    }
  }

  async function refresh(): Promise<void> {
    const request = ++latestRequest;
    try {
      const [latest, device, outages] = await Promise.all([
        api.call('getSite', siteName),
        api.call('getService', siteName, id),
        api.call('listOutages', siteName, { service: id, limit: OUTAGES_KEPT }),
      ]);
      if (request !== latestRequest) return;
      site = latest;
      show(device);
      timeline.show(device, outages.items);
      await links?.refresh();
    } catch (error) {
      if (request === latestRequest) showFailure(error);
    }
  }

  const crumbs = h('p', { class: 'crumbs' }, h('a', { href: siteLink(siteName) }, siteName), ' /');
  return { element: h('div', { class: 'device' }, crumbs, heading, head, failure, body), refresh };
}
