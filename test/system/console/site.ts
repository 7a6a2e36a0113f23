import { startSite } from '../../support/site.js';
import { openConsole } from './support.js';

export const startFleet = ({ broker = {}, ...more } = {}) =>
  startSite({ multiService: true, broker: { tls: false, ...broker }, ...more });

/** A tab that is signed in, on the site's devices. */
export async function openSite(browser, site, options = {}) {
  const tab = await openConsole(browser, site.broker, options);
  await tab.signIn();
  await tab.follow('site');
  await tab.sees(/^Live$/);
  return tab;
}
