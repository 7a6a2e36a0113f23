import { cpSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { Timing } from '../../../src/transport/timing.js';
import { eventStructure, listen, raiseNumbers } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { next, online, startSite } from '../../support/site.js';

const IN_USE = { code: 'PersistenceIO', message: expect.stringMatching(/another endpoint is using it/) };

async function start() {
  const site = await startSite({ structure: eventStructure() });
  const [uri, stateDir] = [await site.serviceUri(), temporaryFolder()];
  const create = (options = {}) => site.createService(uri, { stateDir, ...options });
  async function expectDelivered(service, expected) {
    await raiseNumbers(await online(service), [-1]);
    const { numbers } = await listen(await site.client(), 'log');
    await expect.poll(() => numbers).toEqual([...expected, -1]);
  }
  return { site, stateDir, create, expectDelivered };
}

it('refuses a second service its events and its login, and leaves the first undisturbed', async () => {
  const { handover } = Timing;
  onTestFinished(() => void Object.assign(Timing, { handover }));
  Object.assign(Timing, { handover: 0 });
  const { create, expectDelivered } = await start();
  const [first, second] = [await online(create()), create()];
  expect(second.getPublicKey()).toBe(first.getPublicKey());
  await expect(raiseNumbers(second, [99])).rejects.toMatchObject(IN_USE);
  await expect(second.connect()).rejects.toMatchObject(IN_USE);
  await raiseNumbers(first, [0]);
  expect(first.getStatus()).toBe('Online');
  await first.close();
  await expectDelivered(second, [0]);
});

it('lets a successor wait for a service that is still closing', async () => {
  const { create, expectDelivered } = await start();
  const [first, second] = [create(), create()];
  await raiseNumbers(first, [0]);
  const connecting = second.connect();
  await new Promise(setImmediate);
  await first.close();
  await connecting;
  await expectDelivered(second, [0]);
});

it('passes from a service at rest to another and back, and no event is lost or repeated', async () => {
  const { create, expectDelivered } = await start();
  const [first, second] = [await online(create()), create()];
  const refused = next(first, 'connectivityChanged');
  await (await online(create({ stateDir: undefined }))).close();
  await refused;
  await raiseNumbers(second, [0]);
  await second.close();
  await raiseNumbers(first, [1, 2]);
  await first.disconnect();
  const third = create();
  await raiseNumbers(third, [3]);
  await third.close();
  await expectDelivered(first, [0, 1, 2, 3]);
});

it('does not travel with a copy of the folder', async () => {
  const { create, stateDir, expectDelivered } = await start();
  await raiseNumbers(create(), [0]);
  const copy = temporaryFolder();
  cpSync(stateDir, copy, { recursive: true });
  await expectDelivered(create({ stateDir: copy }), [0]);
});

it("refuses a second client's subscription until the first is at rest, and shares its positions", async () => {
  const { site, create, stateDir } = await start();
  await site.admin.updateSite('site', { guestsAllowed: true });
  const service = await online(create());
  const uri = (await site.admin.getSite('site')).guestUri;
  const [first, second] = await Promise.all([0, 1].map(() => online(site.createClient(uri, { stateDir }))));
  const heard = await listen(first, 'log');
  await expect(listen(second, 'log')).rejects.toMatchObject(IN_USE);
  await raiseNumbers(service, [0]);
  await expect.poll(() => heard.numbers).toEqual([0]);
  await first.disconnect();
  await raiseNumbers(service, [1]);
  const { numbers } = await listen(second, 'log');
  await expect.poll(() => numbers).toEqual([1]);
  await second.close();
  await raiseNumbers(service, [2]);
  await first.connect();
  await expect.poll(() => heard.numbers).toEqual([0, 2]);
});
