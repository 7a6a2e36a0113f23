import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { echo, online } from '../../support/site.js';
import { openSite, startFleet } from './site.js';
import { launchBrowser, openConsole, shellWords } from './support.js';

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

const hostnames = (client) => client.getServices().map((service) => service.getHostname());

test("a device's page tells its outages and links, and shares it alone for a day", async () => {
  const site = await startFleet();
  await site.service({}, 'boiler');
  const uri = await site.serviceUri('pump');
  await (await online(site.createService(uri))).close();
  await expect.poll(async () => (await site.admin.listOutages('site')).total).toBe(1);
  (await online(site.createService(uri))).tcpListen(22, echo);
  const tab = await openSite(browser, site);
  const { page, dialog } = tab;
  const fact = (term) => page.locator(`dt:text-is("${term}") + dd`).textContent();

  await tab.follow('pump');
  await tab.sees('1 outage in the last 7 days');
  expect(await page.locator('.timeline rect:not(.known)').count()).toBe(1);
  expect([await fact('Dials from'), await fact('Platform')]).toEqual([
    '127.0.0.1',
    expect.stringContaining(process.arch),
  ]);
  await tab.click('Copy ssh pump.softnet');
  await tab.sees('Command copied.');
  expect(await tab.pasted()).toBe('ssh pump.softnet');
  expect(await page.content()).not.toMatch(/softnet-[a-z]+:\/\//);

  await tab.click('Share');
  await dialog.getByLabel('Name', { exact: true }).fill('plumber');
  await dialog.getByText('They can reach only pump, until').waitFor();
  await tab.choose('Share');
  await dialog.getByText('plumber can reach only pump, until').waitFor();
  const words = shellWords(await tab.command());
  expect(words.slice(3, 5)).toEqual(['--service', 'pump']);
  await dialog.getByText('The URI alone').click();
  const [download] = await Promise.all([page.waitForEvent('download'), tab.choose('Save as client.uri')]);
  expect(readFileSync(await download.path(), 'utf8')).toBe(`${words[2]}\n`);
  await tab.choose('Done');
  const { expiresAt } = await site.admin.getUser('site', 'plumber');
  expect((Date.parse(expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(1, 2);
  const client = await online(site.createClient(words[2], { path: 'proxy' }));
  expect(hostnames(client)).toEqual(['pump']);
  (await client.tcpConnect(client.findService('pump'), 22)).on('error', () => {});

  await site.admin.updateService('site', 'pump', { hostname: 'well' });
  await page.reload();
  await tab.shows('plumber', 'Open');
  expect(await page.title()).toBe('well · site · softnet');
  await tab.click('Edit tags');
  await dialog.getByLabel('Tags').fill('north');
  await tab.choose('Save');
  await expect.poll(() => fact('Tags')).toBe('north');
  await tab.follow('plumber');
  await tab.sees('The links of plumber');

  await tab.follow('Users');
  await tab.shows('plumber', 'well');
  await tab.click('plumber');
  await tab.choose('Edit access');
  await dialog.getByLabel('Hostnames').fill('boiler');
  await tab.choose('Save');
  await expect.poll(() => hostnames(client)).toEqual(['boiler']);
  expect(await site.admin.getUser('site', 'plumber')).toMatchObject({ expiresAt });

  await tab.click('Add user');
  await dialog.getByText('can reach every device of this site, present and future, with no time limit').waitFor();
  await dialog.getByLabel('Name', { exact: true }).fill('crew');
  await dialog.getByLabel('Only some devices').check();
  await dialog.getByText('can reach no device').waitFor();
  await dialog.getByLabel('Tags').fill('nroth');
  tab.expectErrors(/status of 400/);
  await tab.choose('Add user');
  await dialog.getByRole('alert').getByText('nroth').waitFor();
  await dialog.getByLabel('Tags').fill('north');
  await tab.choose('Add user');
  await tab.shows('crew', 'devices tagged north');

  await tab.follow('Clients');
  await tab.click('plumber');
  await tab.choose('Rename');
  await dialog.getByLabel('Name', { exact: true }).fill('van');
  await tab.choose('Rename');
  await tab.shows('van', 'plumber');
});

test('a site grows, webhooks and tokens are managed, and a viewer is offered no change', async () => {
  const site = await startFleet({ multiService: false });
  await site.service();
  await site.clientUri();
  await site.admin.addToken('site', { description: 'batch' });
  await site.admin.updateSite('site', { guestsAllowed: true });
  const tab = await openSite(browser, site);
  const { dialog } = tab;
  await tab.follow('Settings');
  await tab.click('Allow many devices');
  await tab.choose('Allow many devices');
  await tab.sees('a site for many devices');

  // It names a site without devices, so nothing is ever sent to it.
  await site.admin.addSite('empty');
  const url = `http://127.0.0.1:${site.broker.port}/hook`;
  await tab.follow('Webhooks');
  await tab.click('Add webhook');
  await dialog.getByLabel('URL').fill(url);
  await dialog.getByLabel('Site').selectOption('empty');
  await tab.choose('Add webhook');
  expect(await tab.command()).toMatch(/^whsec_/);
  await tab.choose('Done');
  expect((await site.admin.listWebhooks()).items).toMatchObject([{ url, site: 'empty', offlineSeconds: 60 }]);

  await tab.follow('Admin tokens');
  await tab.click('Add token');
  await dialog.getByLabel('Name', { exact: true }).fill('auditor');
  await tab.choose('Add token');
  const token = await tab.command();
  await tab.choose('Done');

  const viewer = await openConsole(browser, site.broker);
  const metrics = await site.admin.addAdminToken('scraper', { role: 'metrics' });
  viewer.expectErrors(/status of 403/);
  await viewer.signIn(metrics.token);
  await viewer.sees('may only fetch metrics');
  await viewer.signIn(token);
  await viewer.sees('auditor (read only)');
  const controls = 'main :is(button:not(.sort, [aria-haspopup], [aria-pressed], .copyable *), [type=checkbox])';
  for (const [link, text, item] of [
    ['Sites', 'Devices online'],
    ['site', /^Hostname$/],
    ['device', 'No links yet'],
    ['site', /^Hostname$/],
    ['Clients', /^Description$/, /^Client/],
    ['Users', /^Reaches$/, 'Owner'],
    ['Enrolment', 'batch', 'batch'],
    ['Settings', 'Availability'],
    ['Webhooks', /^Receiver$/, /^127/],
    ['Admin tokens', 'scraper', 'scraper'],
  ]) {
    await viewer.follow(link);
    await viewer.sees(text);
    expect(await viewer.page.locator(controls).allTextContents(), link).toEqual([]);
    if (!item) continue;
    await viewer.click(item);
    expect(await viewer.dialog.getByRole('button').allTextContents(), link).toEqual(['×']);
    await viewer.choose('Close');
  }

  // The old token is refused before the new one arrives.
  tab.expectErrors(/status of 401|net::ERR_/);
  await tab.page.route('**/resetAdminToken', async (route) => {
    const refusal = tab.page.waitForResponse((response) => response.status() === 401);
    const response = await route.fetch();
    await refusal;
    await route.fulfill({ response });
  });
  await tab.click('Replace built-in token');
  await tab.choose('Replace');
  expect((await tab.command()) === new URL((await site.admin.getBroker()).adminUri).username).toBe(true);
  await tab.page.reload();
  viewer.expectErrors(/status of 401|net::ERR_/);
  await tab.click('auditor');
  await tab.choose('Revoke');
  await tab.choose('Revoke');
  await viewer.sees('no longer accepts your token');

  await tab.follow('Webhooks');
  await tab.click(/^127/);
  await tab.choose('Remove');
  await tab.choose('Remove');
  await tab.sees('No webhooks');
});
