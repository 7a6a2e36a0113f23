import { cpSync } from 'node:fs';
import { expect, it } from 'vitest';
import { eventStructure, listen, raiseNumbers, range } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { online, startSite } from '../../support/site.js';

function copyOf(folder: string): string {
  const copy = temporaryFolder();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

it('a service repeats nothing from a copy that is many lives old, and is still the same device', async () => {
  const site = await startSite({ structure: eventStructure() });
  const [{ uri }, stateDir] = [await site.admin.addToken('site'), temporaryFolder()];
  let copy;
  for (const life of range(20)) {
    const service = site.createService(uri, { stateDir });
    await raiseNumbers(service, [life]);
    await service.close();
    copy ??= copyOf(stateDir);
  }
  const latest = await online(site.createService(uri, { stateDir }));
  await latest.flushEvents();
  await latest.close();
  await raiseNumbers(await online(site.createService(uri, { stateDir: copy })), [20]);
  const { numbers } = await listen(await site.client(), 'log');
  await expect.poll(() => numbers.at(-1)).toBe(20);
  expect(numbers).toEqual(range(21));
});

it.each([
  ["a stateful client goes on from the broker's position", false, [2]],
  ['a stateless guest gets again what came after the copy', true, [1, 2]],
])('from an older copy, %s', async (_, stateless, expected) => {
  const site = await startSite({ structure: eventStructure() });
  const service = await site.service();
  const { guestUri } = await site.admin.updateSite('site', { guestsAllowed: true });
  const uri = stateless ? guestUri : await site.clientUri();
  async function live(stateDir, number) {
    await raiseNumbers(service, [number]);
    const client = await online(site.createClient(uri, { stateDir }));
    const { numbers } = await listen(client, 'log');
    await expect.poll(() => numbers.at(-1)).toBe(number);
    await client.close();
    return numbers;
  }
  const stateDir = temporaryFolder();
  await live(stateDir, 0);
  const copy = copyOf(stateDir);
  await live(stateDir, 1);
  expect(await live(copy, 2)).toEqual(expected);
});
