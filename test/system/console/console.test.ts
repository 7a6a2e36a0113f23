import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startBroker as startBuiltBroker } from '../../../dist/broker/index.js';
import { ServiceEndpoint } from '../../../src/index.js';
import { temporaryFolder } from '../../support/folder.js';
import { connectPair, online, plainStructure, readAll, startSite } from '../../support/site.js';
import { openSite, startFleet } from './site.js';
import { launchBrowser, openConsole, shellWords, tokenOf } from './support.js';

const HOSTILE = `<img src=x onerror=alert(1)>"'; $(echo x) \`echo y\` &#/?`;

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

test('the built package leads an owner from sign-in to a first device, by keyboard', async () => {
  const broker = await startBuiltBroker({ port: 0 });
  onTestFinished(() => broker.close());
  const url = `https://127.0.0.1:${broker.port}/console`;
  const tab = await openConsole(browser, broker, { url, ignoreHTTPSErrors: true });
  const { page } = tab;
  const activate = async (label, key = 'Tab') => {
    await page.getByRole('button', { name: label }).waitFor();
    for (let presses = 0; (await tab.focused()) !== label; presses++) {
      expect(presses).toBeLessThan(20);
      await page.keyboard.press(key);
    }
    await page.keyboard.press('Enter');
  };
  tab.expectErrors(/status of 401/);
  await tab.signIn('wrong');
  await tab.sees('does not accept this token');
  await tab.signIn(broker.adminUri);

  await activate('Add your first site');
  await page.keyboard.type('home\n');
  await activate('Add your first device');
  await page.keyboard.type('boiler\n');
  await activate('Copy command');
  await tab.sees('Command copied.');
  const words = shellWords(await tab.pasted());
  expect(words).toEqual(['softnet', 'expose', expect.stringMatching(/^softnet-srv:.*\?pin=/), '--tcp', '22']);
  await page.keyboard.press('Escape');

  const service = ServiceEndpoint.create({ uri: words[2], structure: plainStructure() });
  onTestFinished(() => service.close());
  await service.connect();
  await tab.shows('boiler', 'Online');
  expect(await page.content()).not.toContain('softnet-srv:');

  await page.reload();
  await tab.shows('boiler', 'Online');
  await activate('Sign out', 'Shift+Tab');
  await tab.sees('Sign in to softnet');
  expect(await page.evaluate(() => [sessionStorage.length, localStorage.length, document.cookie])).toEqual([0, 0, '']);
});

test('status is live and focus stays put, across a restart of the broker', async () => {
  const site = await startFleet({ broker: { data: temporaryFolder() } });
  const uri = await site.serviceUri('pump');
  const tab = await openSite(browser, site);
  await tab.shows('pump', 'never');
  await tab.row('pump').getByRole('link').focus();

  await site.service({}, 'boiler');
  const pump = await online(site.createService(uri, { version: '2.4.1' }));
  await tab.shows('pump', 'Online');
  await tab.shows('pump', '2.4.1');
  expect(await tab.names()).toEqual(['boiler', 'pump']);
  expect(await tab.focused()).toBe('pump');
  await tab.page.keyboard.press('Enter');
  await tab.sees('Reach it');
  await pump.close();
  await tab.page.locator('.summary').getByText('Offline').waitFor();
  await expect
    .poll(() => tab.page.locator('#announcer').textContent())
    .toMatch(/pump is not online|changes of device status/);
  await tab.page.goBack();
  await tab.shows('pump', 'Offline');

  tab.expectErrors(/net::ERR_|status of 503/);
  await site.broker.close();
  await tab.sees('The broker is away');
  await tab.page.getByLabel('Status').selectOption('Online');
  await tab.sees('Could not load the devices');
  await site.restartBroker();
  await tab.sees(/^Live$/);
  const returned = await online(site.createService(uri));
  await tab.shows('pump', 'Online');
  expect(await tab.page.getByText(/is away|Could not load/).count()).toBe(0);

  await returned.close();
  await expect.poll(tab.names).not.toContain('pump');
});

test('relayed traffic is counted and drawn in the current hour', async () => {
  const site = await startSite({ broker: { tls: false } });
  const { near, far } = await connectPair({
    service: await site.service(),
    client: await site.client({ path: 'proxy' }),
  });
  near.end(Buffer.alloc(2_000_000));
  await readAll(far);
  const tab = await openSite(browser, site);
  const row = tab.row('device');
  await row.getByText(/^2(\.0\d)? MB$/).waitFor();
  const bars = await row
    .getByRole('img', { name: /at most/ })
    .locator('path')
    .getAttribute('d');
  const heights = [...bars.matchAll(/v(\d+)z/g)].map(([, height]) => Number(height));
  // The hour may have turned since the transfer.
  expect(heights.slice(0, 22)).toEqual(Array(22).fill(0));
  expect(Math.max(...heights.slice(22))).toBe(20);
  expect(await tab.page.getByRole('button', { name: 'Add device' }).count()).toBe(0);
});

test('a large fleet is paged, sorted as a whole, searched, and changed many at a time', async () => {
  const site = await startFleet();
  for (let number = 1; number < 120; number++) await site.serviceUri(`node-${number}`);
  await (await site.service({}, 'node-120')).close();
  const tab = await openSite(browser, site);
  const { page, dialog } = tab;
  const first = async () => (await tab.names()).slice(0, 3);
  await tab.sees('1–50 of 120');
  await expect.poll(first).toEqual(['node-120', 'node-1', 'node-2']);
  await tab.click('Hostname');
  await expect.poll(first).toEqual(['node-1', 'node-2', 'node-3']);
  await tab.click('Next');
  await tab.sees('51–100 of 120');
  await page.keyboard.press('Enter');
  await tab.sees('101–120 of 120');
  expect([(await tab.names())[0], await tab.focused()]).toEqual(['node-101', 'Next']);
  await tab.click('Previous');
  await expect.poll(async () => (await tab.names())[0]).toBe('node-51');
  await tab.click('Hostname');
  await expect.poll(first).toEqual(['node-120', 'node-119', 'node-118']);
  expect(await page.locator('[aria-sort=descending]').textContent()).toBe('Hostname');

  await page.getByLabel('Select this page').check();
  await tab.click('Select all 120');
  await tab.sees('120 selected');
  await page.getByLabel('Select node-119').uncheck();
  await tab.click('Tag');
  tab.expectErrors(/status of 400/);
  await dialog.getByLabel('Add tags').fill('"');
  await tab.choose('Tag');
  await tab.sees(/Stopped at node-1\. Invalid/);
  await dialog.getByLabel('Add tags').fill('north');
  await tab.choose('Tag');
  await tab.sees(/^Tagged 119 devices/);
  expect((await site.admin.listServices('site', { tag: 'north' })).total).toBe(119);
  await tab.row('node-120').getByRole('link', { name: 'north' }).click();
  await tab.sees('1–50 of 119');

  await page.getByRole('searchbox').fill('DE-107');
  await expect.poll(tab.names).toEqual(['node-107']);
  await page.reload();
  await page.getByLabel('Select node-107').check();
  expect(await tab.names()).toEqual(['node-107']);
  await page.getByRole('searchbox').fill('de-108');
  await page.getByLabel('Select node-108').check();
  await tab.click('Revoke');
  await dialog.getByText('node-107 and node-108').waitFor();
  await tab.choose('Revoke');
  await tab.sees('No devices match');
  expect((await site.admin.getSite('site')).services).toBe(118);
});

test('hostile names stay text, on a dark phone with no clipboard interface', async () => {
  const site = await startFleet();
  await site.service({ version: '<b>1</b>' }, HOSTILE);
  await site.admin.updateService('site', HOSTILE, { tags: ['<i>&#tag</i>', 't'.repeat(64)] });
  await site.admin.addAdminToken(HOSTILE, { role: 'viewer' });
  await site.serviceUri('w'.repeat(60));
  await site.admin.addUser('site', HOSTILE, { roles: ['<i>role</i>'] });
  await site.admin.addSite(HOSTILE);
  const url = `http://console.test:${site.broker.port}/console/`;
  const tab = await openSite(browser, site, { url, viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
  const { page } = tab;
  const expectIntact = async () => {
    expect(await page.locator('img[src=x], b, i').count()).toBe(0);
    const overflowing = (all) => all.filter((each) => each.scrollWidth > each.clientWidth).length;
    expect(await page.locator('html, dialog[open]').evaluateAll(overflowing)).toBe(0);
  };
  expect(await page.evaluate(() => navigator.clipboard)).toBeUndefined();
  expect(await page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor)).toBe('rgb(17, 20, 26)');

  await tab.shows(HOSTILE, '<b>1</b>');
  await page.getByLabel('Order').selectOption('Hostname: Z to A');
  await expect.poll(tab.names).toEqual(['w'.repeat(60), HOSTILE]);
  await page.getByLabel(`Select ${HOSTILE}`).check();
  await expectIntact();
  await tab.follow(HOSTILE);
  await tab.sees('Reach it');
  expect(await page.locator('h1').textContent()).toBe(HOSTILE);
  expect((await page.locator('pre').allTextContents()).map(shellWords)).toEqual([
    ['softnet', 'forward', '@client.uri', '--service', HOSTILE, '--tcp', '2222=22'],
    ['softnet', 'status', '@client.uri', '--service', HOSTILE],
  ]);
  await expectIntact();
  await tab.follow('site');

  await tab.follow('Clients');
  await tab.click('Add client');
  await tab.dialog.getByLabel('User').selectOption(HOSTILE);
  await tab.choose('Add client');
  await tab.choose('Copy command');
  await tab.sees('Command copied.');
  await expectIntact();
  const words = shellWords(await tab.pasted());
  expect(words.toSpliced(2, 1)).toEqual(['softnet', 'forward', '--service', HOSTILE, '--tcp', '2222=22']);
  await online(site.createClient(words[2]));
  await tab.choose('Done');

  for (const [link, text] of [
    ['Users', '<i>role</i>'],
    ['Activity', 'onerror'],
    ['Settings', 'Availability'],
    ['Admin tokens', 'onerror'],
    ['Audit log', 'onerror'],
    ['Sites', HOSTILE],
    [HOSTILE, 'No devices yet'],
  ]) {
    await tab.follow(link);
    await tab.sees(text);
    await expectIntact();
  }
  expect(await page.locator('h1').textContent()).toBe(HOSTILE);
});

test('a contested device is marked, and the reset of an enrolled one warns first', async () => {
  const site = await startFleet();
  const { uri } = await site.admin.addToken('site');
  const boot = (stateDir) => online(site.createService(uri, { stateDir, hostname: 'image' }));
  const [original, ...copies] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
  await (await boot(original)).close();
  for (const copy of copies) cpSync(original, copy, { recursive: true });
  const tab = await openSite(browser, site);
  for (const folder of [original, ...copies]) await boot(folder);
  await tab.shows('image', 'Contested');
  await tab.follow('image');
  await tab.sees('Several processes use this account');
  await tab.click('Reset password');
  expect(await tab.dialog.textContent()).toContain('This device enrolled with a token');
});

test('a device is unblocked, disabled, reset and revoked, each after confirmation', async () => {
  const site = await startFleet();
  await site.service({}, 'old');
  const structure = plainStructure().setRoles(['Admin']);
  const device = site.createService(await site.serviceUri('new'), { structure });
  const tab = await openSite(browser, site);
  await expect(device.connect()).rejects.toThrow();
  await tab.shows('new', 'Structure differs');
  await tab.click('Apply structure');
  await tab.choose('Apply structure');
  await tab.shows('new', 'Online');
  await tab.shows('old', 'Structure differs');

  await tab.follow('new');
  const summary = tab.page.locator('.summary');
  const act = async (verb) => {
    await tab.click(verb);
    await tab.choose(verb);
  };
  await act('Disable');
  await summary.getByText('Disabled').waitFor();
  await expect.poll(() => device.getStatus()).toBe('Disabled');
  await act('Enable');
  await summary.getByText('Online').waitFor();

  await act('Reset password');
  const [, , uri] = shellWords(await tab.command());
  await expect.poll(() => device.getStatus()).toBe('Offline');
  const renewed = await online(site.createService(uri, { structure }));
  await tab.choose('Done');

  await tab.click('Revoke');
  expect(await tab.focused()).toBe('Cancel');
  await tab.page.keyboard.press('Enter');
  expect(await site.admin.getService('site', 'new')).toMatchObject({ online: true });
  tab.expectErrors(/status of 404/);
  await act('Revoke');
  await expect.poll(tab.names).toEqual(['old']);
  await expect.poll(() => renewed.getStatus()).toBe('Offline');
  await expect.poll(tab.focused).toBe('site');
});

test('a contractor is given a role and loses it; tokens, guests and the site are managed', async () => {
  const structure = plainStructure().setRoles(['Admin', 'Operator']).setGuestSupport().setStatelessGuestSupport();
  const site = await startFleet({ structure });
  await site.service();
  const tab = await openSite(browser, site);
  const { dialog } = tab;

  await tab.follow('Users');
  await tab.click('Add user');
  tab.expectErrors(/status of 409/);
  await dialog.getByLabel('Name', { exact: true }).fill('Owner');
  await tab.choose('Add user');
  await dialog.getByRole('alert').getByText('already has a user').waitFor();
  await dialog.getByLabel('Name', { exact: true }).fill('contractor');
  await dialog.getByLabel('Operator').check();
  await tab.choose('Add user');
  await tab.shows('contractor', 'Operator');
  await tab.click('contractor');
  await tab.choose('Edit roles');
  await dialog.getByLabel('Admin').check();
  await dialog.getByLabel('Operator').uncheck();
  await tab.choose('Save');
  await tab.shows('contractor', 'Admin');
  expect((await site.admin.getUser('site', 'contractor')).roles).toEqual(['Admin']);
  const client = await site.client({}, { user: 'contractor' });
  await tab.click('contractor');
  await tab.choose('Revoke');
  await tab.choose('Revoke');
  await expect.poll(() => client.getStatus()).toBe('Offline');

  await tab.follow('Enrolment');
  await tab.click('Add token');
  await dialog.getByLabel('Description').fill('batch');
  await dialog.getByLabel('Number of devices').fill('3');
  await dialog.getByLabel('Tags').fill('north, pumps');
  await tab.choose('Add token');
  const [, , uri] = shellWords(await tab.command());
  await tab.choose('Done');
  await online(site.createService(uri, { stateDir: temporaryFolder() }));
  await tab.shows('batch', '1 of 3');
  expect((await site.admin.listServices('site', { tag: 'pumps' })).items).toMatchObject([{ tags: ['north', 'pumps'] }]);
  await tab.click('batch');
  await tab.choose('Revoke');
  await tab.choose('Revoke');
  await tab.sees('No tokens');

  await tab.follow('Settings');
  await tab.click('Allow guests');
  await tab.choose('Allow guests');
  await tab.click('Show command');
  const guest = await online(site.createClient(shellWords(await tab.command())[2]));
  await tab.choose('Done');
  await tab.click('Disable site');
  await tab.choose('Disable');
  await expect.poll(() => guest.getStatus()).toBe('SiteDisabled');
  await tab.click('Delete site');
  await dialog.getByRole('textbox').fill('other');
  await tab.choose('Delete site');
  await tab.sees("That is not the site's name");
  await dialog.getByRole('textbox').fill('site');
  tab.expectErrors(/status of 404/);
  await tab.choose('Delete site');
  await tab.sees('Welcome to softnet');
  await tab.follow('Audit log');
  await expect.poll(async () => (await tab.names())[0]).toBe('Remove site');
});

test('it works behind a proxy that strips a prefix, and signs out when the token is refused', async () => {
  const site = await startFleet();
  let refuse = false;
  const proxy = createServer((near, answer) => {
    if (!near.url.startsWith('/fleet/')) return answer.writeHead(404).end();
    const headers = refuse ? { ...near.headers, authorization: 'Bearer old' } : near.headers;
    const path = near.url.slice('/fleet'.length);
    const far = request({ host: '127.0.0.1', port: site.broker.port, method: near.method, path, headers }, (reply) =>
      reply.pipe(answer.writeHead(reply.statusCode, reply.headers)),
    );
    near.pipe(far).on('error', () => answer.destroy());
  }).listen(0, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  await once(proxy, 'listening');

  const tab = await openSite(browser, site, { url: `http://127.0.0.1:${proxy.address().port}/fleet/console` });
  await site.service({}, 'boiler');
  await tab.shows('boiler', 'Online');
  expect(tab.page.url()).not.toContain(tokenOf(site.broker));

  tab.expectErrors(/status of 401/);
  refuse = true;
  await site.service({}, 'pump');
  await tab.sees('no longer accepts your token');
  expect(await tab.page.evaluate(() => sessionStorage.length)).toBe(0);
});
